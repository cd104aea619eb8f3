//! A histogram from what a database's own statistics say of a column: its common values, and equi-depth bounds.

use itertools::Itertools;

use super::cells::{Bucket, Cells, CommonValue};
use super::cumulative::Histogram;
use crate::stats::column_stats::ColumnStats;
use crate::types::{ColumnType, Interval, Key};

impl Histogram {
    /// For a table of so many `rows`. Those that are neither NULL nor `common` lie in equal parts between the
    /// `bounds`, or without two of those anywhere in the column's range. Both lists ascend.
    pub fn declared(
        kind: ColumnType,
        stats: &ColumnStats,
        rows: f64,
        common: Vec<CommonValue>,
        bounds: &[Key],
    ) -> Self {
        let nulls = rows * stats.null_share.unwrap_or(0.0);
        let rest = (rows - nulls - common.iter().map(|common| common.rows).sum::<f64>()).max(0.0);
        let values = stats.distinct.map_or(rest, |all| all - common.len() as f64).max(1.0);
        let mut cells = Cells { nulls, common, ..Cells::new(kind) };
        let ranges = match bounds {
            [_, .., last] => {
                let lows = bounds[..bounds.len() - 1].iter().cloned();
                lows.chain([last.next()])
                    .tuple_windows()
                    .map(|(low, high)| Interval { low, high })
                    .collect_vec()
            }
            _ => vec![stats.extent.clone()],
        };
        let share = 1.0 / ranges.len() as f64;
        // A bound that repeats is a value with a whole part to itself, which goes to the range that starts there.
        let mut parts = 0.0;
        for range in ranges {
            parts += share;
            if !range.is_empty() {
                let distinct = (parts * values).min(cells.room(&range)).max(1.0);
                cells.buckets.push(Bucket { range, rows: parts * rest, distinct });
                parts = 0.0;
            }
        }
        cells.into()
    }
}
