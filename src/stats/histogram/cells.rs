//! The cells of a one-column histogram, and the edits that every kind shares.

use std::ops::Range;

use crate::types::{ColumnType, Interval, Key};

/// The rows in a range, other than those of common values.
#[derive(Debug, Clone, PartialEq)]
pub struct Bucket {
    pub range: Interval,
    pub rows: f64,
    pub distinct: f64,
}

/// A value that is counted on its own.
#[derive(Debug, Clone, PartialEq)]
pub struct CommonValue {
    pub key: Key,
    pub rows: f64,
}

impl Bucket {
    /// Takes in the bucket that follows, and any gap between the two.
    pub fn absorb(&mut self, next: Self) {
        self.range.high = next.range.high;
        self.rows += next.rows;
        self.distinct += next.distinct;
    }

    /// The share of the rows that one value holds.
    fn unit(&self) -> f64 {
        1.0 / self.distinct.max(2.0)
    }
}

impl From<CommonValue> for Bucket {
    fn from(CommonValue { key, rows }: CommonValue) -> Self {
        Self { range: Interval::point(key), rows, distinct: 1.0 }
    }
}

/// Where in its range a bucket's rows are taken to lie.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Spread {
    /// Anywhere.
    Continuous,
    /// On as many evenly spaced points as it has values.
    Uniform,
    /// All on its first value.
    Point,
    /// Anywhere, and no more at its ends, which need not be values at all.
    Even,
}

/// A column's rows, parted among NULL, common values and buckets.
///
/// Both lists ascend. Buckets do not overlap, and a gap between them holds no rows.
#[derive(Debug, Clone, PartialEq)]
pub struct Cells {
    pub kind: ColumnType,
    pub spread: Spread,
    pub nulls: f64,
    pub common: Vec<CommonValue>,
    pub buckets: Vec<Bucket>,
    /// If the counts were scaled up from a sample, a count's variance over the count itself. Otherwise 0.
    pub grain: f64,
}

impl Cells {
    pub fn new(kind: ColumnType) -> Self {
        Self {
            kind,
            spread: Spread::Continuous,
            nulls: 0.0,
            common: Vec::new(),
            buckets: Vec::new(),
            grain: 0.0,
        }
    }

    /// The count of each cell: NULL, then the common values, then the buckets.
    pub fn counts_mut(&mut self) -> impl Iterator<Item = &mut f64> {
        let common = self.common.iter_mut().map(|common| &mut common.rows);
        let buckets = self.buckets.iter_mut().map(|bucket| &mut bucket.rows);
        [&mut self.nulls].into_iter().chain(common).chain(buckets)
    }

    /// Where `key` is among the common values, or else where it would go.
    pub fn find_common(&self, key: &Key) -> Result<usize, usize> {
        self.common.binary_search_by(|common| common.key.cmp(key))
    }

    /// The bucket that holds `key`, or else where a bucket for it would go.
    pub fn find_bucket(&self, key: &Key) -> Result<usize, usize> {
        let at = self.buckets.partition_point(|bucket| bucket.range.high <= *key);
        match self.buckets.get(at) {
            Some(bucket) if bucket.range.low <= *key => Ok(at),
            _ => Err(at),
        }
    }

    pub fn common_in(&self, range: &Interval) -> Range<usize> {
        range.among(&self.common, |common| &common.key)
    }

    /// The buckets that overlap `range`.
    pub fn buckets_in(&self, range: &Interval) -> Range<usize> {
        self.buckets.partition_point(|bucket| bucket.range.high <= range.low)
            ..self.buckets.partition_point(|bucket| bucket.range.low < range.high)
    }

    /// How many values `range` has room for besides its common ones.
    pub fn room(&self, range: &Interval) -> f64 {
        let room = range.room(self.kind);
        if room.is_finite() { room - self.common_in(range).len() as f64 } else { room }
    }

    /// The share of a bucket's rows that lie below `key`.
    ///
    /// Of its d values, the first and the last each hold 1/d of the rows. The rest are assumed to be
    /// spread evenly between them. Where every integer is present, that is the same as counting integers.
    ///
    /// ```text
    /// share = 1/d + (1 − 2/d) · how far through the bucket the key lies
    /// ```
    pub fn share_below(&self, bucket: &Bucket, key: &Key) -> f64 {
        let range = &bucket.range;
        if *key <= range.low || *key >= range.high {
            return f64::from(*key > range.low);
        }
        let before = self.room(&Interval { low: range.low.clone(), high: key.clone() });
        let after = self.room(&Interval { low: key.clone(), high: range.high.clone() });
        if before == 0.0 || after == 0.0 {
            return f64::from(before > 0.0);
        }
        let through = match self.kind.is_discrete() {
            true => (before - 1.0) / (before + after - 2.0).max(1.0),
            false => self.kind.interpolate(range, key),
        };
        let inner = (bucket.distinct.round() - 2.0).max(1.0);
        let through = match self.spread {
            Spread::Continuous => through,
            Spread::Uniform => (through * inner).round() / inner,
            Spread::Point => return 1.0,
            Spread::Even => return through,
        };
        bucket.unit() + (1.0 - 2.0 * bucket.unit()) * through
    }

