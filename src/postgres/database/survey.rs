//! The state of all of a database's tables, in a few queries.

use anyhow::Result;
use itertools::Itertools;

use super::catalog::{self, CatalogTable};
use super::session::Database;
use super::source;
use crate::postgres::source::Heap;

pub struct TableState {
    pub table: CatalogTable,
    pub heaps: Vec<Heap>,
}

impl Database {
    /// All of the users' tables, partitions too, and any others with these OIDs.
    pub async fn survey(&self, others: &[u32]) -> Result<Vec<TableState>> {
        let survey = async {
            let tables = catalog::all_relations(&self.connection, others).await?;
            let oids = tables.iter().map(|table| table.oid).collect_vec();
            let mut heaps = source::heaps(&self.connection, &oids, false).await?;
            let state = |table: CatalogTable| TableState {
                heaps: heaps.remove(&table.oid).unwrap_or_default(),
                table,
            };
            Ok(tables.into_iter().map(state).collect())
        };
        self.in_transaction(survey).await
    }

    /// The table that SQL would find by a name.
    pub async fn find(&self, name: &str) -> Result<Option<CatalogTable>> {
        self.in_transaction(catalog::relation(&self.connection, name)).await
    }
}
