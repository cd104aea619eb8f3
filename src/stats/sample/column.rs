//! One column of the backing sample.

use std::ops::Range;
use std::sync::OnceLock;

use itertools::Itertools;
use smallvec::SmallVec;

use super::bitmaps::{Bitmaps, Mask};
use crate::types::{Cell, Interval, Key, ValueSet};

/// One column of the sample, coded so that a range of values is a range of codes.
#[derive(Debug, Default)]
pub struct SampleColumn {
    /// Ascending and distinct, once tidied.
    pub values: Vec<Key>,
    /// For each row, 0 for NULL, or else one more than its value's index.
    pub codes: Vec<u32>,
    /// For each code, how many rows have it or a lower one.
    ranks: Vec<u32>,
    /// What its values hold on the heap.
    text_bytes: usize,
    /// How many bitmaps there is room for.
    pub most_marks: usize,
    /// Made in the background, or else when a query first needs them.
    bitmaps: OnceLock<Bitmaps>,
}

/// A copy is made to be changed, so it leaves the bitmaps behind.
impl Clone for SampleColumn {
    fn clone(&self) -> Self {
        let Self { values, codes, ranks, text_bytes, most_marks, .. } = self;
        Self {
            values: values.clone(),
            codes: codes.clone(),
            ranks: ranks.clone(),
            text_bytes: *text_bytes,
            most_marks: *most_marks,
            bitmaps: OnceLock::new(),
        }
    }
}

impl PartialEq for SampleColumn {
    fn eq(&self, other: &Self) -> bool {
        (&self.values, &self.codes) == (&other.values, &other.codes)
    }
}

impl SampleColumn {
    /// A column whose values ascend, and are each in use.
    pub fn new(values: Vec<Key>, codes: Vec<u32>, most_marks: usize) -> Self {
        let mut column = Self { values, codes, most_marks, ..Self::default() };
        column.tally();
        column
    }

    pub fn value(&self, code: u32) -> Option<&Key> {
        self.values.get((code as usize).wrapping_sub(1))
    }

    /// The digest of each value, with its code.
    pub fn digests(&self) -> impl Iterator<Item = (u64, u32)> {
        self.values.iter().map(Key::digest).zip(1..)
    }

    pub fn cell(&self, row: usize) -> Option<&Key> {
        self.value(self.codes[row])
    }

    /// Brings some rows' values into the processor's cache. In a loop this short, it waits for many at once.
    pub fn fetch(&self, rows: &[usize]) {
        let first_byte = |&row: &usize| match self.cell(row) {
            Some(Key::Text(text)) => text.bytes().next().unwrap_or_default(),
            other => u8::from(other == Some(&Key::End)),
        };
        std::hint::black_box(rows.iter().map(first_byte).fold(0, u8::wrapping_add));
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

    /// Whether no two rows have one code.
    pub fn is_unique(&self) -> bool {
        self.code_count() >= self.codes.len()
            && (0..self.code_count() as u32).all(|code| self.rows_with(code..code + 1) <= 1)
    }

    /// The codes of the values in `range`.
    pub fn codes_in(&self, range: &Interval) -> Range<u32> {
        let values = range.among(&self.values, |value| value);
        values.start as u32 + 1..values.end as u32 + 1
    }

    fn rank(&self, code: u32) -> u32 {
        rank(&self.ranks, code)
    }

    /// How many rows have one of the `codes`.
    pub fn rows_with(&self, codes: Range<u32>) -> u32 {
        self.rank(codes.end) - self.rank(codes.start)
    }

    pub fn select(&self, set: &ValueSet) -> Selection<'_> {
        let mut runs = SmallVec::new();
        runs.extend(set.has_null().then_some(0..1));
        runs.extend(
            set.intervals()
                .iter()
                .map(|interval| self.codes_in(interval))
                .filter(|codes| !codes.is_empty()),
        );
        Selection { column: self, runs }
    }

    /// Makes its bitmaps, so that no query has to.
    pub fn prepare(&self) {
        self.bitmaps();
    }

