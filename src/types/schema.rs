//! A table's columns.

use std::collections::BTreeMap;

use itertools::Itertools;
use serde::{Deserialize, Serialize};
use smol_str::SmolStr;

use super::digest::digest;
use super::name::{Name, TableName, suggestion};
use super::value::ColumnType;
use crate::error::{Error, Result};

/// PostgreSQL's own limit.
pub const MOST_COLUMNS: usize = 1600;

/// A column's name and type.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Column {
    pub(crate) name: String,
    pub(crate) kind: ColumnType,
    /// Its type in PostgreSQL, where that says more. Empty if it does not.
    #[serde(skip)]
    pub(crate) sql_type: SmolStr,
}

impl Column {
    /// A column of the given name and type.
    pub fn new(name: impl Into<String>, kind: ColumnType) -> Self {
        Self { name: name.into(), kind, sql_type: SmolStr::default() }
    }

    #[must_use]
    pub(crate) fn with_sql_type(self, sql_type: impl Into<SmolStr>) -> Self {
        Self { sql_type: sql_type.into(), ..self }
    }

    /// Whether it holds JSON or arrays.
    pub(crate) fn holds_documents(&self) -> bool {
        self.sql_type == "jsonb" || self.sql_type.ends_with("[]")
    }

    /// The column's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The column's type.
    pub fn kind(&self) -> ColumnType {
        self.kind
    }
}

/// A table's name and columns. Everywhere else, a column is its index here.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Schema {
    pub name: TableName,
    pub columns: Vec<Column>,
    /// The columns that tell rows apart. Empty if only all of them together do.
    pub key: Vec<usize>,
    pub foreign_keys: Vec<BoundForeignKey>,
    /// Notes that clients keep with the table.
    pub annotations: BTreeMap<String, String>,
}

/// Columns whose values are always those of a row of another table, unless they are NULL.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct BoundForeignKey {
    pub columns: Vec<usize>,
    /// By name, since that table may come later or be replaced.
    pub table: String,
    pub references: Vec<String>,
}

impl Schema {
    pub fn new(name: TableName, columns: Vec<Column>, key: &[String]) -> Result<Self> {
        if !(1..=MOST_COLUMNS).contains(&columns.len()) {
            return Err(Error::invalid(format!(
                "a table has 1 to {MOST_COLUMNS} columns, but {name} has {}",
                columns.len()
            )));
        }
        for (index, column) in columns.iter().enumerate() {
            Name::check(&column.name).map_err(|e| e.at(format_args!("column {}", index + 1)))?;
        }
        if let Some(twice) = columns.iter().map(|column| &column.name).duplicates().next() {
            return Err(Error::invalid(format!("{name} has two columns named {twice:?}")));
        }
        let mut schema = Self {
            name,
            columns,
            key: Vec::new(),
            foreign_keys: Vec::new(),
            annotations: BTreeMap::new(),
        };
        schema.key = schema.columns_named(key)?;
        Ok(schema)
    }

    pub fn add_foreign_key(
        &mut self,
        columns: &[String],
        table: String,
        references: Vec<String>,
    ) -> Result<()> {
        let place = |error: Error| error.at(format_args!("the foreign key to {table:?}"));
        if columns.is_empty() || columns.len() != references.len() {
            return Err(place(Error::invalid(format!(
                "it has {} columns, and refers to {}",
                columns.len(),
                references.len()
            ))));
        }
        let columns =
            columns.iter().map(|name| self.column_named(name)).try_collect().map_err(place)?;
        self.foreign_keys.push(BoundForeignKey { columns, table, references });
        Ok(())
    }

    /// Whether no two rows agree on all of these columns.
    pub fn is_unique(&self, columns: &[usize]) -> bool {
        !self.key.is_empty() && self.key.iter().all(|column| columns.contains(column))
    }

    /// A hash of the columns' names and types, by which a journal entry knows its table.
    pub fn columns_digest(&self) -> u64 {
        digest(&self.columns.iter().map(|column| (&column.name, column.kind)).collect_vec())
    }

    pub fn kind(&self, column: usize) -> ColumnType {
        self.columns[column].kind
    }

    pub fn has_unknown_types(&self) -> bool {
        self.columns.iter().any(|column| column.kind == ColumnType::Unknown)
    }

    /// The column that `name` stands for, if there is one.
    pub fn find(&self, name: &Name) -> Result<Option<usize>> {
        // A name that is spelt as it folds, and as its column is, can mean no other.
        let text = name.text.as_str();
        if let Some(exact) = self.columns.iter().position(|column| column.name == text)
            && (name.quoted
                || text.bytes().all(|byte| byte.is_ascii() && !byte.is_ascii_uppercase()))
        {
            return Ok(Some(exact));
        }
        let mut matches = self.columns.iter().positions(|column| name.matches(&column.name));
        match (matches.next(), matches.next()) {
            (only, None) => Ok(only),
            (first, second) => (first.into_iter().chain(second).chain(matches))
                .find(|&index| name.folds_to(&self.columns[index].name))
                .map(Some)
                .ok_or_else(|| {
                    Error::invalid(format!(
                        "several columns of {} are named {:?} but for case; quote the name",
                        self.name, name.text
                    ))
                }),
        }
    }

    pub fn resolve(&self, name: &Name) -> Result<usize> {
        self.find(name)?.ok_or_else(|| {
            let hint = suggestion(&name.text, self.columns.iter().map(|column| &column.name));
            Error::invalid(format!("no column {:?} in {}{hint}", name.text, self.name))
        })
    }

    /// Resolves a name that was given outside SQL, where the exact spelling comes first.
    pub fn column_named(&self, name: &str) -> Result<usize> {
        let exact = self.columns.iter().position(|column| column.name == name);
        exact.map_or_else(|| self.resolve(&Name::parse(name)), Ok)
    }

    pub fn names(&self, columns: &[usize]) -> Vec<String> {
        columns.iter().map(|&column| self.columns[column].name.clone()).collect()
    }

    /// The named columns, in the table's order and each once.
    pub fn columns_named(&self, names: &[String]) -> Result<Vec<usize>> {
        let columns: Vec<_> = names.iter().map(|name| self.column_named(name)).try_collect()?;
        Ok(columns.into_iter().sorted().dedup().collect())
    }
}
