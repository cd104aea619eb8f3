//! ST-histograms (Aboulnaga and Chaudhuri, 1999): one column's shape, learnt from feedback alone.

use itertools::Itertools;

use super::cells::{Bucket, Cells, CommonValue, Spread};
use super::counts::Counts;
use super::cumulative::Histogram;
use crate::stats::column_stats::ColumnStats;
use crate::stats::joint::Axis;
use crate::stats::work::Work;
use crate::types::{ColumnType, Interval, Key, ValueSet};

/// Neighbours merge if that misplaces at most this share of the rows: the paper's m.
const MERGE_THRESHOLD: f64 = 0.000_25;

/// Nor may a merge misplace more than this share of the smaller one. The paper measures absolute
/// error, but a planner minds a factor in a thin tail as much as anywhere. Empirical: ±4 %.
const MERGE_TOLERANCE: f64 = 0.05;

/// The share of the buckets, the fullest, that receive those freed by merging: the paper's s.
const SPLIT_SHARE: f64 = 0.1;

/// When rows are added, each cell counts as holding at least this share of an average one's, so
/// that an emptied cell can recover. Empirical: ±1 %.
const RECOVERY: f64 = 1e-4;

/// The share of NULLs that a blind start assumes. It must be above zero for feedback to raise it.
const ASSUMED_NULLS: f64 = 0.005;

/// The values that a blind start assumes where it has no range to count them in: PostgreSQL's default.
pub(super) const ASSUMED_DISTINCT: f64 = 200.0;

/// A query's constants open cells only if it has at most this many ranges, of at most this many
/// bytes each. A long IN list says little about any one of its values.
const MOST_RANGES: usize = 32;
const LONGEST_KEY: usize = 256;

/// A histogram whose buckets cover the column's whole domain, with empty ones past the known ends.
#[derive(Debug, Clone, PartialEq)]
pub struct SelfTuning {
    pub histogram: Histogram,
    /// Where the profile, the load and reported inserts put the values.
    pub known: Interval,
    /// The number of buckets that restructuring keeps to. Feedback may add as many again.
    pub most_buckets: usize,
    /// The size past which feedback opens no more cells.
    pub most_bytes: usize,
    /// The size as it stood at the start or at the last restructuring, plus what has been opened.
    pub bytes: usize,
}

impl SelfTuning {
    /// A uniform start. It may grow by `spare_bytes`.
    pub fn blind(
        kind: ColumnType,
        stats: &ColumnStats,
        rows: f64,
        buckets: usize,
        spare_bytes: usize,
    ) -> Self {
        let rows = rows.max(1.0);
        let nulls = rows * stats.null_share.unwrap_or(ASSUMED_NULLS);
        // Where even the number of values is a guess, none can be placed at a bucket's ends.
        let is_dense = kind == ColumnType::Float && stats.distinct.is_none();
        let spread = if is_dense { Spread::Even } else { Spread::Continuous };
        let mut cells = Cells { nulls, spread, ..Cells::new(kind) };
        let range = stats.extent.clone();
        let counted = kind.is_discrete() && stats.is_bounded(kind);
        let distinct = stats
            .distinct
            .unwrap_or(if counted { rows } else { ASSUMED_DISTINCT })
            .min(cells.room(&range));
        cells.buckets.push(Bucket { range: range.clone(), rows: rows - nulls, distinct });
        Self::start(cells, range, buckets, spare_bytes)
    }

    /// A start from a loaded histogram. It may grow by `spare_bytes`.
    pub fn copy(loaded: &Histogram, buckets: usize, spare_bytes: usize) -> Self {
        let mut cells = Cells { spread: Spread::Continuous, ..Cells::clone(loaded) };
        let known = loaded.extent().unwrap_or_else(|| cells.kind.domain());
        let lows =
            cells.buckets.iter().skip(1).map(|bucket| bucket.range.low.clone()).collect_vec();
        cells.buckets.iter_mut().zip(lows).for_each(|(bucket, next)| bucket.range.high = next);
        Self::start(cells, known, buckets, spare_bytes)
    }

    fn start(mut cells: Cells, known: Interval, most_buckets: usize, spare_bytes: usize) -> Self {
        let distinct =
            cells.common.len() as f64 + cells.buckets.iter().map(|b| b.distinct).sum::<f64>();
        let domain = cells.kind.domain();
        let held = cells.buckets.first().zip(cells.buckets.last());
        let (low, high) =
            held.map_or((&known.high, &known.high), |(a, b)| (&a.range.low, &b.range.high));
        let empty = |(low, high): (&Key, &Key)| {
            let range = Interval { low: low.clone(), high: high.clone() };
            (!range.is_empty()).then(|| Bucket {
                rows: 0.0,
                distinct: distinct.min(cells.room(&range)),
                range,
            })
        };
        let below = [(&domain.low, &known.low), (&known.low, low)].map(empty);
        let above = [(high, &known.high), (&known.high, &domain.high)].map(empty);
        cells.buckets.splice(..0, below.into_iter().flatten());
        cells.buckets.extend(above.into_iter().flatten());
        let histogram = Histogram::from(cells);
        let bytes = histogram.bytes();
        Self { histogram, known, most_buckets, most_bytes: bytes + spare_bytes, bytes }
    }

