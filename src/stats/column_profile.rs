//! What a front end can say about one column without showing its rows.

use itertools::Itertools;

use super::column_stats::ColumnStats;
use super::histogram::{Bucket, CommonValue, Histogram, HistogramKind};
use crate::error::{Error, Result};
use crate::types::{Column, ColumnType, Interval, Key, RowBatch, Rows, Value};

/// A column, and whatever is known of its values.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct ColumnProfile {
    /// Its name and type.
    pub column: Column,
    /// How many values it has, not counting NULL.
    pub distinct: Option<f64>,
    /// How many of its rows are NULL.
    pub nulls: Option<f64>,
    /// Its least value.
    pub low: Option<Value>,
    /// Its greatest value.
    pub high: Option<Value>,
    /// The bytes that a value takes, on average.
    pub width: Option<f64>,
    /// For a load, the kind of its histogram, in place of that in the settings.
    pub histogram: Option<HistogramKind>,
    /// Values that are known to be common, each with its rows.
    pub common_values: Vec<(Value, f64)>,
    /// Values that part its other rows into equal shares, from the least to the greatest.
    pub bounds: Vec<Value>,
}

impl ColumnProfile {
    /// A column of whose values nothing is known.
    pub fn new(column: Column) -> Self {
        Self {
            column,
            distinct: None,
            nulls: None,
            low: None,
            high: None,
            width: None,
            histogram: None,
            common_values: Vec::new(),
            bounds: Vec::new(),
        }
    }

    fn key(&self, value: &Value, field: &str) -> Result<Option<Key>> {
        let key = Key::of(&value.clone().stored_as(self.column.kind).map_err(|e| e.at(field))?);
        key.iter().try_for_each(RowBatch::check_length)?;
        Ok(key)
    }

    /// `None` if it has neither common values nor bounds. Past about `room` bytes, the rarest of those values and
    /// some of the bounds are left out.
    pub(super) fn declared_histogram(
        &self,
        stats: &ColumnStats,
        rows: f64,
        room: usize,
    ) -> Result<Option<Histogram>> {
        let kind = self.column.kind;
        let common = self.common_values.iter().map(|(value, count)| {
            let key = self.key(value, "common_values")?;
            let key = key
                .ok_or_else(|| Error::invalid("NULL is no common value; give its rows as nulls"))?;
            Ok(CommonValue {
                key,
                rows: Rows::new(*count).map_err(|e| e.at("common_values"))?.get(),
            })
        });
        let mut common = common.collect::<Result<Vec<_>>>()?;
        if let Some(twice) = common.iter().map(|common| &common.key).duplicates().next() {
            return Err(Error::invalid(format!(
                "{} is among its common values twice",
                twice.value(kind)
            )));
        }
        let counted =
            common.iter().map(|common| common.rows).sum::<f64>() + self.nulls.unwrap_or(0.0);
        // Shares that were rounded can add up to a little more than all.
        if counted > 1.001 * rows + 1.0 {
            return Err(Error::invalid(format!(
                "it has {counted} NULLs and common values in {rows} rows"
            )));
        }
        let bounds: Vec<_> =
            self.bounds.iter().map(|value| self.key(value, "bounds")).try_collect()?;
        // Text may have been in the order of a collation. Its bounds are an even sample in any order.
        let bounds =
            bounds.into_iter().flatten().filter(|key| kind.is_finite(key)).sorted().collect_vec();
        let mut keys = bounds.iter().chain(common.iter().map(|it| &it.key));
        let known = &stats.extent.low..&stats.extent.high;
        if let Some(key) = keys.find(|key| kind.is_finite(key) && !known.contains(key)) {
            return Err(Error::invalid(format!(
                "{} is not between its low and its high",
                key.value(kind)
            )));
        }

        let longest =
            bounds.iter().chain(common.iter().map(|it| &it.key)).map(Key::heap_bytes).max();
        let most = (room / 2 / (size_of::<Bucket>() + 2 * longest.unwrap_or(0))).max(2);
        common.sort_by(|a, b| b.rows.total_cmp(&a.rows));
        common.truncate(most);
        common.sort_by(|a, b| a.key.cmp(&b.key));
        let kept = bounds.len().min(most);
        let bounds = (0..kept)
            .map(|at| bounds[at * (bounds.len() - 1) / (kept - 1).max(1)].clone())
            .collect_vec();
        Ok(longest.map(|_| Histogram::declared(kind, stats, rows, common, &bounds)))
    }

    pub(super) fn check(&self, rows: f64) -> Result<ColumnStats> {
        let kind = self.column.kind;
        if kind == ColumnType::Unknown {
            return Err(Error::invalid("a declared column needs a type"));
        }
        let count = |given: Option<f64>, name| {
            given.map(|count| Rows::new(count).map(Rows::get).map_err(|e| e.at(name))).transpose()
        };
        let key = |given: &Option<Value>, name| {
            let key = self.key(given.as_ref().unwrap_or(&Value::Null), name)?;
            Ok::<_, Error>(key.filter(|key| kind.is_finite(key)))
        };
        let nulls = count(self.nulls, "nulls")?;
        if let Some(nulls) = nulls.filter(|&nulls| nulls > rows) {
            return Err(Error::invalid(format!("it has {nulls} NULLs in {rows} rows")));
        }
        let domain = kind.domain();
        let extent = Interval {
            low: key(&self.low, "low")?.unwrap_or(domain.low),
            high: key(&self.high, "high")?.map_or(domain.high, |high| high.next()),
        };
        if extent.is_empty() {
            return Err(Error::invalid("low is above high"));
        }
        let null_share = nulls.map(|nulls| nulls / rows.max(1.0));
        let width = count(self.width, "width")?.unwrap_or(ColumnStats::unknown(kind).width);
        Ok(ColumnStats { distinct: count(self.distinct, "distinct")?, null_share, extent, width })
    }
}
