//! The backing sample: a uniform sample of a table's rows that stays uniform as they change.

use foldhash::HashMap;
use itertools::Itertools;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::bitmaps::Bitmaps;
use super::column::SampleColumn;
use crate::stats::joint::Axis;
use crate::types::{Key, RowBatch, Schema, Value};

/// A reservoir, with Gemulla's random pairing: each insert first makes up for an earlier delete,
/// and enters the sample only if the row that it is paired with had been in it.
#[derive(Debug, Clone, PartialEq)]
pub struct Sample {
    pub capacity: usize,
    /// The rows of the table, as far as the load and the reported changes tell.
    pub population: u64,
    /// Deletes that no insert has made up for yet, of rows in the sample and outside it.
    pub owed_inside: u64,
    pub owed_outside: u64,
    pub slots: Vec<Slot>,
    pub columns: Vec<SampleColumn>,
    pub rng: Pcg64Mcg,
}

/// Identical rows are taken to be a stack, of which a delete removes the top. A sampled copy knows
/// how many lie above it, so it goes exactly when its turn comes.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Slot {
    pub identity: u64,
    pub above: i64,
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

    /// Whether it holds every row of the table.
    pub fn is_whole(&self) -> bool {
        self.len() as u64 == self.population
    }

    /// The share of the table's rows that it holds.
    pub fn fraction(&self) -> f64 {
        self.len() as f64 / self.population()
    }

    #[inline(always)]
    pub fn value(&self, row: usize, column: usize, schema: &Schema) -> Value {
        self.column(column).cell(row).map_or(Value::Null, |key| key.value(schema.kind(column)))
    }

    pub fn column(&self, index: usize) -> &SampleColumn {
        &self.columns[index]
    }

    /// The bin of each row in each of some columns, row by row.
    pub fn binned<'a>(&self, axes: impl ExactSizeIterator<Item = (usize, &'a Axis)>) -> Vec<u8> {
        let width = axes.len();
        let mut rows = vec![0; self.len() * width];
        for (at, (column, axis)) in axes.enumerate() {
            let coded = self.column(column);
            let bin = |code| axis.bin_of(coded.value(code)) as u8;
            let by_code = (0..coded.code_count() as u32).map(bin).collect_vec();
            let cells = rows.iter_mut().skip(at).step_by(width);
            cells.zip(coded.codes()).for_each(|(bin, &code)| *bin = by_code[code as usize]);
        }
        rows
    }

    /// Whether deletes have left under half of the rows that a new sample would hold.
    pub fn is_depleted(&self) -> bool {
        2 * (self.len() as u64) < self.population.min(self.capacity as u64)
    }

    /// Offers rows to the sample. It cannot be read until [`Self::tidy`] has been called.
    pub fn insert(&mut self, rows: &RowBatch, key: &[usize]) {
        // With room to spare, most slots find their identity absent at the first probe.
        let mut copies: HashMap<u64, i64> =
            HashMap::with_capacity_and_hasher(2 * rows.len(), Default::default());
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

    /// The slot that the next row takes, if any. While deletes are owed, it enters with the chance
    /// inside / (inside + outside). Otherwise a full sample takes it with the chance n / N (Vitter's
    /// algorithm R).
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
            column.swap_remove(at);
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
            self.columns.iter_mut().for_each(SampleColumn::shrink_to_fit);
        }
    }

    /// Gives each column as many bitmaps as fit in `bytes` with all the others'.
    pub fn index_within(&mut self, bytes: usize) {
        let wanted = Bitmaps::marks_for(self.len());
        let fits = |&marks: &usize| {
            self.columns.iter().map(|column| column.bitmap_bytes(marks)).sum::<usize>() <= bytes
        };
        let marks = (2..=wanted).rfind(fits).unwrap_or(2);
        self.columns.iter_mut().for_each(|column| column.most_marks = marks);
    }

    pub fn bitmap_bytes(&self) -> usize {
        self.columns.iter().map(|column| column.bitmap_bytes(column.most_marks)).sum()
    }

    /// The memory of its rows, without their bitmaps.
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
    use crate::types::ColumnType;

    fn batch(values: impl IntoIterator<Item = i64>) -> RowBatch {
        let cells = values.into_iter().map(|n| Some(Key::Ordinal(n))).collect();
        RowBatch::from_columns(vec![(ColumnType::Int, cells)]).unwrap()
    }

    fn values(sample: &mut Sample) -> Vec<i64> {
        sample.tidy();
        let column = sample.column(0);
        column.codes().iter().map(|&code| column.value(code).unwrap().ordinal() as i64).collect()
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