    pub fn histogram(&self) -> &Histogram {
        &self.histogram
    }

    fn unknown(&self) -> ValueSet {
        ValueSet::of(self.histogram.kind, [self.known.clone()]).complement().with_null(false)
    }

    /// The rows that feedback has found past the known ends. They are taken to be new.
    pub fn beyond(&self) -> f64 {
        self.histogram.rows_in(&self.unknown())
    }

    /// Gives each value that `set` names a cell of its own, and splits buckets where its ranges end.
    /// An error then lands only on the values that were asked for.
    pub fn open(&mut self, set: &ValueSet) {
        if set.intervals().len() > MOST_RANGES {
            return;
        }
        let kind = self.histogram.kind;
        let excluded = set.complement();
        let named =
            if excluded.ranges(kind).all(|range| range.is_point()) { &excluded } else { set };
        for range in named.ranges(kind) {
            if range.is_point() {
                self.name(&range.low);
            } else {
                self.cut(&range.low);
                self.cut(&range.high);
            }
        }
    }

    /// Takes room for one more cell at `key`, if there is any.
    fn reserve(&mut self, key: &Key) -> bool {
        let cost = size_of::<Bucket>() + size_of::<f64>() + 2 * key.heap_bytes();
        let fits = key.heap_bytes() <= LONGEST_KEY && self.bytes + cost <= self.most_bytes;
        self.bytes += if fits { cost } else { 0 };
        fits
    }

    fn name(&mut self, key: &Key) {
        if self.histogram.find_common(key).is_err() && self.reserve(key) {
            self.histogram.edit(|cells| match cells.kind {
                ColumnType::Text => name_text(cells, key),
                _ => cells.promote(key, |share| share),
            });
        }
    }

    fn cut(&mut self, key: &Key) {
        let Ok(at) = self.histogram.find_bucket(key) else { return };
        let crowded = self.histogram.buckets.len() >= 2 * self.most_buckets + 4;
        if self.histogram.buckets[at].range.low != *key && !crowded && self.reserve(key) {
            self.histogram.edit(|cells| {
                cells.split(at, key.clone(), even_share(cells, &cells.buckets[at], key))
            });
        }
    }

    /// Adds `error` rows to the cells of `set`, each by its share of the estimate: the paper's
    /// refinement. A cell has r rows and a small floor f, and the set covers a share s of it.
    ///
    /// ```text
    /// rᵢ ← rᵢ + error · sᵢ(rᵢ + fᵢ) / Σⱼ sⱼ(rⱼ + fⱼ)
    /// ```
    pub fn spread(&mut self, set: &ValueSet, error: f64) {
        let overlap = self.histogram.overlap(set);
        let mut floors = self.floors(if error > 0.0 { RECOVERY } else { 0.0 });
        let covered = self.histogram.rows_in(set);
        let mut weight = covered + dot(&floors, &overlap);
        if weight <= 0.0 && error > 0.0 {
            floors.fill(1.0);
            weight = dot(&floors, &overlap);
        }
        if weight > 0.0 {
            self.histogram.edit(|cells| {
                for ((rows, share), floor) in cells.counts_mut().zip(overlap).zip(floors) {
                    *rows = (*rows + error * share * (*rows + floor) / weight).max(0.0);
                }
            });
        }
    }

    /// What each cell counts as holding on top of its rows. A bucket that is open at one end, or
    /// that has no room, gets nothing: every `x > c` would else feed the empty space up there.
    fn floors(&self, share: f64) -> Vec<f64> {
        let cells = &self.histogram;
        let floor = share * cells.total().max(1.0) / cells.len() as f64;
        let mut floors = vec![floor; cells.len()];
        for (bucket, floor) in cells.buckets.iter().zip(&mut floors[1 + cells.common.len()..]) {
            if bucket.distinct <= 0.0 || is_open_ended(cells.kind, bucket) {
                *floor = 0.0;
            }
        }
        floors
    }

