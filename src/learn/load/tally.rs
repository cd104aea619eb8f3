//! Counts one column's values in a single pass, in bounded memory.

use foldhash::HashMap;
use itertools::{EitherOrBoth, Itertools};
use rand::{Rng, RngExt};

use crate::stats::{Cells, CommonValue, KeyCounts};
use crate::types::{Cell, ColumnType, Key};

/// Exact counts while they fit. Past that, light neighbours are pooled under one of their values,
/// drawn by weight, which leaves every range's count unbiased and frequent values untouched.
pub struct Tally {
    /// The most entries, where long text counts as several.
    limit: usize,
    nulls: f64,
    fresh: HashMap<Key, i64>,
    fresh_entries: usize,
    /// Ascending.
    summary: Vec<(Key, i64)>,
    /// The greatest count that was ever pooled, or zero while the summary is exact.
    pooled: i64,
    keys: KeyCounts,
    /// Whether a value has been seen twice, or a NULL. Far apart, a repeat can go unnoticed.
    pub has_repeats: bool,
}

fn entries(key: &Key) -> usize {
    1 + key.heap_bytes() / size_of::<(Key, i64)>()
}

impl Tally {
    pub fn new(limit: usize) -> Self {
        Self {
            limit,
            nulls: 0.0,
            fresh: HashMap::default(),
            fresh_entries: 0,
            summary: Vec::new(),
            pooled: 0,
            keys: KeyCounts::new(limit),
            has_repeats: false,
        }
    }

    pub fn add(&mut self, cells: &[Cell], rng: &mut impl Rng) {
        for cell in cells {
            let Some(key) = cell else {
                (self.nulls, self.has_repeats) = (self.nulls + 1.0, true);
                continue;
            };
            if let Some(count) = self.fresh.get_mut(key) {
                (*count, self.has_repeats) = (*count + 1, true);
                continue;
            }
            self.fresh.insert(key.clone(), 1);
            self.fresh_entries += entries(key);
            if self.fresh_entries > self.limit / 2 {
                self.flush(rng);
            }
        }
    }

    fn flush(&mut self, rng: &mut impl Rng) {
        /// Fewer entries than this cannot be thinned, since the ends stay.
        const FEWEST: usize = 16;
        let fresh = self.fresh.drain().sorted_unstable().collect_vec();
        self.fresh_entries = 0;
        self.keys.add(&fresh);
        let merged = self.summary.drain(..).merge_join_by(fresh, |a, b| a.0.cmp(&b.0));
        let sums = merged.map(|pair: EitherOrBoth<_>| pair.reduce(|a, b| (a.0, a.1 + b.1)));
        self.summary = sums.collect();
        while self.summary.len() > FEWEST
            && self.summary.iter().map(|(key, _)| entries(key)).sum::<usize>() > self.limit
        {
            self.thin(rng);
        }
    }

    /// Pools pairs of neighbours among the lighter three quarters. The ends stay, so that the
    /// extremes and the floats that are not finite remain known.
    fn thin(&mut self, rng: &mut impl Rng) {
        const KEPT_AT_ENDS: usize = 3;
        let mut counts = self.summary.iter().map(|(_, count)| *count).collect_vec();
        let light = *counts.select_nth_unstable(self.summary.len() * 3 / 4).1;
        self.pooled = self.pooled.max(light);
        let inner = KEPT_AT_ENDS..self.summary.len() - KEPT_AT_ENDS;
        let mut waiting = false;
        for (index, (key, count)) in std::mem::take(&mut self.summary).into_iter().enumerate() {
            let poolable = count <= light && inner.contains(&index);
            match self.summary.last_mut() {
                Some(last) if poolable && waiting => {
                    last.1 += count;
                    if rng.random_range(0..last.1) < count {
                        last.0 = key;
                    }
                }
                _ => self.summary.push((key, count)),
            }
            waiting = poolable && !waiting;
        }
    }

    /// The finest cells that the counts support: every value on its own, if none were pooled.
    pub fn finish(mut self, kind: ColumnType, rng: &mut impl Rng) -> (Cells, KeyCounts) {
        /// A count this many times the greatest pooled one is three quarters the value's own, or more.
        const TRUSTED: i64 = 4;
        self.flush(rng);
        let mut cells = Cells { nulls: self.nulls, ..Cells::new(kind) };
        for (key, count) in self.summary {
            let common = CommonValue { key, rows: count as f64 };
            if count > TRUSTED * self.pooled || !kind.is_finite(&common.key) {
                cells.common.push(common);
            } else {
                cells.buckets.push(common.into());
            }
        }
        cells.fill_gaps(self.keys.distinct());
        (cells, self.keys)
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;
    use crate::stats::Histogram;
    use crate::types::{Interval, ValueSet};

    #[test]
    fn long_text_counts_by_its_bytes_against_the_limit() {
        let rng = &mut rand_pcg::Pcg64Mcg::seed_from_u64(1);
        // Each of these values is four entries.
        let text = |n: usize| Some(Key::Text(smol_str::format_smolstr!("{n:080}")));
        for (values, is_exact) in [(250, true), (251, false)] {
            let mut tally = Tally::new(1000);
            tally.add(&(0..values).map(text).collect_vec(), rng);
            assert_eq!(tally.finish(ColumnType::Text, rng).0.buckets.is_empty(), is_exact);
        }
    }

    #[test]
    fn a_thinned_tally_keeps_ranges_and_late_frequent_values() {
        let rng = &mut rand_pcg::Pcg64Mcg::seed_from_u64(1);
        let scattered = (0..200_000).map(|n| n * 7919 % 200_000);
        let late = (200_000..220_000).flat_map(|n| [n, 5]);
        let mut tally = Tally::new(2048);
        tally.add(&scattered.chain(late).map(|n| Some(Key::Ordinal(n))).collect_vec(), rng);
        let histogram = Histogram::from(tally.finish(ColumnType::Int, rng).0);
        assert!(histogram.len() <= 2049);
        assert_eq!(histogram.total(), 240_000.0);
        for (low, high, truth) in
            [(5, 6, 20_001.0), (50_000, 70_000, 20_000.0), (220_000, 1 << 40, 0.0)]
        {
            let range = Interval { low: Key::Ordinal(low), high: Key::Ordinal(high) };
            let rows = histogram.rows_in(&ValueSet::of(ColumnType::Int, [range]));
            assert!((rows - truth).abs() <= 0.05 * truth, "{low} to {high}: {rows}");
        }
    }
}
