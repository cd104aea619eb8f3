//! The histogram that every one-column kind builds, and how it answers.

use std::ops::{Deref, Range};

use super::cells::Cells;
use crate::types::{ColumnType, Interval, Key, Selectivity, ValueSet};

/// [`Cells`] with their running sums, so that a range costs a few binary searches.
#[derive(Debug, Clone, PartialEq)]
pub struct Histogram {
    cells: Cells,
    /// The rows in all cells before each one, in the order of [`Cells::counts_mut`].
    before: Vec<f64>,
}

impl From<Cells> for Histogram {
    fn from(cells: Cells) -> Self {
        let mut histogram = Self { cells, before: Vec::new() };
        histogram.edit(|_| ());
        histogram
    }
}

impl Deref for Histogram {
    type Target = Cells;

    fn deref(&self) -> &Cells {
        &self.cells
    }
}

impl AsRef<Self> for Histogram {
    fn as_ref(&self) -> &Self {
        self
    }
}

impl Histogram {
    pub fn edit<T>(&mut self, change: impl FnOnce(&mut Cells) -> T) -> T {
        let outcome = change(&mut self.cells);
        self.before.clear();
        self.before.push(0.0);
        let mut sum = 0.0;
        self.before.extend(self.cells.counts_mut().map(|rows| {
            sum += *rows;
            sum
        }));
        // A load starts from far more cells than it keeps.
        self.before.shrink_to(2 * self.before.len());
        outcome
    }

    /// How many cells there are, NULL included.
    pub fn len(&self) -> usize {
        self.before.len() - 1
    }

    pub fn total(&self) -> f64 {
        self.before[self.len()]
    }

    /// The rows that are neither NULL nor a common value.
    pub fn bucketed(&self) -> f64 {
        self.total() - self.before[1 + self.common.len()]
    }

    /// The range from the least value to the greatest, unless there are none.
    pub fn extent(&self) -> Option<Interval> {
        let held = self.common.iter().filter(|common| common.rows > 0.0);
        let mut common = held.map(|common| Interval::point(common.key.clone()));
        let mut buckets = self.buckets.iter().filter(|b| b.rows > 0.0).map(|b| b.range.clone());
        let ends = [
            common.clone().next(),
            common.next_back(),
            buckets.clone().next(),
            buckets.next_back(),
        ];
        ends.into_iter().flatten().reduce(Interval::hull)
    }

    pub fn rows_in(&self, set: &ValueSet) -> f64 {
        self.rows_within(set.intervals()) + if set.has_null() { self.nulls } else { 0.0 }
    }

    /// The rows in intervals that ascend and do not overlap.
    pub fn rows_within(&self, intervals: &[Interval]) -> f64 {
        if let ([only], []) = (intervals, &self.buckets[..]) {
            let common = self.common_in(only);
            return self.before[1 + common.end] - self.before[1 + common.start];
        }
        let mut rows = 0.0;
        self.each_overlap(intervals, |cells, share| {
            rows += share * (self.before[cells.end] - self.before[cells.start]);
        });
        rows
    }

    /// The share of the rows in `range` that lie in `pieces` of it. If it has no rows, its cells
    /// count alike, and if it has no cells the pieces hold nothing.
    pub fn share_of(&self, pieces: &[Interval], range: &Interval) -> f64 {
        let whole = std::slice::from_ref(range);
        if pieces == whole {
            return 1.0;
        }
        let cells = |intervals| {
            let mut count = 0.0;
            self.each_overlap(intervals, |cells, share| count += share * cells.len() as f64);
            count
        };
        match self.rows_within(whole) {
            0.0 => Selectivity::of(cells(pieces), cells(whole)).get(),
            rows => Selectivity::of(self.rows_within(pieces), rows).get(),
        }
    }

    /// How many values lie in `set`, NULL aside.
    pub fn distinct_in(&self, set: &ValueSet) -> f64 {
        let (first_bucket, mut values) = (1 + self.common.len(), 0.0);
        self.each_overlap(set.intervals(), |cells, share| {
            match cells.start.checked_sub(first_bucket) {
                Some(at) => {
                    values += share
                        * self
                            .buckets
                            .iter()
                            .skip(at)
                            .take(cells.len())
                            .map(|bucket| bucket.distinct)
                            .sum::<f64>()
                }
                None => values += cells.len() as f64,
            }
        });
        values
    }

    /// About how many rows an estimate of `set` may be off by. It takes a share s of each bucket, and the last
    /// term is two standard errors of a sampled count:
    ///
    /// ```text
    /// bound = Σ min(s, 1 − s) · the bucket's rows + 2 · √(grain · (estimate + grain))
    /// ```
    pub fn error_bound(&self, set: &ValueSet) -> f64 {
        let mut bound = match self.grain {
            0.0 => 0.0,
            grain => 2.0 * (grain * (self.rows_in(set) + grain)).sqrt(),
        };
        if self.buckets.is_empty() {
            return bound;
        }
        self.each_overlap(set.intervals(), |cells, share| {
            bound += share.min(1.0 - share) * (self.before[cells.end] - self.before[cells.start]);
        });
        bound
    }

    pub fn selectivity(&self, set: &ValueSet) -> Selectivity {
        Selectivity::of(self.rows_in(set), self.total())
    }

    /// The share of each cell that `set` covers, in the order of [`Cells::counts_mut`].
    pub fn overlap(&self, set: &ValueSet) -> Vec<f64> {
        let mut shares = vec![0.0; self.len()];
        shares[0] = set.has_null().into();
        self.each_overlap(set.intervals(), |cells, share| shares[cells].fill(share));
        shares
    }

