//! The backing sample: a uniform sample of a table's rows that stays uniform as they change.

use std::ops::Range;

use foldhash::HashMap;
use itertools::Itertools;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;
use serde::{Deserialize, Serialize};

use super::Axis;
use crate::query::{Cell, Interval, Key, RowBatch, ValueSet};

/// A reservoir, with Gemulla's random pairing: each insert first makes up for an earlier delete,
/// and enters the sample only if the row that it is paired with had been in it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Sample {
    capacity: usize,
    /// The rows of the table, as far as the load and the reported changes tell.
    population: u64,
    /// Deletes that no insert has made up for yet, of rows in the sample and outside it.
    owed_inside: u64,
    owed_outside: u64,
    slots: Vec<Slot>,
    columns: Vec<SampleColumn>,
    rng: Pcg64Mcg,
}

/// Identical rows are taken to be a stack, of which a delete removes the top. A sampled copy knows
/// how many lie above it, so it goes exactly when its turn comes.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
struct Slot {
    identity: u64,
    above: i64,
}

/// One column of the sample, coded so that a range of values is a range of codes.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct SampleColumn {
    /// Ascending and distinct, once tidied.
    values: Vec<Key>,
    /// For each row, 0 for NULL, or else one more than its value's index.
    codes: Vec<u32>,
    /// For each code, how many rows have it or a lower one.
    ranks: Vec<u32>,
}

impl SampleColumn {
    pub fn value(&self, code: u32) -> Option<&Key> {
        self.values.get((code as usize).wrapping_sub(1))
    }

    pub fn codes(&self) -> &[u32] {
        &self.codes
    }

    /// The mean length of the first rows' text, if the column has any.
    pub fn text_width(&self) -> Option<f64> {
        const ROWS: usize = 256;
        let Some(Key::Text(_)) = self.values.first() else { return None };
        let length =
            |&code: &u32| if let Some(Key::Text(text)) = self.value(code) { text.len() } else { 0 };
        Some(
            self.codes.iter().take(ROWS).map(length).sum::<usize>() as f64
                / self.codes.len().min(ROWS) as f64,
        )
    }

    /// How many codes there are, NULL's included.
    pub fn code_count(&self) -> usize {
        self.values.len() + 1
    }

    /// The codes of the values in `range`.
    pub fn codes_in(&self, range: &Interval) -> Range<u32> {
        let code = |key: &Key| self.values.partition_point(|value| value < key) as u32 + 1;
        code(&range.low)..code(&range.high)
    }

    /// How many rows have one of the `codes`.
    pub fn rows_with(&self, codes: Range<u32>) -> u32 {
        let below = |code: u32| code.checked_sub(1).map_or(0, |code| self.ranks[code as usize]);
        below(codes.end) - below(codes.start)
    }

    pub fn rows_in(&self, set: &ValueSet) -> u32 {
        let values = set.intervals().iter().map(|interval| self.rows_with(self.codes_in(interval)));
        values.sum::<u32>() + self.rows_with(0..set.has_null().into())
    }

    fn frequencies(&self) -> Vec<u32> {
        let mut counts = vec![0; self.code_count()];
        self.codes.iter().for_each(|&code| counts[code as usize] += 1);
        counts
    }

    fn put(&mut self, row: usize, cell: &Cell) {
        self.values.extend(cell.clone());
        let code = if cell.is_some() { self.values.len() as u32 } else { 0 };
        match self.codes.get_mut(row) {
            Some(old) => *old = code,
            None => self.codes.push(code),
        }
    }

    /// Sorts in the values that [`Self::put`] appended, and drops those that no row has.
    fn tidy(&mut self) {
        let used = self.frequencies();
        let old = std::mem::take(&mut self.values).into_iter().zip(1..);
        let mut recode = vec![0; used.len()];
        for (value, code) in old.filter(|(_, code)| used[*code] > 0).sorted_by(|a, b| a.0.cmp(&b.0))
        {
            if self.values.last() != Some(&value) {
                self.values.push(value);
            }
            recode[code] = self.values.len() as u32;
        }
        self.values.shrink_to_fit();
        self.codes.iter_mut().for_each(|code| *code = recode[*code as usize]);
        self.ranks = self.frequencies();
        (1..self.ranks.len()).for_each(|code| self.ranks[code] += self.ranks[code - 1]);
    }

