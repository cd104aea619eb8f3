//! One column's part of the layers: a few ranges, and each layer's share of its rows in each.

use std::ops::Range;

use itertools::Itertools;
use rand::{Rng, RngExt};
use serde::{Deserialize, Serialize};

use super::{Histogram, Lane};
use crate::query::{Interval, Key, ValueSet};

/// No layer gives a band less than this, so that learning can always raise it.
const LEAST_MASS: f32 = 1e-7;

/// When a band is split, each layer's odds between the halves move by up to this power of e.
/// Layers that start identical never separate.
const SPLIT_NOISE: f32 = 1.0;

/// A long constant is not worth a band.
const LONGEST_CUT: usize = 128;

/// Band 0 is NULL. The others run from cut to cut, and the outermost to the ends of the domain.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Bands {
    cuts: Vec<Key>,
    /// Each layer's masses add up to one.
    pub mass: Vec<Lane>,
}

/// Runs of bands, with the share of each band that a set covers.
pub type Cover = Vec<(Range<usize>, f32)>;

impl Bands {
    /// Bands in which every layer has the shape of the `fine` histogram.
    pub fn new(cuts: Vec<Key>, fine: &Histogram) -> Self {
        let mut bands = Self { cuts, mass: Vec::new() };
        bands.mass = bands.shares(fine).into_iter().map(Lane::splat).collect();
        bands.normalise();
        bands
    }

    /// At most `most` cuts that part the column's rows and the constants of its queries evenly.
    /// `asked` holds the ranges that queries have used. A value that weighs a band gets its own.
    pub fn choose_cuts(fine: &Histogram, asked: &[Interval], most: usize) -> Vec<Key> {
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
        cuts.into_iter().cloned().chain(top).sorted().dedup().collect()
    }

    /// Moves `share` of the mass to where the constants of the `asked` ranges lie. Applications take
    /// their constants from rows, so that is the best first guess of where the rows are.
    pub fn lean_to(&mut self, asked: &[Interval], fine: &Histogram, share: f32) {
        let domain = fine.kind.domain();
        let mut marks = vec![0.0_f32; self.len()];
        for range in asked {
            if range.low != domain.low {
                marks[self.band_of(Some(&range.low))] += 1.0;
            }
            if range.high != domain.high {
                marks[1 + self.cuts.partition_point(|cut| *cut < range.high)] += 1.0;
            }
        }
        let total = marks.iter().sum::<f32>() + self.len() as f32;
        for (mass, marks) in self.mass.iter_mut().zip(marks) {
            *mass = *mass * (1.0 - share) + Lane::splat(share * marks / total);
        }
        self.normalise();
    }

    pub fn len(&self) -> usize {
        self.cuts.len() + 2
    }

    pub fn band_of(&self, cell: Option<&Key>) -> usize {
        cell.map_or(0, |key| 1 + self.cuts.partition_point(|cut| cut <= key))
    }

    /// The values of a band other than NULL's.
    pub fn range(&self, band: usize) -> Interval {
        Interval {
            low: band.checked_sub(2).map_or(Key::START, |cut| self.cuts[cut].clone()),
            high: self.cuts.get(band - 1).cloned().unwrap_or(Key::End),
        }
    }

    /// The share of the `fine` histogram's rows in each band.
    pub fn shares(&self, fine: &Histogram) -> Vec<f32> {
        let rows = (1..self.len()).map(|band| fine.rows_within(&[self.range(band)]));
        let rows = [fine.nulls].into_iter().chain(rows).collect_vec();
        let total = rows.iter().sum::<f64>().max(f64::MIN_POSITIVE);
        rows.into_iter().map(|rows| (rows / total) as f32).collect()
    }