    fn bitmaps(&self) -> &Bitmaps {
        self.bitmaps.get_or_init(|| Bitmaps::new(&self.codes, &self.ranks, self.most_marks.max(2)))
    }

    pub fn bitmap_bytes(&self, most_marks: usize) -> usize {
        Bitmaps::bytes(self.codes.len(), self.code_count(), most_marks.max(2))
    }

    pub fn swap_remove(&mut self, row: usize) {
        self.codes.swap_remove(row);
    }

    pub fn shrink_to_fit(&mut self) {
        self.codes.shrink_to_fit();
    }

    fn frequencies(&self) -> Vec<u32> {
        let mut counts = vec![0; self.code_count()];
        self.codes.iter().for_each(|&code| counts[code as usize] += 1);
        counts
    }

    pub fn put(&mut self, row: usize, cell: &Cell) {
        self.values.extend(cell.clone());
        self.text_bytes += cell.as_ref().map_or(0, Key::heap_bytes);
        let code = if cell.is_some() { self.values.len() as u32 } else { 0 };
        match self.codes.get_mut(row) {
            Some(old) => *old = code,
            None => self.codes.push(code),
        }
    }

    /// Sorts in the values that [`Self::put`] appended, and drops those that no row has.
    pub fn tidy(&mut self) {
        self.bitmaps.take();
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
        self.tally();
    }

    fn tally(&mut self) {
        self.text_bytes = self.values.iter().map(Key::heap_bytes).sum();
        self.ranks = self.frequencies();
        (1..self.ranks.len()).for_each(|code| self.ranks[code] += self.ranks[code - 1]);
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.values[..])
            + self.text_bytes
            + size_of_val(&self.codes[..])
            + size_of_val(&self.ranks[..])
    }
}

/// The rows of a column whose values lie in a set.
pub struct Selection<'a> {
    column: &'a SampleColumn,
    /// Ascending runs of codes.
    runs: SmallVec<[Range<u32>; 2]>,
}

impl Selection<'_> {
    pub fn len(&self) -> u32 {
        self.runs.iter().map(|codes| self.column.rows_with(codes.clone())).sum()
    }

    pub fn rows(&self) -> impl Iterator<Item = u32> {
        let runs = self
            .runs
            .iter()
            .map(|codes| self.column.rank(codes.start)..self.column.rank(codes.end));
        runs.flat_map(|ranks| self.column.bitmaps().rows_at(ranks)).copied()
    }

    /// Keeps those of some rows that it holds, and returns how many. They come first in the slice.
    pub fn filter(&self, rows: &mut [u32]) -> usize {
        let mut kept = 0;
        for at in 0..rows.len() {
            let code = self.column.codes[rows[at] as usize];
            // With no branch on the code, many of them can be on their way from memory at once.
            let run =
                self.runs.partition_point(|run| run.end <= code).min(self.runs.len().max(1) - 1);
            rows[kept] = rows[at];
            kept += usize::from(
                self.runs.get(run).is_some_and(|run| (run.start <= code) & (code < run.end)),
            );
        }
        kept
    }

    /// Takes all other rows out of a mask.
    pub fn keep_in(&self, mask: &mut Mask) {
        self.gaps(&self.column.ranks).for_each(|ranks| self.column.bitmaps().remove(ranks, mask));
    }

    /// The runs of ranks that it leaves out, where `ranks` has how many rows have each code or a lower one.
    pub fn gaps(&self, ranks: &[u32]) -> impl Iterator<Item = Range<u32>> {
        let ends = self.runs.iter().flat_map(|codes| [codes.start, codes.end]);
        let ends = [0].into_iter().chain(ends).chain([ranks.len() as u32]);
        let gaps = ends.map(|code| rank(ranks, code)).tuples().map(|(start, end)| start..end);
        gaps.filter(|gap| !gap.is_empty())
    }
}

/// How many rows have a lower code than this.
fn rank(ranks: &[u32], code: u32) -> u32 {
    code.checked_sub(1).map_or(0, |code| ranks[code as usize])
}
