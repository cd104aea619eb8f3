//! The keys that several joined tables all have, and each key's rows in each of them: its degrees.

use std::sync::Arc;

use itertools::Itertools;

use super::index::{JoinKey, KeyIndex};
use crate::types::{ColumnType, Interval, Key};

/// Where only a subset of the keys is counted, it could miss the few that make up most of the join. So
/// this many of each side's commonest are added.
const COMMONEST: usize = 1024;

#[derive(Debug)]
pub struct Alignment {
    /// Ascending.
    pub digests: Vec<u64>,
    /// How many keys each stands for: one over its chance of being here (Horvitz and Thompson).
    pub weights: Vec<f32>,
    /// The share of all keys that every table has counted.
    pub coverage: f64,
    pub sides: Vec<AlignedSide>,
}

#[derive(Debug)]
pub struct AlignedSide {
    /// For each key, its rows in the table.
    pub degrees: Vec<f32>,
    /// For each sampled row, its key. The number of keys stands for a row that joins nothing, and one
    /// more for a row whose key was not counted.
    pub row_keys: Vec<u32>,
}

impl Alignment {
    /// So many keys give a join's size with a relative standard error of about 2 %.
    pub const ENOUGH_UNSAMPLED: usize = 4096;

    /// Where only a subset of the keys is counted, it keeps up to `unsampled` of those that no sample has.
    pub fn new(keys: &[JoinKey], indexes: &[Arc<KeyIndex>], unsampled: usize) -> Self {
        let counts = keys.iter().zip(indexes);
        let counts = counts.map(|(key, index)| key.counted().map_or(&index.sampled, |it| it.0));
        let counts = counts.collect_vec();
        let ceiling = counts.iter().map(|counts| counts.ceiling).min().unwrap_or(u64::MAX);
        let coverage = ceiling as f64 / u64::MAX as f64;

        let is_subset = coverage < 1.0 || keys.iter().any(JoinKey::is_incomplete);
        let common = if is_subset { commonest(keys) } else { Vec::new() };
        let subsets = counts.iter().map(|counts| counts.up_to(ceiling));
        let subset = subsets.min_by_key(|digests| digests.len()).unwrap_or_default();
        let (candidates, weights): (Vec<_>, Vec<_>) = match is_subset {
            // A common key stands for itself alone, even if it is in the subset too.
            true => (common.iter().map(|it| (it.0, 1.0)))
                .merge_by(thinned(subset, coverage, indexes, unsampled), |a, b| a.0 <= b.0)
                .dedup_by(|a, b| a.0 == b.0)
                .unzip(),
            false => (subset.to_vec(), vec![1.0; subset.len()]),
        };
        let place = |digest: &u64| candidates.partition_point(|other| other < digest);

        let degrees = keys.iter().zip(&counts).enumerate().map(|(side, (key, counts))| {
            // A sample that serves two sides always has a row's own copy on the other.
            let is_repeated = keys[..side].iter().any(|other| other.identity() == key.identity());
            let (own, fraction) = (f32::from(is_repeated), key.sample().fraction() as f32);
            let scale = if key.is_only_sampled() { 1.0 / fraction } else { 1.0 };
            let mut degrees = vec![0.0; candidates.len()];
            for (at, counted) in counts.shared_with(&candidates) {
                degrees[at] = own + (counts.counts[counted] as f32 - own) * scale;
            }
            let uncounted = common
                .iter()
                .filter(|(digest, _)| *digest > counts.ceiling || counts.is_incomplete);
            for ((digest, value), (_, histogram)) in uncounted.cartesian_product(key.counted()) {
                let rows = histogram.rows_within(&[Interval::point(Key::clone(value))]);
                degrees[place(digest)] = rows as f32;
            }
            degrees
        });
        let degrees = degrees.collect_vec();
        let shared = (0..candidates.len()).filter(|&at| degrees.iter().all(|side| side[at] > 0.0));
        let shared = shared.collect_vec();
        let pick = |all: &[f32]| shared.iter().map(|&at| all[at]).collect_vec();
        let digests = shared.iter().map(|&at| candidates[at]).collect_vec();

        let sides = indexes.iter().zip(&degrees).map(|(index, degrees)| {
            let unmatched = digests.len() as u32;
            let mut by_key = vec![unmatched; index.len() + 1];
            by_key[index.sampled.up_to(ceiling).len()..index.len()].fill(unmatched + 1);
            index.sampled.shared_with(&digests).for_each(|(at, key)| by_key[key] = at as u32);
            let row_keys = index.row_keys.iter().map(|&key| by_key[key as usize]).collect();
            AlignedSide { degrees: pick(degrees), row_keys }
        });
        Self { sides: sides.collect(), weights: pick(&weights), coverage, digests }
    }

