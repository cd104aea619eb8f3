//! What a front end can say about a table without showing its rows.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::column_profile::ColumnProfile;
use super::joint::{Group, GroupKind};
use super::settings::{BudgetShare, Settings};
use super::table::Table;
use crate::error::{Error, Result};
use crate::types::{RowBatch, Rows, Schema, TableRef};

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
    /// Whether to forget what was learnt of any table that it replaces.
    pub afresh: bool,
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
            afresh: false,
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

    pub(crate) fn to_table(&self, settings: Settings) -> Result<Table> {
        let rows = Rows::new(self.rows).map_err(|error| error.at("rows"))?;
        let schema = self.schema()?;
        let groups = self.checked_groups(&schema, &settings, false)?;
        let room = settings.bytes_for(BudgetShare::Histograms) / self.columns.len();
        let declared = self.columns.iter().enumerate().map(|(index, profile)| {
            let place = format!("column {:?}", profile.column.name);
            let mut stats = profile.check(rows.get()).map_err(|error| error.at(&place))?;
            if schema.key == [index] {
                stats.distinct.get_or_insert(rows.get());
                stats.null_share.get_or_insert(0.0);
            }
            let histogram = profile.declared_histogram(&stats, rows.get(), room);
            Ok((stats, histogram.map_err(|error| error.at(place))?))
        });
        let (declared, histograms): (Vec<_>, Vec<_>) = declared.collect::<Result<_>>()?;
        let mut table = Table::declared(schema, rows, declared.into(), settings);
        if histograms.iter().any(Option::is_some) {
            table.declared_histograms = histograms.into();
        }
        table.learnt.groups = groups;
        Ok(table)
    }
}