    fn bytes(&self) -> usize {
        let text: usize = self.values.iter().map(Key::heap_bytes).sum();
        size_of_val(&self.values[..])
            + text
            + size_of_val(&self.codes[..])
            + size_of_val(&self.ranks[..])
    }
}

impl Sample {
    pub fn new(columns: usize, capacity: usize, seed: u64) -> Self {
        Self {
            capacity,
            population: 0,
            owed_inside: 0,
            owed_outside: 0,
            slots: Vec::new(),
            columns: vec![SampleColumn::default(); columns],
            rng: Pcg64Mcg::seed_from_u64(seed),
        }
    }

    pub fn len(&self) -> usize {
        self.slots.len()
    }

    pub fn population(&self) -> f64 {
        self.population as f64
    }

    pub fn column(&self, index: usize) -> &SampleColumn {
        &self.columns[index]
    }

    /// The band of each row in each of some columns, row by row.
    pub fn banded<'a>(&self, axes: impl ExactSizeIterator<Item = (usize, &'a Axis)>) -> Vec<u8> {
        let width = axes.len();
        let mut rows = vec![0; self.len() * width];
        for (at, (column, axis)) in axes.enumerate() {
            let coded = self.column(column);
            let band = |code| axis.band_of(coded.value(code)) as u8;
            let by_code = (0..coded.code_count() as u32).map(band).collect_vec();
            let cells = rows.iter_mut().skip(at).step_by(width);
            cells.zip(coded.codes()).for_each(|(band, &code)| *band = by_code[code as usize]);
        }
        rows
    }

    /// Whether deletes have left under half of the rows that a new sample would hold.
    pub fn is_depleted(&self) -> bool {
        2 * (self.len() as u64) < self.population.min(self.capacity as u64)
    }

    /// Offers rows to the sample. It cannot be read until [`Self::tidy`] has been called.
    pub fn insert(&mut self, rows: &RowBatch, key: &[usize]) {
        let mut copies: HashMap<u64, i64> = HashMap::default();
        for (row, identity) in identities(rows, key).into_iter().enumerate() {
            let so_far = copies.entry(identity).or_default();
            *so_far += 1;
            let Some(at) = self.admit() else { continue };
            // The batch's whole count is added below, so take off the copies up to this one.
            let slot = Slot { identity, above: -*so_far };
            match self.slots.get_mut(at) {
                Some(evicted) => *evicted = slot,
                None => self.slots.push(slot),
            }
            self.columns
                .iter_mut()
                .zip(rows.row(row))
                .for_each(|(column, cell)| column.put(at, cell));
        }
        for slot in &mut self.slots {
            slot.above += copies.get(&slot.identity).unwrap_or(&0);
        }
    }

    /// The slot that the next row takes, if any.
    fn admit(&mut self) -> Option<usize> {
        self.population += 1;
        let owed = self.owed_inside + self.owed_outside;
        if owed > 0 {
            let inside = self.rng.random_range(0..owed) < self.owed_inside;
            *(if inside { &mut self.owed_inside } else { &mut self.owed_outside }) -= 1;
            inside.then_some(self.len())
        } else if self.len() < self.capacity {
            Some(self.len())
        } else {
            let drawn = self.rng.random_range(0..self.population);
            (drawn < self.len() as u64).then_some(drawn as usize)
        }
    }

    /// Takes rows out of the table. The sample cannot be read until [`Self::tidy`] has been called.
    pub fn delete(&mut self, rows: &RowBatch, key: &[usize]) {
        let copies = identities(rows, key).into_iter().counts();
        let before = self.len();
        for at in (0..before).rev() {
            let slot = &mut self.slots[at];
            slot.above -= copies.get(&slot.identity).map_or(0, |&count| count as i64);
            if slot.above < 0 {
                self.remove(at);
            }
        }
        let inside = (before - self.len()) as u64;
        // A row that was never in the table cannot have been outside the sample either.
        let outside =
            (rows.len() as u64).saturating_sub(inside).min(self.population - before as u64);
        self.owed_inside += inside;
        self.owed_outside += outside;
        self.population -= inside + outside;
    }

    fn remove(&mut self, at: usize) {
        self.slots.swap_remove(at);
        for column in &mut self.columns {
            column.codes.swap_remove(at);
        }
    }

    pub fn tidy(&mut self) {
        self.columns.iter_mut().for_each(SampleColumn::tidy);
    }

    /// Tidies, and then evicts rows at random, for good, until the rest fit in `bytes`.
    pub fn shrink_to(&mut self, bytes: usize) {
        self.tidy();
        while self.bytes() > bytes && self.len() > 1 {
            self.capacity =
                ((self.len() as f64 * 0.98 * bytes as f64 / self.bytes() as f64) as usize).max(1);
            (self.owed_inside, self.owed_outside) = (0, 0);
            while self.len() > self.capacity {
                let at = self.rng.random_range(0..self.len());
                self.remove(at);
            }
            self.tidy();
            self.slots.shrink_to_fit();
            self.columns.iter_mut().for_each(|column| column.codes.shrink_to_fit());
        }
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.slots[..]) + self.columns.iter().map(SampleColumn::bytes).sum::<usize>()
    }
}

