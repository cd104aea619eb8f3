//! Draws histograms of one column side by side, as bars of text.

use itertools::Itertools;

use super::output::{count, grid};
use crate::query::{ColumnType, Interval, Key, Value, ValueSet};
use crate::stats::Histogram;

const BINS: usize = 16;
const BAR_WIDTH: usize = 20;
const LABEL_WIDTH: usize = 32;

/// The bins span all but this share of the rows at either end, so that outliers do not flatten them.
const TAIL: f64 = 0.002;

pub fn histograms(series: &[(String, Histogram)]) -> String {
    let Some((_, first)) = series.first() else { return String::new() };
    let (kind, all) = (first.kind, series.iter().map(|(_, histogram)| histogram).collect_vec());
    let mut bins = if matches!(kind, ColumnType::Text | ColumnType::Bool) {
        by_value(kind, &all)
    } else {
        by_range(kind, &all)
    };
    let rest =
        ValueSet::union(bins.iter().map(|(_, set)| set.clone())).complement().with_null(false);
    let extras = [("others".to_owned(), rest), ("NULL".to_owned(), ValueSet::NULL)];
    bins.extend(
        extras
            .into_iter()
            .filter(|(_, set)| all.iter().any(|histogram| histogram.rows_in(set) >= 0.5)),
    );

    let rows = bins
        .iter()
        .map(|(_, set)| all.iter().map(|histogram| histogram.rows_in(set)).collect_vec())
        .collect_vec();
    let fullest = rows.iter().flatten().copied().fold(1.0, f64::max);
    let lines = bins.into_iter().zip(rows).map(|((name, _), rows)| {
        let cells = rows.into_iter().flat_map(|rows| [count(rows.round()), bar(rows / fullest)]);
        [name].into_iter().chain(cells).collect()
    });
    let headings = series.iter().flat_map(|(name, _)| [">rows", name]);
    grid(&["values"].into_iter().chain(headings).collect_vec(), lines)
}

/// A value, cut short if it is long. Text is quoted, so that it cannot pass for a heading.
pub fn label(value: &Value) -> String {
    let text = match value {
        Value::Float(x) if (1e-4..1e15).contains(&x.abs()) => {
            Value::Float(format!("{x:.5e}").parse().unwrap_or(*x)).to_string()
        }
        Value::Text(text) => format!("'{text}'"),
        other => other.to_string(),
    };
    match text.char_indices().nth(LABEL_WIDTH) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text,
    }
}

pub fn bar(share: f64) -> String {
    let eighths = (share * (8 * BAR_WIDTH) as f64).round() as usize;
    "█".repeat(eighths / 8) + ["", "▏", "▎", "▍", "▌", "▋", "▊", "▉"][eighths % 8]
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

/// Ranges of equal width.
fn by_range(kind: ColumnType, all: &[&Histogram]) -> Vec<(String, ValueSet)> {
    let Some(span) = all.iter().filter_map(|histogram| bulk(histogram)).reduce(Interval::hull)
    else {
        return Vec::new();
    };
    let cuts = if kind.is_discrete() {
        let unit =
            if kind == ColumnType::Timestamp && span.width() > 60_000_000 { 1_000_000 } else { 1 };
        let step =
            (span.width().cast_unsigned().div_ceil(BINS as u128 * unit) * unit).cast_signed();
        let lows = (0..).map(|bin| Key::from_ordinal(span.low.ordinal() + bin * step));
        lows.take_while_inclusive(|low| *low < span.high).collect_vec()
    } else {
        (0..=BINS).map(|bin| kind.key_at(&span, bin as f64 / BINS as f64)).dedup().collect_vec()
    };
    let ranges = cuts.into_iter().tuple_windows().map(|(low, high)| Interval { low, high });
    let named = ranges.map(|range| {
        let low = label(&range.low.value(kind));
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
