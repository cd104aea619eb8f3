//! All tables, by name.

use std::sync::Arc;

use smol_str::SmolStr;

use super::keys::JoinCache;
use super::memo::Memo;
use super::table::Table;
use super::view::View;
use crate::error::{Error, ErrorKind, Result};
use crate::types::{TableName, TableRef, suggestion};

/// A hint for a mistyped name looks at this many tables at most, so that an error stays cheap.
const MOST_COMPARED: usize = 1000;

/// A snapshot of every table. A clone costs the same however many there are.
#[derive(Debug, Clone, Default)]
pub struct Catalog {
    /// By folded name. Several tables share one only if their names differ just in case.
    tables: imbl::HashMap<SmolStr, Vec<Arc<Table>>>,
    len: usize,
    /// The tables that are statistical views.
    views: imbl::OrdSet<TableName>,
    /// The tables that have a model of their joins.
    with_join_models: imbl::OrdSet<TableName>,
    /// The tables that the store has, but cannot read.
    damaged: imbl::OrdSet<TableName>,
    join_cache: Arc<JoinCache>,
    memo: Arc<Memo>,
}

impl Catalog {
    /// The table that a query means by `name`, if there is one.
    pub fn find(&self, name: &TableRef) -> Result<Option<&Arc<Table>>> {
        let alike = self.tables.get(&name.folded()).map_or(&[][..], Vec::as_slice);
        let mut matches = alike.iter().filter(|table| name.matches(&table.schema.name));
        if matches.clone().nth(1).is_none() {
            return Ok(matches.next());
        }
        matches.find(|table| name.folds_to(&table.schema.name)).map(Some).ok_or_else(|| {
            Error::invalid(format!("several tables are named {name} but for case; quote the name"))
        })
    }

    pub fn resolve(&self, name: &TableRef) -> Result<&Arc<Table>> {
        self.find(name)?.ok_or_else(|| {
            if let Some(name) = self.damaged(name) {
                let message =
                    format!("table {name} is damaged in the store; load, import or drop it");
                return Error::new(ErrorKind::Conflict, message);
            }
            let name = name.to_string();
            let mut hint = suggestion(
                &name,
                self.iter().take(MOST_COMPARED).map(|table| table.schema.name.to_string()),
            );
            if hint.is_empty() {
                hint = "; declare it or load it first".to_owned();
            }
            missing(&name, &hint)
        })
    }

    pub fn get(&self, name: &TableName) -> Option<&Arc<Table>> {
        self.tables.get(&name.folded())?.iter().find(|table| table.schema.name == *name)
    }

    /// A table to change. Snapshots that share it keep what they had.
    pub fn get_mut(&mut self, name: &TableName) -> Result<&mut Table> {
        let mut alike = self.tables.get_mut(&name.folded()).into_iter().flatten();
        let table = alike.find(|table| table.schema.name == *name);
        table.map(Arc::make_mut).ok_or_else(|| missing(&name.to_string(), ""))
    }

    /// Adds a table, in place of any of exactly the same name.
    pub fn insert(&mut self, table: Table) {
        match table.view {
            Some(_) => self.views.insert(table.schema.name.clone()),
            None => self.views.remove(&table.schema.name),
        };
        match table.learnt.joins.model {
            Some(_) => self.with_join_models.insert(table.schema.name.clone()),
            None => self.with_join_models.remove(&table.schema.name),
        };
        let alike = self.tables.entry(table.schema.name.folded()).or_default();
        self.len += 1;
        self.len -= alike.extract_if(.., |other| other.schema.name == table.schema.name).count();
        alike.push(Arc::new(table));
    }

    /// Lets a new table inherit from the one that `name` stands for, if any: the spelling of its
    /// name, and its totals.
    pub fn inherit(&self, name: &TableRef, table: &mut Table) -> Result<()> {
        if let Some(old) = self.find(name)? {
            Arc::make_mut(&mut table.schema).name = old.schema.name.clone();
            table.succeed(old);
        }
        table.origin = table.version.checkpoint;
        Ok(())
    }

    pub fn remove(&mut self, name: &TableName) {
        self.views.remove(name);
        self.with_join_models.remove(name);
        self.damaged.remove(name);
        let mut alike = self.tables.remove(&name.folded()).unwrap_or_default();
        self.len -= alike.extract_if(.., |table| table.schema.name == *name).count();
        if !alike.is_empty() {
            self.tables.insert(name.folded(), alike);
        }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn mark_damaged(&mut self, name: TableName) {
        self.damaged.insert(name);
    }

    pub fn damaged(&self, name: &TableRef) -> Option<&TableName> {
        self.damaged.iter().find(|table| name.matches(table))
    }

    pub fn all_damaged(&self) -> impl Iterator<Item = &TableName> {
        self.damaged.iter()
    }

    pub fn has_views(&self) -> bool {
        !self.views.is_empty()
    }

    pub fn views(&self) -> impl Iterator<Item = (&View, &Arc<Table>)> {
        self.views
            .iter()
            .filter_map(|name| self.get(name))
            .filter_map(|table| Some((table.view.as_deref()?, table)))
    }

    pub fn with_join_models(&self) -> impl Iterator<Item = &Arc<Table>> {
        self.with_join_models.iter().filter_map(|name| self.get(name))
    }

    /// The memory of all tables.
    pub fn bytes(&self) -> usize {
        self.iter().map(|table| table.bytes()).sum()
    }

    pub fn join_cache(&self) -> &JoinCache {
        &self.join_cache
    }

    pub fn memo(&self) -> &Memo {
        &self.memo
    }

    /// The tables, in no particular order.
    pub fn iter(&self) -> impl Iterator<Item = &Arc<Table>> {
        self.tables.values().flatten()
    }
}

fn missing(name: &str, hint: &str) -> Error {
    Error::new(ErrorKind::NotFound, format!("no table {name:?}{hint}"))
}
