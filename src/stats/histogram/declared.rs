//! A histogram from what a database's own statistics say of a column: its common values, and equi-depth bounds.

use itertools::Itertools;

use super::cells::{Bucket, Cells, CommonValue};
use super::cumulative::Histogram;
use super::self_tuning::ASSUMED_DISTINCT;
use crate::stats::column_stats::ColumnStats;
use crate::types::{ColumnType, Interval, Key};

impl Histogram {
    /// For a table of so many `rows`. Those that are neither NULL nor `common` lie in equal parts between the
    /// `bounds`, or without two of those anywhere in the column's range. Both lists ascend. Where NULLs were not
    /// counted, they are the rows for which that range has no value left.
    pub fn declared(
        kind: ColumnType,
        stats: &ColumnStats,
        rows: f64,
        common: Vec<CommonValue>,
        bounds: &[Key],
    ) -> Self {
        let mut cells = Cells { common, ..Cells::new(kind) };
        let uncommon = rows - cells.common.iter().map(|common| common.rows).sum::<f64>();
        let is_full = cells.room(&stats.extent) == 0.0;
        let unlisted = if is_full { uncommon.max(0.0) } else { 0.0 };
        cells.nulls = stats.null_share.map_or(unlisted, |share| share * rows);
        let rest = (uncommon - cells.nulls).max(0.0);
        let is_counted = bounds.len() >= 2 || (kind.is_discrete() && stats.is_bounded(kind));
        let assumed = if is_counted { rest } else { rest.min(ASSUMED_DISTINCT) };
        let values = stats.distinct.map_or(assumed, |all| all - cells.common.len() as f64).max(1.0);
        let ranges = if bounds.len() < 2 { vec![stats.extent.clone()] } else { parts(bounds) };
        for (parts, range) in ranges.iter().dedup_with_count() {
            let share = parts as f64 / ranges.len() as f64;
            let distinct = (share * values).min(cells.room(range)).max(1.0);
            cells.buckets.push(Bucket { range: range.clone(), rows: share * rest, distinct });
        }
        cells.into()
    }
}

/// The range of each part between two bounds. Between two that are equal, it is that value alone.
fn parts(bounds: &[Key]) -> Vec<Interval> {
    let mut parts: Vec<Interval> = Vec::new();
    for (at, (low, high)) in bounds.iter().tuple_windows().enumerate() {
        let is_closed = low == high || (at + 2 == bounds.len());
        let high = if is_closed { high.next() } else { high.clone() };
        // A value that has parts to itself is not in the next. That is the same again if nothing else is left to it.
        parts.push(match parts.last() {
            Some(last) if last.high >= high => last.clone(),
            last => Interval { low: last.map_or(low, |last| &last.high).clone(), high },
        });
    }
    parts
}
