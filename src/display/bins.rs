//! Cuts some histograms of one column into the same few bins, to draw side by side.

use itertools::Itertools;

use super::edges::edges;
use super::label;
use crate::stats::Histogram;
use crate::types::{ColumnType, Interval, Key, MICROS_PER_DAY, Value, ValueSet};

const BINS: usize = 16;
/// The bins span all but this share of the rows at either end, so that outliers do not flatten them.
const TAIL: f64 = 0.002;

/// Each bin's name, and its rows in each histogram.
pub type Bins = Vec<(String, Vec<f64>)>;

pub fn bins(all: &[&Histogram]) -> Bins {
    let Some(kind) = all.first().map(|first| first.kind) else { return Bins::new() };
    let mut bins = if matches!(kind, ColumnType::Text | ColumnType::Bool) {
        by_value(kind, all)
    } else {
        by_range(kind, all)
    };
    let rest =
        ValueSet::union(bins.iter().map(|(_, set)| set.clone())).complement().with_null(false);
    let extras = [("others".to_owned(), rest), ("NULL".to_owned(), ValueSet::NULL)];
    bins.extend(
        extras
            .into_iter()
            .filter(|(_, set)| all.iter().any(|histogram| histogram.rows_in(set) >= 0.5)),
    );
    bins.into_iter()
        .map(|(name, set)| (name, all.iter().map(|histogram| histogram.rows_in(&set)).collect()))
        .collect()
}

/// The most common values, each alone.
fn by_value(kind: ColumnType, all: &[&Histogram]) -> Vec<(String, ValueSet)> {
    let common = all
        .iter()
        .flat_map(|histogram| &histogram.common)
        .sorted_by(|a, b| b.rows.total_cmp(&a.rows));
    let truths = [0, 1].map(Key::Ordinal).into_iter().filter(|_| kind == ColumnType::Bool);
    let keys = truths.chain(common.map(|common| common.key.clone())).unique().take(BINS);
    keys.map(|key| (label(&key.value(kind)), ValueSet::of(kind, [Interval::point(key)]))).collect()
}

/// Ranges of equal width, with round edges.
fn by_range(kind: ColumnType, all: &[&Histogram]) -> Vec<(String, ValueSet)> {
    let Some(span) = all.iter().filter_map(|histogram| bulk(histogram)).reduce(Interval::hull)
    else {
        return Vec::new();
    };
    let edges = edges(kind, &span, BINS);
    let are_days = kind == ColumnType::Timestamp
        && edges.iter().all(|edge| edge.ordinal() % i128::from(MICROS_PER_DAY) == 0);
    let ranges = edges.into_iter().tuple_windows().map(|(low, high)| Interval { low, high });
    let named = ranges.map(|range| {
        let low = match range.low.value(kind) {
            Value::Timestamp(micros) if are_days => {
                Value::Date(micros / MICROS_PER_DAY).to_string()
            }
            other => label(&other),
        };
        (if range.is_point() { low } else { format!("{low} ..") }, ValueSet::of(kind, [range]))
    });
    named.collect()
}

/// The range between the finite cells that hold the bulk of the rows.
fn bulk(histogram: &Histogram) -> Option<Interval> {
    let (kind, domain) = (histogram.kind, histogram.kind.domain());
    let common =
        histogram.common.iter().map(|common| (Interval::point(common.key.clone()), common.rows));
    let buckets = histogram.buckets.iter().map(|bucket| (bucket.range.clone(), bucket.rows));
    let finite = |range: &Interval| {
        range.low != domain.low
            && range.high != domain.high
            && kind.is_finite(&range.low)
            && kind.is_finite(&range.high)
    };
    let cells = common
        .chain(buckets)
        .filter(|(range, _)| finite(range))
        .sorted_by(|a, b| a.0.cmp(&b.0))
        .collect_vec();
    let total: f64 = cells.iter().map(|(_, rows)| rows).sum();
    let mut before = 0.0;
    let inner = cells.into_iter().filter(|(_, rows)| {
        before += rows;
        before > TAIL * total && before - rows < (1.0 - TAIL) * total
    });
    inner.map(|(range, _)| range).reduce(Interval::hull)
}
