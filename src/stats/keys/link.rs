//! Each sampled row's partner in a table that is held whole, along a key that is unique there. This is a
//! join synopsis (Acharya et al., 1999): a filter on the partner becomes a set of the referring rows.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::index::{JoinKey, KeyIndex};
use crate::stats::sample::Mask;

#[derive(Debug)]
pub struct Link {
    /// The sampled referring rows that have a partner, and the referenced rows that are one.
    matched: Mask,
    referenced: Mask,
    /// Those referring rows in the order of their partners, and where each referenced row's start.
    rows: Vec<u32>,
    starts: Vec<u32>,
    /// For each referenced row, how many rows of the whole referring table have it as their partner.
    /// Where that was not counted, it is the mean of the like rows for which it was.
    pub degrees: Vec<f32>,
    pub is_exact: bool,
    /// For each of the partners' columns, the rows that filters on it have visited for want of an index.
    visits: Vec<AtomicUsize>,
}

impl Link {
    pub fn new([key, other]: [&JoinKey; 2], referring: &KeyIndex, referenced: &KeyIndex) -> Self {
        let (size, row_of) = (referenced.row_keys.len(), |key| referenced.rows_of(key)[0]);
        let mut by_row = vec![None; size];
        for (ours, theirs) in referenced.sampled.shared_with(&referring.sampled.digests) {
            by_row[row_of(theirs) as usize] = Some(ours as u32);
        }
        let (mut rows, mut starts) =
            (Vec::with_capacity(referring.row_keys.len()), Vec::with_capacity(size + 1));
        starts.push(0);
        for key in &by_row {
            rows.extend(key.iter().flat_map(|&key| referring.rows_of(key as usize)));
            starts.push(rows.len() as u32);
        }
        let mut matched = Mask::none(referring.row_keys.len());
        rows.iter().for_each(|&row| matched.flip(row as usize));
        let (degrees, is_exact) = Self::degrees(key, referring, referenced, rows.len());
        Self {
            matched,
            referenced: Mask::of(&by_row, Option::is_some),
            rows,
            starts,
            degrees,
            is_exact,
            visits: other.table.schema.columns.iter().map(|_| AtomicUsize::new(0)).collect(),
        }
    }

    /// Where `matched` sampled rows have a partner.
    fn degrees(
        key: &JoinKey,
        referring: &KeyIndex,
        referenced: &KeyIndex,
        matched: usize,
    ) -> (Vec<f32>, bool) {
        let (size, row_of) = (referenced.row_keys.len(), |key| referenced.rows_of(key)[0]);
        let mut degrees = vec![0.0; size];
        if key.is_estimated() {
            degrees.fill((matched as f64 / key.sample().fraction() / size as f64) as f32);
            return (degrees, false);
        }
        let counts = key.counted().map_or(&referring.sampled, |(counts, _)| counts);
        for (ours, theirs) in referenced.sampled.shared_with(&counts.digests) {
            degrees[row_of(theirs) as usize] = counts.counts[ours] as f32;
        }
        let is_exact = counts.coverage() == 1.0;
        if let Some((_, histogram)) = key.counted().filter(|_| !is_exact) {
            let common = histogram.common.iter().filter_map(|common| {
                Some((referenced.sampled.find(common.key.digest())?, common.rows as f32))
            });
            let common: Vec<_> = common.collect();
            // The counted keys come first. Those that are not common speak for the keys that are neither.
            let counted = referenced.sampled.digests.partition_point(|&it| it <= counts.ceiling);
            let (mut rows, mut keys) = (degrees.iter().sum::<f32>(), counted as f32);
            for &(key, _) in common.iter().filter(|(key, _)| *key < counted) {
                (rows, keys) = (rows - degrees[row_of(key) as usize], keys - 1.0);
            }
            let others =
                (counted..referenced.len()).map(|key| (key, rows.max(0.0) / keys.max(1.0)));
            others.chain(common).for_each(|(key, rows)| degrees[row_of(key) as usize] = rows);
        }
        (degrees, is_exact)
    }

    /// The sampled referring rows whose partners are among the `passing` ones, or else among all.
    pub fn referring_to(&self, passing: Option<&Mask>) -> Mask {
        let Some(passing) = passing else { return self.matched.clone() };
        let (fewer, are_failing) = self.referenced.fewer_side(passing);
        let mut mask = self.matched.clone();
        if !are_failing {
            mask.remove_all(&self.matched);
        }
        fewer.for_each(|partner| {
            self.rows_of(partner).iter().for_each(|&row| mask.flip(row as usize))
        });
        mask
    }

    /// Counts a visit for a filter on a column that keeps some `share` of the partners, and says whether such
    /// visits have now cost as much as its index would. Buying then is the rule of ski rental, which never
    /// spends more than twice the least.
    pub fn has_paid_for_index(&self, column: usize, share: f64) -> bool {
        /// Making an index takes about as long as this many visits to every row.
        const PRICE: usize = 4;
        let all = self.rows.len() + self.starts.len();
        let visited = (share.min(1.0 - share) * all as f64) as usize;
        let has_paid = self.visits[column].fetch_add(visited, Relaxed) > PRICE * all;
        if has_paid {
            self.visits[column].store(0, Relaxed);
        }
        has_paid
    }

    /// For each of the `rows` sampled referring rows, its partner's weight, or 0 if that is not `passing`.
    pub fn weights_of(&self, rows: usize, passing: Option<&Mask>, partners: &[f32]) -> Vec<f32> {
        let (mut weights, mut visited) = (vec![0.0; rows], self.referenced.clone());
        passing.iter().for_each(|passing| visited.keep_only(passing));
        visited.for_each(|partner| {
            self.rows_of(partner).iter().for_each(|&row| weights[row as usize] = partners[partner])
        });
        weights
    }

    #[inline(always)]
    pub fn rows_of(&self, partner: usize) -> &[u32] {
        &self.rows[self.starts[partner] as usize..self.starts[partner + 1] as usize]
    }

    pub fn bytes(&self) -> usize {
        let words = self.rows.capacity() + self.starts.len() + self.degrees.len();
        words * size_of::<u32>() + words / 8
    }
}
