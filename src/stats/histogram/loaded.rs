//! The histogram that a load builds, and how it is kept current.
//!
//! Equi-depth buckets split and merge as in Gibbons, Matias and Poosala (1997). Any other kind is
//! rebuilt from the backing sample.

use itertools::Itertools;

use super::cells::{Bucket, Cells, CommonValue};
use super::cumulative::Histogram;
use super::kinds::{self, HistogramKind, PSquare};
use crate::stats::sample::SampleColumn;
use crate::stats::work::Work;
use crate::types::{ColumnType, Interval, Key, ValueSet};

/// A bucket may grow to this multiple of the depth at the last rebuild, or shrink by it: the
/// paper's 2 + γ, with γ = 0.5.
const SLACK: f64 = 2.5;

/// In a split, an even spread counts as this many sampled rows: share = (hits + 4·even) / (all + 4).
/// It steadies the halves of a bucket in which the sample has only a few, and for an even half it is
/// the "plus four" estimate of Agresti and Coull (1998).
const EVEN_SPREAD_WEIGHT: f64 = 4.0;

/// Other kinds than equi-depth are rebuilt once this share of their rows has changed. That is
/// PostgreSQL's default for `autovacuum_analyze_scale_factor`.
const REBUILD_AFTER: f64 = 0.1;

/// Common values, and buckets of some kind for the rest. A column with no more values than
/// it may have common ones has no buckets, and is exact.
#[derive(Debug, Clone, PartialEq)]
pub struct LoadedHistogram {
    pub histogram: Histogram,
    pub design: HistogramKind,
    pub most_buckets: usize,
    pub most_common: usize,
    /// The rows of a bucket at the last rebuild: the paper's N′/β.
    pub depth: f64,
    /// The rows that have come and gone since then.
    pub changed: f64,
}

impl LoadedHistogram {
    pub fn new(
        cells: Cells,
        design: HistogramKind,
        [most_buckets, most_common]: [usize; 2],
        markers: Option<&PSquare>,
    ) -> Self {
        let mut built = Self {
            histogram: cells.into(),
            design,
            most_buckets,
            most_common,
            depth: 0.0,
            changed: 0.0,
        };
        built.pack(markers);
        built
    }

    pub fn design(&self) -> HistogramKind {
        self.design
    }

    pub fn histogram(&self) -> &Histogram {
        &self.histogram
    }

    /// Gives a column that held only NULL its type.
    pub fn set_kind(&mut self, kind: ColumnType) {
        self.histogram.edit(|cells| cells.kind = kind);
    }

    /// Picks the common values, and groups what is left into buckets.
    fn pack(&mut self, markers: Option<&PSquare>) {
        self.histogram.edit(|cells| {
            cells.keep_most_common(self.most_common);
            kinds::build(cells, self.design, self.most_buckets, markers);
            cells.common.shrink_to_fit();
            cells.buckets.shrink_to_fit();
        });
        (self.depth, self.changed) =
            (self.histogram.bucketed() / self.histogram.buckets.len().max(1) as f64, 0.0);
    }

    /// Builds the histogram anew from the sample's values, scaled to the rows that it has.
    fn rebuild(&mut self, sample: &SampleColumn) {
        let kind = self.histogram.kind;
        let values = sample.codes_in(&Interval::ALL);
        let scale = (self.histogram.total() - self.histogram.nulls)
            / f64::from(sample.rows_with(values.clone()));
        if !scale.is_finite() {
            return;
        }
        let unseen =
            (self.histogram.distinct_in(&ValueSet::not_null()) / values.len() as f64).max(1.0);
        let common = values.filter_map(|code| {
            Some(CommonValue {
                key: sample.value(code)?.clone(),
                rows: scale * f64::from(sample.rows_with(code..code + 1)),
            })
        });
        let mut markers = self.design.markers(kind, self.most_buckets);
        markers.iter_mut().for_each(|markers| {
            markers.add(kind, sample.codes().iter().filter_map(|&code| sample.value(code)))
        });
        self.histogram =
            Cells { nulls: self.histogram.nulls, common: common.collect(), ..Cells::new(kind) }
                .into();
        self.pack(markers.as_ref());
        // The sample has missed values, which lie between those that it has.
        self.histogram.edit(|cells| {
            for at in (0..cells.buckets.len()).filter(|_| unseen > 1.0) {
                if let Some(next) = cells.buckets.get(at + 1).map(|next| next.range.low.clone()) {
                    cells.buckets[at].range.high = next;
                }
                cells.buckets[at].distinct =
                    (cells.buckets[at].distinct * unseen).min(cells.room(&cells.buckets[at].range));
            }
        });
    }

