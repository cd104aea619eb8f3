//! Builds each kind from a column's finest cells.

use itertools::Itertools;

use super::kind::{HistogramKind, Rule};
use super::p_square::PSquare;
use super::v_optimal;
use crate::stats::histogram::cells::{Bucket, Cells, CommonValue};
use crate::types::{ColumnType, Interval, Key};

/// Groups the buckets of `cells`, each a value or a thin range, into at most `most`. A value that
/// the kind keeps on its own counts as one. `markers` are those of P², if it has seen the rows.
pub fn build(cells: &mut Cells, kind: HistogramKind, most: usize, markers: Option<&PSquare>) {
    cells.spread = kind.spread;
    let Some(extent) =
        cells.buckets.iter().map(|bucket| bucket.range.clone()).reduce(Interval::hull)
    else {
        return;
    };
    let source = sources(cells, &extent, kind.on_area);
    let is_text = cells.kind == ColumnType::Text;
    match (kind.rule, markers) {
        (Rule::Trivial, _) => group(cells, |_| 0),
        (Rule::EquiWidth, _) => {
            let slots = cells
                .buckets
                .iter()
                .map(|bucket| slot(cells.kind, &extent, &bucket.range.low, most))
                .collect_vec();
            group(cells, |at| slots[at]);
        }
        (Rule::Compressed, _) => {
            let depth = source.iter().sum::<f64>() / most as f64;
            let singled = single_out(cells, &source, most - 1, |value| value > depth);
            group_by_depth(cells, most - singled);
        }
        (Rule::EndBiased, _) => {
            single_out(cells, &source, most - 1, |_| true);
            group(cells, |_| 0);
        }
        (Rule::MaxDiff | Rule::VOptimal, _) => {
            let mut order = (0..source.len()).collect_vec();
            if kind.by_frequency {
                order.sort_by(|&a, &b| cells.buckets[a].rows.total_cmp(&cells.buckets[b].rows));
            }
            let sorted = order.iter().map(|&at| source[at]).collect_vec();
            let starts = if kind.rule == Rule::MaxDiff {
                largest_differences(&sorted, most)
            } else {
                v_optimal::starts(&sorted, most)
            };
            match kind.by_frequency {
                true => group_serially(cells, &order, &starts),
                false => group(cells, |at| starts.partition_point(|&start| start <= at)),
            }
        }
        (Rule::PSquare, Some(markers)) => {
            let cuts = markers.cuts(cells.kind);
            lay_out(cells, &extent, cuts, |range| markers.share_in(range));
        }
        (Rule::Normal, _) if !is_text => normal(cells, &extent, most),
        // Text has no distances for markers to move over, and no mean.
        (Rule::EquiDepth | Rule::PSquare | Rule::Normal, _) => group_by_depth(cells, most),
    }
}

/// Each bucket's frequency, or its area. The last is as wide as the mean.
fn sources(cells: &Cells, extent: &Interval, on_area: bool) -> Vec<f64> {
    let places =
        cells.buckets.iter().map(|bucket| cells.kind.interpolate(extent, &bucket.range.low));
    let gaps = places
        .tuple_windows()
        .map(|(here, next)| next - here)
        .chain([1.0 / cells.buckets.len() as f64]);
    cells
        .buckets
        .iter()
        .zip(gaps)
        .map(
            |(bucket, gap)| {
                if on_area { bucket.rows * gap } else { bucket.rows / bucket.distinct.max(1.0) }
            },
        )
        .collect()
}

/// Which of `slots` equal parts of the extent holds a key.
fn slot(kind: ColumnType, extent: &Interval, key: &Key, slots: usize) -> usize {
    match kind.is_discrete() {
        true => ((key.ordinal() - extent.low.ordinal()) * slots as i128 / extent.width()) as usize,
        false => ((kind.interpolate(extent, key) * slots as f64) as usize).min(slots - 1),
    }
}

/// Merges each run of buckets that have the same label.
fn group(cells: &mut Cells, label: impl Fn(usize) -> usize) {
    for (at, bucket) in std::mem::take(&mut cells.buckets).into_iter().enumerate() {
        match cells.buckets.last_mut() {
            Some(open) if label(at - 1) == label(at) => open.absorb(bucket),
            _ => cells.buckets.push(bucket),
        }
    }
}

/// Merges the buckets into at most `most` of about equal depth.
fn group_by_depth(cells: &mut Cells, most: usize) {
    let (mut left, mut target): (f64, _) =
        (cells.buckets.iter().map(|bucket| bucket.rows).sum(), 0.0);
    for piece in std::mem::take(&mut cells.buckets) {
        let (rows, to_come) = (piece.rows, most - cells.buckets.len());
        match cells.buckets.last_mut() {
            Some(open) if open.rows + rows / 2.0 <= target || to_come == 0 => open.absorb(piece),
            _ => {
                target = left / to_come as f64;
                cells.buckets.push(piece);
            }
        }
        left -= rows;
    }
}