    /// Brings the total to `rows` by scaling the free cells: those that lie neither in `held` nor past
    /// the known ends. If those cannot make up the difference, every cell is scaled.
    ///
    /// ```text
    /// scale = (rows − fixed) / free
    /// ```
    pub fn rescale(&mut self, held: &ValueSet, rows: f64) {
        /// The others keep this much at least, so that their shape is not lost.
        const LEAST_SCALE: f64 = 0.05;
        let rows = rows.max(1.0);
        let total = self.histogram.total();
        if (total - rows).abs() <= 1e-9 * rows {
            return;
        }
        let held = ValueSet::union([held.clone(), self.unknown()]);
        let (fixed, overlap) = (self.histogram.rows_in(&held), self.histogram.overlap(&held));
        let free = total - fixed;
        let scale =
            if free > 1e-12 * total { ((rows - fixed) / free).max(LEAST_SCALE) } else { 1.0 };
        let rest = rows / (fixed + scale * free).max(f64::MIN_POSITIVE * rows);
        self.histogram.edit(|cells| {
            for (rows, share) in cells.counts_mut().zip(overlap) {
                *rows *= (share + (1.0 - share) * scale) * rest;
            }
            follow_rows(cells);
        });
    }

    /// Scales the cells of each bin, so that it holds its share of the table's `rows`.
    pub fn reshape(&mut self, axis: &Axis, shares: &[f32], rows: f64) {
        let ranges = (1..axis.len()).map(|bin| axis.range(bin)).collect_vec();
        ranges.iter().for_each(|range| self.cut(&range.low));
        self.histogram.edit(|cells| cells.nulls = f64::from(shares[0]) * rows);
        for (range, &share) in ranges.into_iter().zip(&shares[1..]) {
            let set = ValueSet::of(self.histogram.kind, [range]);
            self.spread(&set, f64::from(share) * rows - self.histogram.rows_in(&set));
        }
        self.histogram.edit(follow_rows);
    }

    /// Adjusts the counts for rows that were reported to come or go.
    pub fn add(&mut self, counts: &Counts) {
        let known = self.known.low.clone()..self.known.high.clone();
        let arrivals = counts.values.iter().filter(|(_, count)| *count > 0).map(|(key, _)| key);
        if let Some((least, greatest)) = arrivals.minmax().into_option() {
            let (low, high) =
                (least.min(&self.known.low).clone(), greatest.next().max(self.known.high.clone()));
            self.known = Interval { low, high };
            self.open(&ValueSet::of(self.histogram.kind, [self.known.clone()]));
        }
        self.histogram.edit(|cells| {
            cells.nulls = (cells.nulls + counts.nulls as f64).max(0.0);
            for (key, count) in &counts.values {
                // The rows of a value past the known ends bring one new value between them.
                let is_new = *count > 0 && !known.contains(key);
                cells.add(key, *count as f64, if is_new { 1.0 / *count as f64 } else { 0.0 });
            }
        });
    }

