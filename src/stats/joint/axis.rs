//! A column cut into a few bins: the unit in which models of several columns see it.

use std::ops::Range;

use itertools::Itertools;
use smallvec::SmallVec;

use crate::stats::histogram::Histogram;
use crate::types::{Interval, Key, ValueSet};

/// A long constant is not worth a bin.
const LONGEST_CUT: usize = 128;

/// Bin 0 is NULL. The others run from cut to cut, and the outermost to the ends of the domain.
#[derive(Debug, Clone, PartialEq)]
pub struct Axis {
    pub cuts: Vec<Key>,
}

/// Runs of bins, with the share of each bin that a set covers.
pub type Cover = SmallVec<[(Range<usize>, f32); 3]>;

impl Axis {
    /// At most `most` cuts that part the column's rows and the constants of its queries evenly.
    /// `asked` holds the ranges that queries have used. A value that weighs a bin gets its own.
    pub fn choose(fine: &Histogram, asked: &[Interval], most: usize) -> Self {
        let domain = fine.kind.domain();
        let per_row = 1.0 / (fine.total() - fine.nulls).max(1.0);
        let common =
            fine.common.iter().map(|common| (common.key.clone(), true, common.rows * per_row));
        let buckets = fine
            .buckets
            .iter()
            .map(|bucket| (bucket.range.low.clone(), false, bucket.rows * per_row));
        // The constants weigh as much in all as the rows do, and a range has two ends.
        let per_end = 0.5 / asked.len().max(1) as f64;
        let constants = asked.iter().flat_map(|range| match range.is_point() {
            true => vec![(range.low.clone(), true, 2.0 * per_end)],
            false => {
                vec![(range.low.clone(), false, per_end), (range.high.clone(), false, per_end)]
            }
        });
        let usable =
            |key: &Key| *key > domain.low && *key < domain.high && key.heap_bytes() <= LONGEST_CUT;
        let marks =
            common.chain(buckets).chain(constants).filter(|mark| usable(&mark.0) && mark.2 > 0.0);
        let marks = marks.sorted_by(|a, b| a.0.cmp(&b.0)).coalesce(|a, b| match a.0 == b.0 {
            true => Ok((a.0, a.1 || b.1, a.2 + b.2)),
            false => Err((a, b)),
        });
        let marks = marks.collect_vec();
        let cuts_at = |depth: f64| {
            let (mut cuts, mut open) = (Vec::new(), f64::INFINITY);
            for (key, _, weight) in &marks {
                if open + weight > depth {
                    cuts.push(key);
                    open = 0.0;
                }
                open += weight;
            }
            cuts
        };
        // The least depth that needs no more cuts than there may be. One is kept for the top.
        let depths = std::iter::successors(Some(1e-6), |depth| Some(depth * 1.05));
        let cuts = depths.map(cuts_at).find(|cuts| cuts.len() < most.max(2)).unwrap_or_default();
        let top = fine
            .extent()
            .map(|extent| extent.high)
            .filter(|top| usable(top) && fine.kind.is_discrete());
        Self { cuts: cuts.into_iter().cloned().chain(top).sorted().dedup().collect() }
    }

    pub fn len(&self) -> usize {
        self.cuts.len() + 2
    }

    pub fn bin_of(&self, cell: Option<&Key>) -> usize {
        cell.map_or(0, |key| 1 + self.cuts.partition_point(|cut| cut <= key))
    }

    /// The values of a bin other than NULL's.
    pub fn range(&self, bin: usize) -> Interval {
        Interval {
            low: bin.checked_sub(2).map_or(Key::START, |cut| self.cuts[cut].clone()),
            high: self.cuts.get(bin - 1).cloned().unwrap_or(Key::End),
        }
    }

    /// The share of the `fine` histogram's rows in each bin.
    pub fn shares(&self, fine: &Histogram) -> Vec<f32> {
        let rows = (1..self.len()).map(|bin| fine.rows_within(&[self.range(bin)]));
        let rows = [fine.nulls].into_iter().chain(rows).collect_vec();
        let total = rows.iter().sum::<f64>().max(f64::MIN_POSITIVE);
        rows.into_iter().map(|rows| (rows / total) as f32).collect()
    }

    /// The bins that `set` covers. Where it covers part of one, the `fine` histogram says how much.
    pub fn cover(&self, set: &ValueSet, fine: &Histogram) -> Cover {
        let mut cover = Cover::new();
        if set.has_null() {
            cover.push((0..1, 1.0));
        }
        let (intervals, mut done) = (set.intervals(), 0);
        for (at, interval) in intervals.iter().enumerate() {
            let cuts = interval.among(&self.cuts, |cut| cut);
            let starts_on_cut = self.cuts.get(cuts.start) == Some(&interval.low);
            let mut whole = (1 + cuts.start + usize::from(starts_on_cut)).max(done)..2 + cuts.end;
            done = 2 + cuts.end;
            for bin in [whole.next(), whole.next_back()].into_iter().flatten() {
                let range = self.range(bin);
                let pieces = intervals[at..].iter().take_while(|piece| piece.low < range.high);
                let pieces: SmallVec<[_; 2]> =
                    pieces.map(|piece| piece.intersect(&range)).collect();
                cover.push((bin..bin + 1, fine.share_of(&pieces, &range) as f32));
            }
            if !whole.is_empty() {
                cover.push((whole, 1.0));
            }
        }
        cover
    }

    /// The share of each bin that `set` covers, such that its complement covers just the rest.
    pub fn overlap(&self, set: &ValueSet, fine: &Histogram) -> Vec<f64> {
        let [inside, outside] = [set, &set.complement()].map(|set| {
            let mut shares = vec![0.0; self.len()];
            self.cover(set, fine)
                .into_iter()
                .for_each(|(bins, share)| shares[bins].fill(share.into()));
            shares
        });
        let share = |(bin, (inside, outside)): (usize, (f64, f64))| match inside + outside {
            // A bin with no cells is taken to be all on its first value.
            0.0 => set.contains(Some(&self.range(bin).low)).into(),
            both => inside / both,
        };
        inside.into_iter().zip(outside).enumerate().map(share).collect()
    }

    /// The bin that holds the values just below `key`.
    pub fn bin_below(&self, key: &Key) -> usize {
        1 + self.cuts.partition_point(|cut| cut < key)
    }

    pub fn would_cut(&self, key: &Key, fine: &Histogram) -> bool {
        let domain = fine.kind.domain();
        *key > domain.low
            && *key < domain.high
            && key.heap_bytes() <= LONGEST_CUT
            && self.cuts.binary_search(key).is_err()
    }

    /// Parts the bin that holds `key` there.
    pub fn cut(&mut self, key: &Key) {
        self.cuts.insert(self.bin_of(Some(key)) - 1, key.clone());
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.cuts[..]) + self.cuts.iter().map(Key::heap_bytes).sum::<usize>()
    }
}