    /// The bands that `set` covers. Where it covers part of one, the `fine` histogram says how much.
    pub fn cover(&self, set: &ValueSet, fine: &Histogram) -> Cover {
        let mut cover = Cover::new();
        if set.has_null() {
            cover.push((0..1, 1.0));
        }
        let (intervals, mut done) = (set.intervals(), 0);
        for (at, interval) in intervals.iter().enumerate() {
            let end = 2 + self.cuts.partition_point(|cut| *cut < interval.high);
            let mut whole = self.band_of(Some(&interval.low)).max(done)..end;
            done = end;
            for band in [whole.next(), whole.next_back()].into_iter().flatten() {
                let range = self.range(band);
                let pieces = intervals[at..].iter().take_while(|piece| piece.low < range.high);
                let pieces = pieces.map(|piece| piece.intersect(&range)).collect_vec();
                cover.push((band..band + 1, fine.share_of(&pieces, &range) as f32));
            }
            if !whole.is_empty() {
                cover.push((whole, 1.0));
            }
        }
        cover
    }

    /// Each layer's mass under `cover`.
    pub fn covered(&self, cover: &Cover) -> Lane {
        let run = |(bands, share): &(Range<usize>, f32)| {
            self.mass[bands.clone()].iter().sum::<Lane>() * *share
        };
        cover.iter().fold(Lane::ZERO, |sum, part| sum + run(part))
    }

    /// Multiplies each layer's mass under `cover` by its `factor`.
    pub fn boost(&mut self, cover: &Cover, factor: &Lane) {
        for (bands, share) in cover {
            let factor = factor.map(|factor| 1.0 + share * (factor - 1.0));
            self.mass[bands.clone()].iter_mut().for_each(|mass| *mass = *mass * factor);
        }
        self.normalise();
    }

    pub fn normalise(&mut self) {
        let scale = self.mass.iter().sum::<Lane>().map(|total| 1.0 / total.max(LEAST_MASS));
        self.mass
            .iter_mut()
            .for_each(|mass| *mass = (*mass * scale).map(|mass| mass.max(LEAST_MASS)));
    }

    /// The share of all rows in each band.
    pub fn marginal(&self, weights: &Lane) -> Vec<f32> {
        self.mass.iter().map(|mass| (*mass * *weights).total()).collect()
    }

    /// Scales the bands until the layers add up to `shares`: iterative proportional fitting.
    pub fn match_marginal(&mut self, weights: &Lane, shares: &[f32]) {
        const ROUNDS: usize = 12;
        for _ in 0..ROUNDS {
            let marginal = self.marginal(weights);
            for ((mass, wanted), found) in self.mass.iter_mut().zip(shares).zip(marginal) {
                *mass = *mass * (wanted / found);
            }
            self.normalise();
        }
    }

    /// Multiplies each mass by up to `e^strength` either way, and keeps the marginal.
    pub fn scatter(&mut self, weights: &Lane, strength: f32, rng: &mut impl Rng) {
        let marginal = self.marginal(weights);
        self.mass.iter_mut().for_each(|mass| {
            *mass = mass.map(|m| m * rng.random_range(-strength..=strength).exp())
        });
        self.normalise();
        self.match_marginal(weights, &marginal);
    }

    pub fn would_cut(&self, key: &Key, fine: &Histogram) -> bool {
        let domain = fine.kind.domain();
        *key > domain.low
            && *key < domain.high
            && key.heap_bytes() <= LONGEST_CUT
            && self.cuts.binary_search(key).is_err()
    }

    /// Splits the band that holds `key` there, as the `fine` histogram parts its rows.
    pub fn cut(&mut self, key: &Key, fine: &Histogram, rng: &mut impl Rng) {
        let band = self.band_of(Some(key));
        let range = self.range(band);
        let share =
            fine.share_of(&[Interval { low: range.low.clone(), high: key.clone() }], &range) as f32;
        let left = Lane::splat(share).map(|share| {
            let odds = share * rng.random_range(-SPLIT_NOISE..=SPLIT_NOISE).exp();
            odds / (odds + 1.0 - share)
        });
        let whole = self.mass[band];
        self.mass.splice(band..=band, [whole * left, whole * left.map(|left| 1.0 - left)]);
        self.cuts.insert(band - 1, key.clone());
        self.normalise();
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.mass[..])
            + size_of_val(&self.cuts[..])
            + self.cuts.iter().map(Key::heap_bytes).sum::<usize>()
    }
}
