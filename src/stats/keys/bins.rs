//! The keys of a join in some hundreds of bins, as in FactorJoin (Wu et al., 2023).
//!
//! Each heavy key is a bin of its own. The others are pooled by degree class, which is the log₂ of the
//! rows that a key has in the join, and by segment, which is a run of the keys in their order. Keys of like
//! degree are much alike, and so are close ones, as ids follow time.

use std::sync::Arc;

use itertools::{Itertools, izip};

use super::alignment::Alignment;
use super::index::{JoinKey, KeyIndex};
use crate::stats::sample::Mask;

#[derive(Debug)]
pub struct Bins {
    /// For each bin, the rows that its keys have in the join.
    pub rows: Vec<f64>,
    pub total: f64,
    /// How many keys they hold.
    pub keys: usize,
    /// For each bin, its degree class and its segment.
    pub places: Vec<[u8; 2]>,
    /// How many of the bins, which come first, are heavy keys.
    pub heavy: usize,
    /// For each key of the alignment, its bin, or the number of bins if it has no weight.
    pub key_bins: Vec<u16>,
    pub sides: Vec<BinnedSide>,
}

/// One table's sampled rows in the bins.
#[derive(Debug)]
pub struct BinnedSide {
    /// The rows that lie in a bin.
    pub matched: Mask,
    /// For each row, its bin, and the share of that bin's rows in the join that are due to it.
    pub row_bins: Vec<u16>,
    pub row_shares: Vec<f32>,
    /// For each bin, the sum of its rows' shares.
    pub shares: Vec<f32>,
    /// For each bin, how many rows of equal share they are worth: (Σ share)² / Σ share² (Kish).
    pub effective_rows: Vec<f32>,
    /// For each bin, the part of it that the sample has seen, and so leaves in no doubt.
    pub seen: Vec<f32>,
}

impl Bins {
    /// Half or twice as many changes the error on the training half of a forum's joins by 4 % at most.
    const HEAVY_KEYS: usize = 256;
    /// A subset of the keys tells enough only if it has this many, for a relative standard error of 1/√30,
    /// or 18 %, at least.
    pub const FEWEST_KEYS: usize = 30;
    /// One for each power of two that a count can have.
    pub const DEGREE_CLASSES: usize = 64;
    /// The last is of the keys whose values are not known. Twice as many gave 4 % more error on those joins.
    pub const SEGMENTS: usize = 17;

    /// Each key counts as often as its weight says.
    pub fn new(alignment: &Alignment, keys: &[JoinKey], weights: &[f32]) -> Self {
        let joined = (0..alignment.len()).map(|key| alignment.joined(key));
        let (joined, segments) = (joined.collect_vec(), segments(alignment, keys));
        let place = |key: usize| {
            let class = (joined[key] as u64).max(1).ilog2() as u8;
            [class, segments[key]]
        };
        let mut admitted = (0..alignment.len()).filter(|&key| weights[key] > 0.0).collect_vec();
        // Pooling only a few keys would save nothing.
        let heavy = if admitted.len() > 2 * Self::HEAVY_KEYS {
            admitted.select_nth_unstable_by(Self::HEAVY_KEYS, |&a, &b| {
                joined[b].total_cmp(&joined[a]).then(a.cmp(&b))
            });
            Self::HEAVY_KEYS
        } else {
            admitted.len()
        };
        let (mut places, mut rows) = (Vec::new(), Vec::<f64>::new());
        let mut pools = [[None; Self::SEGMENTS]; Self::DEGREE_CLASSES];
        let mut key_bins = vec![u16::MAX; alignment.len()];
        for (rank, &key) in admitted.iter().enumerate() {
            let ([class, segment], mut own) = (place(key), None);
            let pool = &mut pools[usize::from(class)][usize::from(segment)];
            key_bins[key] =
                *(if rank < heavy { &mut own } else { pool }).get_or_insert_with(|| {
                    places.push([class, segment]);
                    rows.push(0.0);
                    rows.len() as u16 - 1
                });
            rows[usize::from(key_bins[key])] += f64::from(weights[key]) * joined[key];
        }
        let none = rows.len();
        key_bins.iter_mut().for_each(|bin| *bin = none.min((*bin).into()) as u16);

        let sides = alignment.sides.iter().map(|side| {
            // For each key its bin, the share of that which one of its rows makes, and its weight.
            let place_key = |(&bin, &joined, &degree, &weight): (&u16, &f64, &f32, &f32)| {
                let own = rows.get(usize::from(bin)).map(|rows| joined / f64::from(degree) / rows);
                (bin, own.unwrap_or(0.0) as f32, weight)
            };
            let by_key =
                izip!(&key_bins, &joined, &side.degrees, weights).map(place_key).collect_vec();
            let mut sums = vec![[0.0; 3]; none + 1];
            let place_row = |&key: &u32| {
                let (bin, own, weight) =
                    *by_key.get(key as usize).unwrap_or(&(none as u16, 0.0, 0.0));
                let (share, [shares, squares, seen]) = (own * weight, &mut sums[usize::from(bin)]);
                *shares += f64::from(share);
                *squares += f64::from(share).powi(2);
                *seen += f64::from(own.min(share));
                (bin, share)
            };
            let (row_bins, row_shares): (Vec<_>, Vec<_>) =
                side.row_keys.iter().map(place_row).unzip();
            let by_bin =
                |of: fn(&[f64; 3]) -> f64| sums[..none].iter().map(|it| of(it) as f32).collect();
            BinnedSide {
                matched: Mask::of(&row_bins, |&bin| usize::from(bin) < none),
                effective_rows: by_bin(|[shares, squares, _]| (shares * shares / squares).max(0.0)),
                shares: by_bin(|[shares, ..]| *shares),
                seen: by_bin(|[.., seen]| seen.min(1.0)),
                row_bins,
                row_shares,
            }
        });
        let (total, keys) = (rows.iter().sum(), admitted.len());
        Self { sides: sides.collect(), rows, total, keys, places, heavy, key_bins }
    }