    /// Visits runs of cells with the share of each that `intervals` cover. No cell comes twice.
    fn each_overlap(&self, intervals: &[Interval], mut visit: impl FnMut(Range<usize>, f64)) {
        let shift = |run: Range<usize>, by: usize| run.start + by..run.end + by;
        let first_bucket = 1 + self.common.len();
        let mut done = 0;
        for (at, interval) in intervals.iter().enumerate() {
            visit(shift(self.common_in(interval), 1), 1.0);
            let run = self.buckets_in(interval);
            let mut whole = run.start.max(done)..run.end;
            done = run.end;
            for index in [whole.next(), whole.next_back()].into_iter().flatten() {
                let bucket = &self.buckets[index];
                let pieces = &intervals[at..];
                let pieces =
                    &pieces[..pieces.partition_point(|piece| piece.low < bucket.range.high)];
                visit(shift(index..index + 1, first_bucket), self.share_in(bucket, pieces));
            }
            if !whole.is_empty() {
                visit(shift(whole, first_bucket), 1.0);
            }
        }
    }

    /// The share of the rows in `set` that pass a test on their value.
    ///
    /// Common values are tested one by one. For the rest, the first values of some hundreds of buckets are a
    /// sample, to which `prior` adds the weight of one more.
    pub fn share_passing(
        &self,
        set: &ValueSet,
        mut passes: impl FnMut(Option<&Key>) -> f64,
        prior: f64,
    ) -> Selectivity {
        const TESTED: usize = 256;
        let overlap = self.overlap(set);
        let (common, buckets) = overlap[1..].split_at(self.common.len());
        let values = self.common.iter().zip(common).filter(|(_, share)| **share > 0.0);
        let mut passing: f64 = values.map(|(c, _)| c.rows * passes(Some(&c.key))).sum();
        if set.has_null() && self.nulls > 0.0 {
            passing += self.nulls * passes(None);
        }
        let (mut bucketed, mut tested, mut hits) = (0.0, 1.0, prior);
        let step = buckets.iter().filter(|share| **share > 0.0).count().div_ceil(TESTED);
        for (at, (bucket, share)) in
            self.buckets.iter().zip(buckets).filter(|(_, share)| **share > 0.0).enumerate()
        {
            bucketed += share * bucket.rows;
            if at % step == 0 && set.contains(Some(&bucket.range.low)) {
                tested += 1.0;
                hits += passes(Some(&bucket.range.low));
            }
        }
        Selectivity::of(passing + bucketed * hits / tested, self.rows_in(set))
    }

    pub fn bytes(&self) -> usize {
        let common = self.common.iter().map(|common| &common.key);
        let ends = self.buckets.iter().flat_map(|bucket| [&bucket.range.low, &bucket.range.high]);
        let text = common.chain(ends).take_while(|_| self.kind == ColumnType::Text);
        size_of::<Self>()
            + size_of_val(&self.before[..])
            + size_of_val(&self.common[..])
            + size_of_val(&self.buckets[..])
            + text.map(Key::heap_bytes).sum::<usize>()
    }
}

#[cfg(test)]
mod tests {
    use super::super::cells::Bucket;
    use super::*;

    /// Buckets of the given first value, last value and rows, in which every integer is present.
    fn given(buckets: &[(i64, i64, f64)]) -> Histogram {
        let buckets = buckets.iter().map(|&(first, last, rows)| Bucket {
            range: between(first, last).intervals()[0].clone(),
            rows,
            distinct: (last - first + 1) as f64,
        });
        Cells { buckets: buckets.collect(), ..Cells::new(ColumnType::Int) }.into()
    }

    fn between(first: i64, last: i64) -> ValueSet {
        let range = Interval { low: Key::Ordinal(first), high: Key::Ordinal(last + 1) };
        ValueSet::of(ColumnType::Int, [range])
    }

    #[track_caller]
    fn check(histogram: &Histogram, (first, last): (i64, i64), expected: f64) {
        let rows = histogram.rows_in(&between(first, last));
        assert!((rows - expected).abs() < 0.005, "{first} to {last}: {rows}, not {expected}");
    }

    #[test]
    fn textbook_equi_width() {
        let sixteen = given(&[(1, 4, 5.0), (5, 8, 19.0), (9, 12, 27.0), (13, 16, 13.0)]);
        check(&sixteen, (5, 5), 19.0 / 4.0);
        check(&sixteen, (8, 16), 44.75);
        let fifteen =
            given(&[(0, 2, 8.0), (3, 5, 4.0), (6, 8, 15.0), (9, 11, 3.0), (12, 14, 15.0)]);
        check(&fifteen, (6, 6), 5.0);
        check(&fifteen, (7, 12), 18.0);
    }

    #[test]
    fn textbook_equi_depth() {
        let histogram = given(&[(1, 7, 16.0), (8, 9, 16.0), (10, 11, 16.0), (12, 16, 16.0)]);
        check(&histogram, (5, 5), 16.0 / 7.0);
        check(&histogram, (6, 16), 52.57);
    }

    #[test]
    fn a_common_value_takes_no_share_of_its_bucket() {
        let mut histogram = given(&[(0, 9, 100.0)]);
        histogram.edit(|cells| cells.promote(&Key::Ordinal(4), |_| 0.55));
        check(&histogram, (4, 4), 55.0);
        check(&histogram, (3, 5), 65.0);
        check(&histogram, (0, 9), 100.0);
    }
}
