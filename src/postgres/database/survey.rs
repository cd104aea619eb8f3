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
    /// When the server's counts of writes were last reset or lost, in seconds since 1970.
    pub counted_since: Option<f64>,
}

impl Database {
    /// All of the users' tables, partitions too, and any others with these OIDs.
    pub async fn survey(&self, others: &[u32]) -> Result<Vec<TableState>> {
        // A crash leaves the database no time of its own, but resets the archiver's counts too.
        const RESET: &str = "
            SELECT extract(epoch FROM greatest(pg_stat_get_db_stat_reset_time(oid), stats_reset))::float8
            FROM pg_database, pg_stat_archiver WHERE datname = current_database()";
        let survey = async {
            let counted_since = self.connection.query_one(RESET, &[]).await?.get(0);
            let tables = catalog::all_relations(&self.connection, others).await?;
            let oids = tables.iter().map(|table| table.oid).collect_vec();
            let mut heaps = source::heaps(&self.connection, &oids, false).await?;
            let state = |table: CatalogTable| TableState {
                heaps: heaps.remove(&table.oid).unwrap_or_default(),
                table,
                counted_since,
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
