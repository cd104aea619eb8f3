//! The row count of each value of a column, by hash, and from that its distinct count.

use itertools::{EitherOrBoth, Itertools};

use crate::types::Key;

const ENTRY_BYTES: usize = size_of::<u64>() + size_of::<u32>();

/// Counts for every value whose digest is at most a ceiling (Gibbons's distinct sampling).
///
/// The ceiling starts at the top, where the counts are complete, and falls to keep within a
/// capacity. Since a value is either counted in full or not at all, deletes are exact.
#[derive(Debug, Clone, PartialEq)]
pub struct KeyCounts {
    /// Ascending.
    pub digests: Vec<u64>,
    pub counts: Vec<u32>,
    pub ceiling: u64,
    pub capacity: usize,
    /// Whether a load of sampled blocks has missed some values. Each count is then scaled up, so that it is right
    /// on average, but too high for a value that was seen.
    pub is_incomplete: bool,
}

impl KeyCounts {
    pub fn new(capacity: usize) -> Self {
        Self {
            digests: Vec::new(),
            counts: Vec::new(),
            ceiling: u64::MAX,
            capacity,
            is_incomplete: false,
        }
    }

    #[must_use]
    pub fn scaled(mut self, factor: f64) -> Self {
        self.counts
            .iter_mut()
            .for_each(|count| *count = (f64::from(*count) * factor).round() as u32);
        self
    }

    /// Adds rows for each key, or removes them if the count is negative.
    pub fn add(&mut self, counts: &[(Key, i64)]) {
        let changes = counts.iter().map(|(key, count)| (key.digest(), *count));
        let changes = changes.filter(|&(digest, _)| digest <= self.ceiling).sorted_unstable();
        let held = self.digests.iter().zip(&self.counts).map(|(&d, &count)| (d, i64::from(count)));
        let merged = held.merge_join_by(changes, |a, b| a.0.cmp(&b.0));
        let sums = merged.map(|pair: EitherOrBoth<_>| pair.reduce(|a, b| (a.0, a.1 + b.1)));
        (self.digests, self.counts) = sums
            .filter(|&(_, count)| count > 0)
            .map(|(digest, count)| (digest, u32::try_from(count).unwrap_or(u32::MAX)))
            .unzip();
        self.trim();
    }

    pub fn shrink_to(&mut self, bytes: usize) {
        /// The distinct count's standard error is one over the root of this.
        const LEAST: usize = 64;
        self.capacity = self.capacity.min((bytes / ENTRY_BYTES).max(LEAST));
        self.trim();
    }

    fn trim(&mut self) {
        if let Some(first_dropped) = self.digests.get(self.capacity) {
            self.ceiling = first_dropped.saturating_sub(1);
            self.digests.truncate(self.capacity);
            self.counts.truncate(self.capacity);
        }
        self.digests.shrink_to_fit();
        self.counts.shrink_to_fit();
    }

    /// The share of all values that are counted.
    pub fn coverage(&self) -> f64 {
        self.ceiling as f64 / u64::MAX as f64
    }

    /// Whether every value of every row is counted.
    pub fn is_exact(&self) -> bool {
        self.coverage() == 1.0 && !self.is_incomplete
    }

    /// The place of a digest, if its value is counted and has rows.
    pub fn find(&self, digest: u64) -> Option<usize> {
        self.digests.binary_search(&digest).ok()
    }

    pub fn up_to(&self, ceiling: u64) -> &[u64] {
        &self.digests[..self.digests.partition_point(|&digest| digest <= ceiling)]
    }

    /// For each of some ascending digests that is here too, its place among them and its place here.
    pub fn shared_with<'a>(&'a self, others: &'a [u64]) -> impl Iterator<Item = (usize, usize)> {
        /// A step this long is looked at before each digest in it is.
        const LEAP: usize = 16;
        let mut at = 0;
        others.iter().enumerate().filter_map(move |(other, digest)| {
            while self.digests.get(at + LEAP).is_some_and(|own| own <= digest) {
                at += LEAP;
            }
            at += self.digests[at..].iter().take_while(|own| *own < digest).count();
            (self.digests.get(at) == Some(digest)).then_some((other, at))
        })
    }

    /// The values that are counted, over the share of all values that they are.
    pub fn distinct(&self) -> f64 {
        self.digests.len() as f64 / self.coverage()
    }

    pub fn bytes(&self) -> usize {
        self.digests.len() * ENTRY_BYTES
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn each(values: std::ops::Range<i64>, count: i64) -> Vec<(Key, i64)> {
        values.map(|n| (Key::Ordinal(n), count)).collect()
    }

    #[test]
    fn a_value_is_counted_until_its_last_row_goes() {
        let mut keys = KeyCounts::new(100);
        keys.add(&each(0..50, 2));
        keys.add(&each(0..20, -1));
        assert_eq!(keys.distinct(), 50.0);
        keys.add(&each(0..30, -1));
        assert_eq!(keys.distinct(), 30.0);
    }

    #[test]
    fn past_its_capacity_the_count_is_close() {
        let mut keys = KeyCounts::new(2000);
        keys.add(&each(0..100_000, 1));
        keys.add(&each(0..40_000, -1));
        assert!((keys.distinct() / 60_000.0 - 1.0).abs() < 0.08, "{}", keys.distinct());
    }
}
