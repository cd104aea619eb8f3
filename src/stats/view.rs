//! The query behind a statistical view.

use std::sync::OnceLock;

use crate::query::Query;
use crate::types::TableName;

/// The join or the filter whose result a table's statistics describe.
#[derive(Debug, Clone)]
pub struct View {
    pub sql: String,
    /// The tables that it reads.
    pub tables: Vec<TableName>,
    parsed: OnceLock<Option<Query>>,
}

impl PartialEq for View {
    fn eq(&self, other: &Self) -> bool {
        self.sql == other.sql
    }
}

impl View {
    pub fn new(sql: &str, tables: Vec<TableName>) -> Self {
        Self { sql: sql.to_owned(), tables, parsed: OnceLock::new() }
    }

    pub fn query(&self) -> Option<&Query> {
        self.parsed.get_or_init(|| self.sql.parse().ok()).as_ref()
    }
}