    /// Lowers the numbers of buckets and common values until the histogram fits in `bytes`.
    ///
    /// Buckets get two cells in three, since ranges gain more from them. With that, the default does
    /// as well as a compressed histogram of its size, and otherwise it does worse than plain buckets.
    pub fn shrink_to(&mut self, bytes: usize) {
        if self.histogram.bytes() <= bytes {
            return;
        }
        let (finest, mut cells) =
            (self.clone(), self.histogram.len().min(bytes / size_of::<CommonValue>()));
        loop {
            *self = finest.clone();
            self.most_buckets = (cells * 2 / 3).clamp(1, finest.most_buckets);
            self.most_common = cells.saturating_sub(self.most_buckets).min(finest.most_common);
            self.pack(None);
            if self.histogram.bytes() <= bytes || cells <= 1 {
                return;
            }
            cells = (cells * bytes / self.histogram.bytes()).min(cells - 1 - cells / 32);
        }
    }

    /// Adds rows for each key, which ascend, or removes them if the count is negative. `novelty`
    /// is the share of these rows that bring a new value, or take a value's last row.
    pub fn add(&mut self, counts: &[(Key, i64)], nulls: i64, novelty: f64) {
        let exact = self.histogram.buckets.is_empty();
        self.changed += counts.iter().map(|(_, count)| count.abs() as f64).sum::<f64>();
        let depth = self.depth.max(self.histogram.bucketed() / self.most_buckets as f64);
        self.histogram.edit(|cells| {
            cells.nulls = (cells.nulls + nulls as f64).max(0.0);
            let mut newcomers = Vec::new();
            for (at, (key, count)) in counts.iter().enumerate() {
                let rows = *count as f64;
                let frequent = rows >= SLACK * depth && cells.common.len() < self.most_common;
                if frequent && !exact {
                    cells.promote(key, |share| share);
                }
                if cells.add(key, rows, novelty) || rows < 0.0 {
                    continue;
                }
                let newcomer = CommonValue { key: key.clone(), rows };
                if exact || !cells.kind.is_finite(key) {
                    newcomers.push(newcomer);
                } else {
                    place_outside(cells, newcomer, counts.get(at + 1).map(|next| &next.0), depth);
                }
            }
            cells.common.retain(|common| common.rows > 0.0);
            cells.buckets.retain(|bucket| bucket.rows > 0.0);
            cells.common.append(&mut newcomers);
            cells.common.sort_by(|a, b| a.key.cmp(&b.key));
        });
        // A kind that lists values of its own may have as many again as it has buckets.
        let listed = if self.design.is_equi_depth() { 0 } else { self.most_buckets };
        if exact && self.histogram.common.len() > self.most_common + listed {
            self.pack(None);
        }
    }

    /// Splits the buckets that have grown too deep and merges those that have run low. If no pair
    /// can merge to pay for a split, the whole is rebuilt.
    pub fn maintain(&mut self, sample: &SampleColumn) -> Work {
        if !self.design.is_equi_depth() {
            let due = self.changed > REBUILD_AFTER * self.histogram.total()
                && !self.histogram.buckets.is_empty();
            if due {
                self.rebuild(sample);
            }
            return Work { rebuilds: due.into(), ..Work::default() };
        }
        let (high, low) = ((SLACK * self.depth).ceil(), (self.depth / SLACK).floor());
        let mut editor = Editor { sample, work: Work::default() };
        let balanced = self.histogram.edit(|cells| {
            editor.split_all(cells, high);
            for _ in 0..cells.buckets.len() {
                let Some(at) = cells.buckets.iter().position(|bucket| bucket.rows <= low) else {
                    break;
                };
                let Some(pair) = lightest_pair(cells, at.saturating_sub(1)..at + 1, high) else {
                    break;
                };
                editor.merge(cells, pair);
                let fullest =
                    cells.buckets.iter().position_max_by(|a, b| a.rows.total_cmp(&b.rows));
                if let Some(at) = fullest.filter(|&at| cells.buckets[at].rows > self.depth) {
                    editor.split(cells, at);
                }
            }
            while cells.buckets.len() > self.most_buckets {
                let Some(pair) = lightest_pair(cells, 0..cells.buckets.len(), high) else {
                    return false;
                };
                editor.merge(cells, pair);
            }
            true
        });
        if !balanced {
            // The counts of the old buckets are exact, so the sample only parts each of them.
            let depth = self.histogram.bucketed() / self.most_buckets as f64;
            let work = editor.work;
            self.histogram.edit(|cells| editor.split_all(cells, depth));
            editor.work = Work { rebuilds: 1, ..work };
        }
        if !balanced || self.histogram.common.len() > self.most_common {
            self.pack(None);
        }
        editor.work
    }
}

