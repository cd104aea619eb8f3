//! Chooses the tables and columns to import, and imports each.

use anyhow::{Context, Result, ensure};
use futures_util::TryStreamExt;

use super::catalog::{self, Attribute, CatalogTable};
use super::{connect, rows};
use crate::client::Client;
use crate::types::Column;
use crate::wire::proto;

/// Nothing is written, times are in UTC, and a policy that would hide rows is an error.
const SESSION: &str = "
    SET default_transaction_read_only = on; SET timezone = 'UTC'; SET datestyle = 'ISO';
    SET extra_float_digits = 3; SET row_security = off; SET statement_timeout = 0;
    SET synchronize_seqscans = off; SET max_parallel_workers_per_gather = 0";

/// A read-only connection to the database that is imported from.
pub struct Database(tokio_postgres::Client);

/// A table, and what is to be taken of it.
pub struct ChosenTable {
    pub table: CatalogTable,
    pub columns: Vec<proto::Column>,
    /// The columns of a type that histune has no statistics for.
    pub skipped: Vec<Attribute>,
}

impl Database {
    pub async fn connect(dsn: &str) -> Result<Self> {
        let connection = connect::connect(dsn).await?;
        connection.batch_execute(SESSION).await?;
        Ok(Self(connection))
    }

    /// The named tables, or else all. Each of `excluded` is a `COLUMN` or a `TABLE.COLUMN`.
    pub async fn choose(&self, tables: &[String], excluded: &[String]) -> Result<Vec<ChosenTable>> {
        let (mut chosen, mut unmatched) = (Vec::new(), Vec::from_iter(excluded));
        for table in catalog::relations(&self.0, tables).await? {
            let (mut columns, mut skipped) = (Vec::new(), Vec::new());
            for attribute in table.attributes(&self.0).await? {
                let names_it = |name: &String| {
                    name.strip_prefix(&format!("{}.", table.label)).unwrap_or(name)
                        == attribute.name
                };
                match attribute.kind {
                    _ if excluded.iter().any(names_it) => unmatched.retain(|name| !names_it(name)),
                    Some(kind) => columns.push((&Column::new(&attribute.name, kind)).into()),
                    None => skipped.push(attribute),
                }
            }
            chosen.push(ChosenTable { table, columns, skipped });
        }
        ensure!(
            unmatched.is_empty(),
            "none of the tables has a column {} to leave out",
            unmatched[0]
        );
        Ok(chosen)
    }

    /// Starts a table blind, from what `ANALYZE` has found.
    pub async fn declare(&self, client: &Client, chosen: &ChosenTable) -> Result<proto::Table> {
        let ChosenTable { table, columns, .. } = chosen;
        let mut profile = table.structure(&self.0, columns.clone()).await?;
        profile.rows = table.rows.context("its size is not known; run ANALYZE on it first")?;
        table.describe(&self.0, profile.rows, &mut profile.columns).await?;
        Ok(client.declare(profile).await?)
    }

    /// Loads a table from its rows, and tells `progress` how many each batch has.
    pub async fn load(
        &self,
        client: &Client,
        ChosenTable { table, columns, .. }: &ChosenTable,
        progress: impl Fn(u64) + Send + 'static,
    ) -> Result<proto::Table> {
        let profile = table.structure(&self.0, columns.clone()).await?;
        let batches = rows::copy(&self.0, table, &profile.columns).await?;
        let counted = batches.inspect_ok(move |batch| progress(batch.columns[0].rows() as u64));
        client.load(profile.into(), counted).await
    }
}