    pub fn len(&self) -> usize {
        self.digests.len()
    }

    /// A key's rows in the unfiltered join.
    pub fn joined(&self, key: usize) -> f64 {
        self.sides.iter().map(|side| f64::from(side.degrees[key])).product()
    }

    /// Each key's value, if it is of one column and not text, so that its digest tells it.
    pub fn ordinals(
        &self,
        keys: &[JoinKey],
    ) -> Option<impl Iterator<Item = Key> + Clone + use<'_>> {
        let is_ordinal = keys[0].table.schema.kind(keys[0].column()?) != ColumnType::Text;
        is_ordinal.then(|| self.digests.iter().map(|&digest| Key::of_ordinal_digest(digest)))
    }

    /// Each key's value in one part. `None` for text that no sample holds.
    pub fn values(&self, keys: &[JoinKey], part: usize) -> Vec<Option<Key>> {
        if let Some(ordinals) = self.ordinals(keys) {
            return ordinals.map(Some).collect();
        }
        let mut values = vec![None; self.len()];
        for (key, side) in keys.iter().zip(&self.sides) {
            let mut value_in = key.values(part);
            for (row, &at) in side.row_keys.iter().enumerate() {
                if let Some(value @ None) = values.get_mut(at as usize) {
                    *value = value_in(row);
                }
            }
        }
        values
    }

    pub fn bytes(&self) -> usize {
        let sides = self.sides.iter().map(|side| side.degrees.len() + side.row_keys.len());
        size_of_val(&self.digests[..]) + size_of::<u32>() * (self.len() + sides.sum::<usize>())
    }
}

/// Some of a subset that is a share `coverage` of all keys, each with how many it stands for. Those that
/// a sample has are all kept, for their rows' sake. The others only add to the size, so `most` will do.
fn thinned(
    subset: &[u64],
    coverage: f64,
    indexes: &[Arc<KeyIndex>],
    most: usize,
) -> Vec<(u64, f32)> {
    let mut is_sampled = vec![false; subset.len()];
    for index in indexes.iter().unique_by(|index| Arc::as_ptr(index)) {
        index.sampled.shared_with(subset).for_each(|(at, _)| is_sampled[at] = true);
    }
    let keys =
        |sampled| subset.iter().zip(&is_sampled).filter(move |it| *it.1 == sampled).map(|it| *it.0);
    let stands_for = (keys(false).count() as f64 / most as f64).max(1.0) / coverage;
    let unsampled = keys(false).take(most).map(|digest| (digest, stands_for as f32));
    let sampled = keys(true).map(|digest| (digest, (1.0 / coverage) as f32));
    sampled.merge_by(unsampled, |a, b| a.0 <= b.0).collect()
}

/// The commonest values of each side, with their digests, ascending by those.
fn commonest(keys: &[JoinKey]) -> Vec<(u64, &Key)> {
    let of_side = keys.iter().filter_map(JoinKey::counted).flat_map(|(_, histogram)| {
        histogram.common.iter().k_largest_relaxed_by(COMMONEST, |a, b| a.rows.total_cmp(&b.rows))
    });
    of_side.map(|common| (common.key.digest(), &common.key)).sorted_unstable().dedup().collect()
}