    /// Merges neighbours that are alike, and more if there are too many, and gives the freed
    /// buckets to the fullest.
    pub fn restructure(&mut self) -> Work {
        let threshold = MERGE_THRESHOLD * self.histogram.total();
        let room = self.most_bytes * 3 / 4;
        let crowded = self.histogram.bytes() > room;
        let most = self.most_buckets.min(room / 2 / size_of::<Bucket>()).max(1) + 4;
        let work = self.histogram.edit(|cells| {
            if crowded {
                forget_plain_values(cells);
            }
            let before = cells.buckets.len();
            let mut tolerance = 1.0;
            merge_alike(cells, &self.known, threshold, tolerance);
            while cells.buckets.len() > most && tolerance < f64::MAX.sqrt() {
                tolerance *= 1.5;
                merge_alike(cells, &self.known, threshold, tolerance);
            }
            let merges = before - cells.buckets.len();
            let splits = split_fullest(cells, merges.min(most.saturating_sub(cells.buckets.len())));
            Work { merges: merges as u64, splits: splits as u64, ..Work::default() }
        });
        self.bytes = self.histogram.bytes();
        work
    }
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// Text always has a first and a last character to interpolate between.
fn is_open_ended(kind: ColumnType, bucket: &Bucket) -> bool {
    let domain = kind.domain();
    !matches!(kind, ColumnType::Bool | ColumnType::Text)
        && (bucket.range.low == domain.low || bucket.range.high == domain.high)
}

/// The share of a bucket below `key` if it is even. An open end gives no scale, so that is half.
fn even_share(cells: &Cells, bucket: &Bucket, key: &Key) -> f64 {
    let even = if is_open_ended(cells.kind, bucket) { 0.5 } else { cells.share_below(bucket, key) };
    if cells.kind != ColumnType::Text {
        return even;
    }
    // Text is never even over all that could be spelt. The values that are known say more.
    let named = cells.common_in(&bucket.range);
    let below = cells.common_in(&Interval { low: bucket.range.low.clone(), high: key.clone() });
    (below.len() as f64 + even.clamp(0.1, 0.9)) / (named.len() + 1) as f64
}

/// Nothing says where a column's text values lie, except where others have turned up. So a new one
/// takes an average value's rows from all buckets, and its own bucket draws some from the others.
fn name_text(cells: &mut Cells, key: &Key) {
    let (Err(at), Ok(home)) = (cells.find_common(key), cells.find_bucket(key)) else { return };
    let held = || cells.buckets.iter().filter(|bucket| bucket.rows > 0.0);
    let (rows, distinct) =
        held().fold((0.0, 0.0), |sum, bucket| (sum.0 + bucket.rows, sum.1 + bucket.distinct));
    let taken = 1.0 / f64::max(distinct, 1.0);
    let drawn = (1.0 - taken) / (cells.common.len() + 2) as f64;
    for bucket in cells.buckets.iter_mut().filter(|bucket| bucket.rows > 0.0) {
        (bucket.rows, bucket.distinct) =
            (bucket.rows * (1.0 - taken - drawn), bucket.distinct * (1.0 - taken - drawn));
    }
    if cells.buckets[home].rows == 0.0 {
        cells.buckets[home].distinct = 0.0;
    }
    cells.buckets[home].rows += rows * drawn;
    cells.buckets[home].distinct += distinct * drawn;
    cells.common.insert(at, CommonValue { key: key.clone(), rows: rows * taken });
}

/// Where the room in a range says nothing of how many values it holds, they go with the rows.
fn follow_rows(cells: &mut Cells) {
    let held = || cells.buckets.iter().filter(|bucket| bucket.rows > 0.0);
    let per_row = held().map(|b| b.distinct).sum::<f64>() / held().map(|b| b.rows).sum::<f64>();
    if !cells.kind.is_discrete() && per_row.is_finite() {
        let held = cells.buckets.iter_mut().filter(|bucket| bucket.rows > 0.0);
        held.for_each(|bucket| bucket.distinct = bucket.rows * per_row);
    }
}

/// Returns to their buckets the quarter of the common values that differ least from the mean.
fn forget_plain_values(cells: &mut Cells) {
    let mean =
        cells.common.iter().map(|common| common.rows).sum::<f64>() / cells.common.len() as f64;
    let deviation = |common: &CommonValue| (common.rows - mean).abs();
    let ranked = cells.common.iter().map(deviation).sorted_by(f64::total_cmp);
    if let Some(cutoff) = ranked.into_iter().nth(cells.common.len() / 4) {
        cells.demote(|common| deviation(common) > cutoff);
    }
}

/// Merges each run of neighbours of about the same density. The known ends stay boundaries.
fn merge_alike(cells: &mut Cells, known: &Interval, threshold: f64, tolerance: f64) {
    let mut merged: Vec<Bucket> = Vec::new();
    // What the merges within the current run have misplaced so far.
    let mut misplaced = 0.0;
    for next in std::mem::take(&mut cells.buckets) {
        let seam = next.range.low.clone();
        if let Some(last) = merged.last_mut().filter(|_| seam != known.low && seam != known.high) {
            let mut both = last.clone();
            both.absorb(next.clone());
            misplaced += (last.rows - both.rows * cells.share_below(&both, &seam)).abs();
            let allowed = threshold.min(MERGE_TOLERANCE * (last.rows.min(next.rows) + 1.0));
            let open = is_open_ended(cells.kind, &both) && both.rows > 0.0 && tolerance == 1.0;
            if misplaced <= tolerance * allowed && !open {
                *last = both;
                continue;
            }
        }
        misplaced = 0.0;
        merged.push(next);
    }
    cells.buckets = merged;
}

/// Shares `spare` buckets among the fullest in proportion to their rows, and returns how many were
/// used. Each is parted evenly, which changes no estimate until feedback tells the parts apart.
fn split_fullest(cells: &mut Cells, spare: usize) -> usize {
    let count = (SPLIT_SHARE * cells.buckets.len() as f64).ceil() as usize;
    let rows = |at: &usize| cells.buckets[*at].rows;
    let divisible = cells.buckets.iter().positions(|bucket| {
        cells.kind != ColumnType::Text
            && !is_open_ended(cells.kind, bucket)
            && bucket.distinct >= 4.0
    });
    let fullest = divisible.sorted_by(|a, b| rows(b).total_cmp(&rows(a))).take(count).collect_vec();
    let total: f64 = fullest.iter().map(rows).sum();
    let before = cells.buckets.len();
    for at in fullest.into_iter().sorted().rev() {
        let Bucket { range, rows, distinct } = cells.buckets[at].clone();
        let parts = 1 + (spare as f64 * rows / total).min(distinct / 2.0 - 1.0) as usize;
        for part in (1..parts).rev() {
            let key = cells.kind.key_at(&range, part as f64 / parts as f64);
            let bucket = &cells.buckets[at];
            if key > bucket.range.low && key < bucket.range.high {
                cells.split(at, key.clone(), cells.share_below(bucket, &key));
            }
        }
    }
    cells.buckets.len() - before
}