    /// One bin for all rows, where the keys are derived and the samples share too few of them to tell more.
    ///
    /// Its size is that of a foreign key: the side with fewer keys is contained in the others. But it is no
    /// more than the k shared keys allow, which are a Poisson count, and each of which stands for u rows:
    ///
    /// ```text
    /// rows = min(Π rowsᵢ / Π of every keysᵢ but the least, u · (√k + 0.7)²)
    /// ```
    pub fn pooled(alignment: &Alignment, keys: &[JoinKey], indexes: &[Arc<KeyIndex>]) -> Self {
        let fractions = || keys.iter().map(|key| key.sample().fraction());
        let present = indexes
            .iter()
            .map(|index| Mask::of(&index.row_keys, |&key| key as usize != index.len()));
        let present = present.collect_vec();
        let rows: f64 = present
            .iter()
            .zip(fractions())
            .map(|(rows, share)| rows.count() as f64 / share)
            .product();
        let distinct =
            indexes.iter().zip(fractions()).map(|(index, share)| index.distinct(share).max(1.0));
        let contained = rows / distinct.sorted_by(f64::total_cmp).skip(1).product::<f64>();
        let (shared, found) =
            (alignment.len() as f64, (0..alignment.len()).map(|key| alignment.joined(key)));
        let unit = if shared > 0.0 {
            found.sum::<f64>() / shared
        } else {
            1.0 / fractions().product::<f64>()
        };
        let total = contained.min(unit * (shared.sqrt() + 0.7).powi(2));
        let sides = present.into_iter().zip(indexes).map(|(matched, index)| {
            let (count, rows) = (matched.count().max(1) as f32, 0..index.row_keys.len());
            let place = |row| if matched.contains(row) { (0, 1.0 / count) } else { (1, 0.0) };
            let (row_bins, row_shares) = rows.map(place).unzip();
            let (shares, effective_rows, seen) = (vec![1.0], vec![count], vec![1.0]);
            BinnedSide { matched, row_bins, row_shares, shares, effective_rows, seen }
        });
        let (rows, places, key_bins) = (vec![total], vec![[0; 2]], vec![0; alignment.len()]);
        Self {
            rows,
            total,
            keys: alignment.len(),
            places,
            heavy: 0,
            key_bins,
            sides: sides.collect(),
        }
    }

    pub fn len(&self) -> usize {
        self.rows.len()
    }

    pub fn bytes(&self) -> usize {
        let of_side = |side: &BinnedSide| 7 * side.row_bins.len() + 12 * self.len();
        10 * self.len() + 2 * self.key_bins.len() + self.sides.iter().map(of_side).sum::<usize>()
    }
}

/// Each key's segment. The keys come in the order of their digests, so the first are a random choice.
fn segments(alignment: &Alignment, keys: &[JoinKey]) -> Vec<u8> {
    const KNOWN: usize = Bins::SEGMENTS - 1;
    fn of<T: Ord>(values: impl Iterator<Item = Option<T>> + Clone) -> Vec<u8> {
        let some = values.clone().flatten().take(32 * KNOWN).sorted_unstable().collect_vec();
        let ends = (1..KNOWN).filter_map(|at| some.get(at * some.len() / KNOWN)).collect_vec();
        let segment = |value: T| ends.partition_point(|end| **end <= value);
        values.map(|value| value.map_or(KNOWN, segment) as u8).collect()
    }
    match alignment.ordinals(keys) {
        Some(ordinals) => of(ordinals.map(|key| Some(key.ordinal() as i64))),
        None => of(alignment.values(keys, 0).iter().map(Option::as_ref)),
    }
}