    /// The share of a bucket's rows that lie in `pieces`, which ascend and all overlap it.
    ///
    /// A query is taken to ask for values that exist, so a piece holds one value at least. Pieces
    /// never hold more than the one range that spans them.
    pub fn share_in(&self, bucket: &Bucket, pieces: &[Interval]) -> f64 {
        let [first, .., last] = pieces else {
            return pieces
                .first()
                .map_or(0.0, |only| self.share_between(bucket, &only.low, &only.high));
        };
        let share = |ends: &mut dyn Iterator<Item = (&Key, &Key)>, low, high| {
            let sum: f64 = ends.map(|(low, high)| self.share_between(bucket, low, high)).sum();
            sum.min(self.share_between(bucket, low, high))
        };
        if first.low <= bucket.range.low && last.high >= bucket.range.high {
            // What `x <> c` leaves out is what `x = c` takes.
            let mut gaps = pieces.windows(2).map(|pair| (&pair[0].high, &pair[1].low));
            return 1.0 - share(&mut gaps, &first.high, &last.low);
        }
        share(&mut pieces.iter().map(|piece| (&piece.low, &piece.high)), &first.low, &last.high)
    }

    fn share_between(&self, bucket: &Bucket, low: &Key, high: &Key) -> f64 {
        let piece = Interval { low: low.clone(), high: high.clone() }.intersect(&bucket.range);
        if self.room(&piece) <= 0.0 {
            return 0.0;
        }
        let least = if self.spread == Spread::Point { 0.0 } else { bucket.unit() };
        (self.share_below(bucket, high) - self.share_below(bucket, low)).max(least)
    }

    /// Parts a bucket in two at `key`, with `share` of its rows and of its values on the left.
    pub fn split(&mut self, index: usize, key: Key, share: f64) {
        let Bucket { range, rows, distinct } = self.buckets[index].clone();
        let left = Interval { low: range.low, high: key.clone() };
        let right = Interval { low: key, high: range.high };
        let halves = [(left, share), (right, 1.0 - share)].map(|(range, share)| Bucket {
            rows: rows * share,
            distinct: (distinct * share).min(self.room(&range)),
            range,
        });
        self.buckets.splice(index..=index, halves);
    }

    /// Makes `key` a common value. It takes one value's share of the bucket that held it, as
    /// `adjust` amends that.
    pub fn promote(&mut self, key: &Key, adjust: impl FnOnce(f64) -> f64) {
        let Err(at) = self.find_common(key) else { return };
        let rows = self.find_bucket(key).map_or(0.0, |index| {
            let room = self.room(&self.buckets[index].range);
            let only = self.buckets.len() == 1;
            let bucket = &mut self.buckets[index];
            // One bucket's distinct count is a guess, but that of the whole column was given.
            let last = room <= 1.0 || (only && bucket.distinct <= 1.0);
            let rows = bucket.rows * if last { 1.0 } else { adjust(bucket.unit()) };
            bucket.rows -= rows;
            bucket.distinct = (bucket.distinct - 1.0).max(1.0).min(room - 1.0);
            rows
        });
        self.common.insert(at, CommonValue { key: key.clone(), rows });
    }

    /// Moves the common values that `keep` refuses into buckets. One that has no place between
    /// other values, such as NaN, stays.
    pub fn demote(&mut self, mut keep: impl FnMut(&CommonValue) -> bool) {
        let mut orphans = Vec::new();
        for common in std::mem::take(&mut self.common) {
            match self.find_bucket(&common.key) {
                _ if keep(&common) || !self.kind.is_finite(&common.key) => self.common.push(common),
                Ok(index) => {
                    self.buckets[index].rows += common.rows;
                    self.buckets[index].distinct += 1.0;
                }
                Err(_) => orphans.push(common.into()),
            }
        }
        self.buckets.append(&mut orphans);
        self.buckets.sort_by(|a, b| a.range.low.cmp(&b.range.low));
    }

    /// Stretches each bucket up to the next, since the values that no cell shows lie somewhere between. The column
    /// has so many `values` in all.
    pub fn fill_gaps(&mut self, values: f64) {
        let common = self.common.iter().map(|common| &common.key);
        let last = common.rev().find(|key| self.kind.is_finite(key)).map(Key::next);
        let bucketed: f64 = self.buckets.iter().map(|bucket| bucket.rows).sum();
        let values_per_row = ((values - self.common.len() as f64) / bucketed).min(1.0);
        let mut next = last.max(self.buckets.last().map(|bucket| bucket.range.high.clone()));
        for bucket in self.buckets.iter_mut().rev() {
            next.replace(bucket.range.low.clone())
                .into_iter()
                .for_each(|it| bucket.range.high = it);
            bucket.distinct = (bucket.rows * values_per_row).max(1.0);
        }
    }

    /// Keeps at most `most` common values: those that are more frequent than all the others.
    pub fn keep_most_common(&mut self, most: usize) {
        if self.common.len() > most {
            let mut counts: Vec<_> = self.common.iter().map(|common| common.rows).collect();
            let cutoff = *counts.select_nth_unstable_by(most, |a, b| b.total_cmp(a)).1;
            self.demote(|common| common.rows > cutoff);
        }
    }

    /// Adds `rows` with the value `key`, or removes them if negative. Returns false if no cell
    /// holds the value. `novelty` is the share of added rows that bring a new value.
    pub fn add(&mut self, key: &Key, rows: f64, novelty: f64) -> bool {
        if let Ok(index) = self.find_common(key) {
            self.common[index].rows = (self.common[index].rows + rows).max(0.0);
        } else if let Ok(index) = self.find_bucket(key) {
            let room = self.room(&self.buckets[index].range);
            let bucket = &mut self.buckets[index];
            bucket.rows = (bucket.rows + rows).max(0.0);
            bucket.distinct =
                (bucket.distinct + rows * novelty).min(bucket.rows).min(room).max(1.0);
        } else {
            return false;
        }
        true
    }
}
