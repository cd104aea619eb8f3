//! What a front end can say about a table without showing its rows.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::column_stats::ColumnStats;
use super::histogram::HistogramKind;
use super::joint::{Group, GroupKind};
use super::settings::{BudgetShare, Settings};
use super::table::Table;
use crate::error::{Error, Result};
use crate::types::{Column, ColumnType, Interval, Key, RowBatch, Rows, Schema, TableRef, Value};

/// A table's size and columns, from which it starts blind. A load reads only its structure.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Profile {
    /// The table's name, with its schema if it has one.
    pub name: String,
    /// How many rows it has.
    pub rows: f64,
    /// Its columns, in order.
    pub columns: Vec<ColumnProfile>,
    /// The columns that together tell its rows apart, if any do.
    pub key: Vec<String>,
    /// Its columns that refer to other tables.
    pub foreign_keys: Vec<ForeignKey>,
    /// SQL for the join or the filter whose result this describes, if it is a statistical view.
    pub view: Option<String>,
    /// The groups of columns that get a histogram together.
    pub groups: Vec<ColumnGroup>,
    pub(crate) annotations: BTreeMap<String, String>,
}

/// Columns that get a histogram together.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct ColumnGroup {
    /// Their names.
    pub columns: Vec<String>,
    /// The kind of histogram.
    pub kind: GroupKind,
    /// The most buckets that it may have.
    pub buckets: usize,
}

impl ColumnGroup {
    pub(crate) const MOST_BUCKETS: usize = 4096;

    /// A group with the usual number of buckets, which is 256.
    pub fn new(columns: Vec<String>, kind: GroupKind) -> Self {
        Self { columns, kind, buckets: 256 }
    }

    /// The group with at most the buckets that fit in `bytes`, along with its axes.
    fn check(&self, schema: &Schema, loaded: bool, bytes: usize) -> Result<Group> {
        let columns = schema.columns_named(&self.columns)?;
        let fault = if !(2..=Group::MOST_COLUMNS).contains(&columns.len()) {
            format!("it needs 2 to {} different columns", Group::MOST_COLUMNS)
        } else if !(1..=Self::MOST_BUCKETS).contains(&self.buckets) {
            format!("buckets must be from 1 to {}, but it is {}", Self::MOST_BUCKETS, self.buckets)
        } else if !loaded && !self.kind.learns() {
            format!("{} is built from rows; a blind table takes grid or stholes", self.kind)
        } else {
            let affordable = (bytes / 2 / Group::bucket_bytes(columns.len())).max(1);
            return Ok(Group::new(columns, self.kind, self.buckets.min(affordable)));
        };
        Err(Error::invalid(fault))
    }
}

/// Columns whose values are always those of a row of another table, unless they are NULL.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct ForeignKey {
    /// The columns that refer.
    pub columns: Vec<String>,
    /// The table that they refer to.
    pub table: String,
    /// Its columns, in the same order.
    pub references: Vec<String>,
}

impl ForeignKey {
    /// A key from `columns` to the `references` of `table`.
    pub fn new(columns: Vec<String>, table: impl Into<String>, references: Vec<String>) -> Self {
        Self { columns, table: table.into(), references }
    }
}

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
}

impl Profile {
    /// A table with no key.
    pub fn new(name: impl Into<String>, rows: f64, columns: Vec<ColumnProfile>) -> Self {
        Self {
            name: name.into(),
            rows,
            columns,
            key: Vec::new(),
            foreign_keys: Vec::new(),
            view: None,
            groups: Vec::new(),
            annotations: BTreeMap::new(),
        }
    }

    pub(crate) fn schema(&self) -> Result<Schema> {
        let columns = self.columns.iter().map(|profile| profile.column.clone()).collect();
        let mut schema = Schema::new(TableRef::parse(&self.name).to_name()?, columns, &self.key)?;
        for key in &self.foreign_keys {
            schema.add_foreign_key(&key.columns, key.table.clone(), key.references.clone())?;
        }
        let notes: String =
            self.annotations.iter().flat_map(|(key, note)| [key.as_str(), note]).collect();
        RowBatch::check_text(&notes).map_err(|error| error.at("the annotations"))?;
        Ok(Schema { annotations: self.annotations.clone(), ..schema })
    }

    pub(crate) fn checked_groups(
        &self,
        schema: &Schema,
        settings: &Settings,
        loaded: bool,
    ) -> Result<Vec<Arc<Group>>> {
        const MOST_GROUPS: usize = 16;
        if self.groups.len() > MOST_GROUPS {
            return Err(Error::invalid(format!(
                "{} groups are past the limit of {MOST_GROUPS}",
                self.groups.len()
            )));
        }
        let bytes = settings.bytes_for(BudgetShare::Groups) / self.groups.len().max(1);
        let check = |group: &ColumnGroup| {
            let place =
                |error: Error| error.at(format_args!("the group {:?}", group.columns.join(",")));
            group.check(schema, loaded, bytes).map(Arc::new).map_err(place)
        };
        self.groups.iter().map(check).collect()
    }

    pub(crate) fn into_table(self, settings: Settings) -> Result<Table> {
        let rows = Rows::new(self.rows).map_err(|error| error.at("rows"))?;
        let schema = self.schema()?;
        let groups = self.checked_groups(&schema, &settings, false)?;
        let declared = self.columns.into_iter().enumerate().map(|(index, profile)| {
            let place = format!("column {:?}", profile.column.name);
            let mut stats = profile.check(rows.get()).map_err(|error| error.at(place))?;
            if schema.key == [index] {
                stats.distinct.get_or_insert(rows.get());
                stats.null_share.get_or_insert(0.0);
            }
            Ok(stats)
        });
        let declared = declared.collect::<Result<_>>()?;
        let mut table = Table::declared(schema, rows, declared, settings);
        table.learnt.groups = groups;
        Ok(table)
    }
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
        }
    }

    fn check(self, rows: f64) -> Result<ColumnStats> {
        let kind = self.column.kind;
        if kind == ColumnType::Unknown {
            return Err(Error::invalid("a declared column needs a type"));
        }
        let count = |given: Option<f64>, name| {
            given.map(|count| Rows::new(count).map(Rows::get).map_err(|e| e.at(name))).transpose()
        };
        let key = |given: Option<Value>, name| {
            let key =
                Key::of(&given.unwrap_or(Value::Null).stored_as(kind).map_err(|e| e.at(name))?);
            key.iter().try_for_each(RowBatch::check_length)?;
            Ok::<_, Error>(key.filter(|key| kind.is_finite(key)))
        };
        let nulls = count(self.nulls, "nulls")?;
        if let Some(nulls) = nulls.filter(|&nulls| nulls > rows) {
            return Err(Error::invalid(format!("it has {nulls} NULLs in {rows} rows")));
        }
        let domain = kind.domain();
        let extent = Interval {
            low: key(self.low, "low")?.unwrap_or(domain.low),
            high: key(self.high, "high")?.map_or(domain.high, |high| high.next()),
        };
        if extent.is_empty() {
            return Err(Error::invalid("low is above high"));
        }
        let null_share = nulls.map(|nulls| nulls / rows.max(1.0));
        let width = count(self.width, "width")?.unwrap_or(ColumnStats::unknown(kind).width);
        Ok(ColumnStats { distinct: count(self.distinct, "distinct")?, null_share, extent, width })
    }
}