/// A hash of each row's `key` columns, or of all its columns if there is no key.
fn identities(rows: &RowBatch, key: &[usize]) -> Vec<u64> {
    /// Odd, so that multiplying by it loses nothing: 2⁶⁴ over the golden ratio.
    const MIXER: u64 = 0x9e37_79b9_7f4a_7c15;
    let mut hashes = vec![0_u64; rows.len()];
    for (index, cells) in rows.columns().iter().enumerate() {
        if key.is_empty() || key.contains(&index) {
            for (hash, cell) in hashes.iter_mut().zip(cells) {
                *hash = hash.rotate_left(23).wrapping_mul(MIXER)
                    ^ cell.as_ref().map_or(MIXER, Key::digest);
            }
        }
    }
    hashes
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::query::ColumnType;

    fn batch(values: impl IntoIterator<Item = i64>) -> RowBatch {
        let cells = values.into_iter().map(|n| Some(Key::Ordinal(n))).collect();
        RowBatch::from_columns(vec![(ColumnType::Int, cells)]).unwrap()
    }

    fn values(sample: &mut Sample) -> Vec<i64> {
        sample.tidy();
        let column = sample.column(0);
        column.codes.iter().map(|&code| column.value(code).unwrap().ordinal() as i64).collect()
    }

    #[test]
    fn every_row_is_equally_likely_under_inserts_and_deletes() {
        const TRIALS: u64 = 3000;
        let mut seen = [0.0; 200];
        for seed in 0..TRIALS {
            let mut sample = Sample::new(1, 20, seed);
            sample.insert(&batch(0..100), &[]);
            sample.delete(&batch(0..60), &[]);
            sample.insert(&batch(100..130), &[]);
            sample.delete(&batch(110..120), &[]);
            sample.insert(&batch(130..200), &[]);
            values(&mut sample).into_iter().for_each(|n| seen[n as usize] += 1.0);
        }
        let (live, dead): (Vec<_>, Vec<_>) =
            (0..200).partition(|n| *n >= 60 && !(110..120).contains(n));
        assert!(dead.iter().all(|&n| seen[n] == 0.0));
        let expected = (TRIALS * 20) as f64 / live.len() as f64;
        let chi_square: f64 = live.iter().map(|&n| (seen[n] - expected).powi(2) / expected).sum();
        // The 99.9th percentile for 129 degrees of freedom.
        assert!(chi_square < 184.4, "{chi_square}");
    }

    #[test]
    fn deleting_some_copies_of_a_row_leaves_the_others_their_share() {
        let mut sample = Sample::new(1, 2000, 7);
        sample.insert(&batch((0..20_000).map(|n| n % 2)), &[]);
        sample.delete(&batch([0; 7500]), &[]);
        let left = values(&mut sample);
        let zeros = left.iter().filter(|&&n| n == 0).count() as f64 / left.len() as f64;
        assert!((zeros - 0.2).abs() < 0.04, "{zeros}");
        sample.delete(&batch([0; 2500]), &[]);
        assert!(!values(&mut sample).contains(&0));
    }

    #[test]
    fn deletes_deplete_the_sample_and_inserts_refill_it() {
        let mut sample = Sample::new(1, 100, 7);
        sample.insert(&batch(0..10_000), &[]);
        sample.delete(&batch(0..8000), &[]);
        assert!(sample.is_depleted());
        sample.insert(&batch(10_000..18_000), &[]);
        assert_eq!(sample.len(), 100);
    }
}