/// Makes common values of the buckets for which `rows` gives a count.
fn promote(cells: &mut Cells, rows: impl Fn(usize, &Bucket) -> Option<f64>) {
    for (at, bucket) in std::mem::take(&mut cells.buckets).into_iter().enumerate() {
        match rows(at, &bucket) {
            Some(rows) => cells.common.push(CommonValue { key: bucket.range.low, rows }),
            None => cells.buckets.push(bucket),
        }
    }
    cells.common.sort_by(|a, b| a.key.cmp(&b.key));
}

/// Keeps on their own up to `most` values of the greatest `source` that are `wanted`. Returns how many.
fn single_out(
    cells: &mut Cells,
    source: &[f64],
    most: usize,
    wanted: impl Fn(f64) -> bool,
) -> usize {
    let candidates =
        (0..source.len()).filter(|&at| cells.buckets[at].range.is_point() && wanted(source[at]));
    let chosen = candidates
        .k_largest_by(most, |&a, &b| source[a].total_cmp(&source[b]).then(b.cmp(&a)))
        .sorted()
        .collect_vec();
    promote(cells, |at, bucket| chosen.binary_search(&at).is_ok().then_some(bucket.rows));
    chosen.len()
}

/// Where buckets start, after the first: at the largest steps between neighbours.
fn largest_differences(values: &[f64], most: usize) -> Vec<usize> {
    let step = |at: usize| (values[at] - values[at - 1]).abs();
    (1..values.len())
        .k_largest_by(most - 1, |&a, &b| step(a).total_cmp(&step(b)).then(b.cmp(&a)))
        .sorted()
        .collect()
}

/// Groups of values of like frequency. Those of the largest group share one bucket, and the others
/// must be listed, each with its group's mean.
fn group_serially(cells: &mut Cells, order: &[usize], starts: &[usize]) {
    let ends = [0].into_iter().chain(starts.iter().copied()).chain([order.len()]);
    let groups = ends
        .tuple_windows()
        .map(|(start, end)| &order[start..end])
        .sorted_by_key(|group| group.len());
    let mut means = vec![None; order.len()];
    for group in groups.rev().skip(1) {
        let points = group.iter().filter(|&&at| cells.buckets[at].range.is_point()).collect_vec();
        let mean =
            points.iter().map(|&&at| cells.buckets[at].rows).sum::<f64>() / points.len() as f64;
        points.into_iter().for_each(|&at| means[at] = Some(mean));
    }
    promote(cells, |at, _| means[at]);
    group(cells, |_| 0);
}

/// Replaces the buckets by those between `cuts`, which share the rows as `weight` says.
fn lay_out(
    cells: &mut Cells,
    extent: &Interval,
    cuts: Vec<Key>,
    weight: impl Fn(&Interval) -> f64,
) {
    let (rows, distinct) = cells
        .buckets
        .iter()
        .fold((0.0, 0.0), |sum, bucket| (sum.0 + bucket.rows, sum.1 + bucket.distinct));
    let inner =
        cuts.into_iter().filter(|cut| extent.low < *cut && *cut < extent.high).sorted().dedup();
    let ends = [extent.low.clone()].into_iter().chain(inner).chain([extent.high.clone()]);
    let ranges = ends
        .tuple_windows()
        .map(|(low, high)| Interval { low, high })
        .filter(|range| cells.room(range) > 0.0);
    let weighed = ranges.map(|range| (weight(&range).max(f64::MIN_POSITIVE), range)).collect_vec();
    let total: f64 = weighed.iter().map(|(weight, _)| weight).sum();
    let bucket = |(weight, range): (f64, Interval)| {
        let share = weight / total;
        Bucket {
            rows: rows * share,
            distinct: (distinct * share).clamp(1.0, cells.room(&range)),
            range,
        }
    };
    cells.buckets = weighed.into_iter().map(bucket).collect();
}

/// The normal distribution of the same mean and variance, cut off at the ends of the column.
fn normal(cells: &mut Cells, extent: &Interval, most: usize) {
    /// The density is summed over this many points of each bucket.
    const POINTS: u32 = 16;
    let kind = cells.kind;
    let ends =
        |range: &Interval| [&range.low, &range.high].map(|key| kind.interpolate(extent, key));
    let total: f64 = cells.buckets.iter().map(|bucket| bucket.rows).sum();
    let moment = |of: &dyn Fn(f64) -> f64| {
        cells
            .buckets
            .iter()
            .map(|b| b.rows * of(ends(&b.range).iter().sum::<f64>() / 2.0))
            .sum::<f64>()
            / total
    };
    let mean = moment(&|place| place);
    let variance =
        moment(&|place| (place - mean).powi(2)).max((most as f64 * f64::from(POINTS)).powi(-2));
    let cuts = (1..most).map(|at| kind.key_at(extent, at as f64 / most as f64)).collect();
    lay_out(cells, extent, cuts, |range| {
        let [low, high] = ends(range);
        let places =
            (0..POINTS).map(|at| low + (high - low) * (f64::from(at) + 0.5) / f64::from(POINTS));
        (high - low)
            * places.map(|place| (-(place - mean).powi(2) / (2.0 * variance)).exp()).sum::<f64>()
    });
}