/// Places a value that no bucket holds: in a neighbour that has room, or else in a new bucket.
/// Rows that arrive in order, as by time, thus fill bucket after bucket with exact counts.
fn place_outside(cells: &mut Cells, value: CommonValue, following: Option<&Key>, depth: f64) {
    let (Ok(at) | Err(at)) = cells.find_bucket(&value.key);
    let mut point = Bucket::from(value);
    let (before, after) = cells.buckets.split_at_mut(at);
    match (before.last_mut(), after.first_mut()) {
        (Some(left), _) if left.rows < depth => left.absorb(point),
        (_, Some(right))
            if right.rows < depth && following.is_none_or(|key| *key >= right.range.low) =>
        {
            point.absorb(right.clone());
            *right = point;
        }
        _ => cells.buckets.insert(at, point),
    }
}

/// The first bucket of the lightest pair that starts `among` these, if its rows are below `limit`.
fn lightest_pair(cells: &Cells, among: std::ops::Range<usize>, limit: f64) -> Option<usize> {
    let sums =
        among.filter_map(|at| Some((at, cells.buckets[at].rows + cells.buckets.get(at + 1)?.rows)));
    sums.min_by(|a, b| a.1.total_cmp(&b.1)).filter(|&(_, sum)| sum < limit).map(|(at, _)| at)
}

/// Splits and merges buckets by the evidence of the sample, and counts the work.
struct Editor<'a> {
    sample: &'a SampleColumn,
    work: Work,
}

impl Editor<'_> {
    fn merge(&mut self, cells: &mut Cells, at: usize) {
        let next = cells.buckets.remove(at + 1);
        cells.buckets[at].absorb(next);
        self.work.merges += 1;
    }

    fn split_all(&mut self, cells: &mut Cells, limit: f64) {
        let mut at = 0;
        while let Some(bucket) = cells.buckets.get(at) {
            if bucket.rows < limit || !self.split(cells, at) {
                at += 1;
            }
        }
    }

    /// Splits a bucket at its median in the sample. A median that is most of the bucket becomes a
    /// common value instead. Returns false if the sample has too little to go by.
    fn split(&mut self, cells: &mut Cells, at: usize) -> bool {
        let bucket = &cells.buckets[at];
        let values = (self.sample.codes_in(&bucket.range))
            .filter_map(|code| {
                Some((self.sample.value(code)?, f64::from(self.sample.rows_with(code..code + 1))))
            })
            .filter(|(key, _)| cells.find_common(key).is_err())
            .collect_vec();
        let total: f64 = values.iter().map(|(_, hits)| hits).sum();
        let mut below = 0.0;
        let median = values.iter().find(|(_, hits)| {
            below += hits;
            below > total / 2.0
        });
        let Some(&(median, hits)) = median else { return false };
        let steadied = |hits: f64, even: f64| {
            (hits + EVEN_SPREAD_WEIGHT * even) / (total + EVEN_SPREAD_WEIGHT)
        };
        let left = Interval { low: bucket.range.low.clone(), high: median.clone() };
        if hits > EVEN_SPREAD_WEIGHT && hits >= total / 2.0 {
            cells.promote(median, |even| steadied(hits, even));
        } else if values.len() > 1 && !left.is_empty() && cells.room(&left) > 0.0 {
            let share = steadied(below - hits, cells.share_below(bucket, median));
            cells.split(at, median.clone(), share);
        } else {
            return false;
        }
        self.work.splits += 1;
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cells(first: i64, frequencies: &[u8]) -> Cells {
        let values = (first..).zip(frequencies).filter(|(_, rows)| **rows > 0);
        let common =
            values.map(|(n, &rows)| CommonValue { key: Key::Ordinal(n), rows: rows.into() });
        Cells { common: common.collect(), ..Cells::new(ColumnType::Int) }
    }

    #[test]
    fn textbook_buckets() {
        let built = LoadedHistogram::new(
            cells(1, &[1, 2, 2, 0, 1, 6, 4, 8, 8, 9, 7, 3, 3, 5, 3, 2]),
            HistogramKind::DEFAULT,
            [4, 0],
            None,
        );
        let buckets = built.histogram.buckets.iter();
        let found = buckets.map(|b| (b.range.low.ordinal(), b.range.high.ordinal() - 1, b.rows));
        assert_eq!(
            found.collect_vec(),
            [(1, 7, 16.0), (8, 9, 16.0), (10, 11, 16.0), (12, 16, 16.0)]
        );
    }

    #[test]
    fn textbook_common_values() {
        let built = LoadedHistogram::new(
            cells(0, &[2, 3, 3, 1, 2, 1, 8, 3, 4, 2, 0, 1, 2, 4, 9]),
            HistogramKind::DEFAULT,
            [3, 2],
            None,
        );
        let six = ValueSet::of(ColumnType::Int, [Interval::point(Key::Ordinal(6))]);
        assert_eq!(built.histogram.rows_in(&six), 8.0);
        assert_eq!((built.histogram.common.len(), built.histogram.buckets.len()), (2, 3));
    }
}
