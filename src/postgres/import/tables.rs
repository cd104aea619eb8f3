//! Chooses the tables and columns to import, and imports each.

use anyhow::{Context, Result, anyhow, ensure};
use futures_util::TryStreamExt;
use tokio_postgres::error::SqlState;

use super::catalog::{self, Attribute, CatalogTable};
use super::{connect, rows, source};
use crate::client::Client;
use crate::postgres::names::qualified_name;
use crate::postgres::source::Source;
use crate::types::{Column, quote};
use crate::wire::proto;

/// A table that is locked for longer is passed over, so that the locks on its partitions are let go.
const LOCK_SECONDS: u32 = 2;

/// Times are in UTC, a policy that would hide rows is an error, and a long read is none. Each is
/// set for one transaction, since a pooler hands the session to another client after that.
const SETTINGS: &str = "
    SET LOCAL timezone = 'UTC'; SET LOCAL datestyle = 'ISO'; SET LOCAL extra_float_digits = 3;
    SET LOCAL row_security = off; SET LOCAL synchronize_seqscans = off;
    SET LOCAL max_parallel_workers_per_gather = 0; SET LOCAL jit = off;
    SELECT set_config(name, '0', true) FROM unnest(ARRAY[
        'statement_timeout', 'transaction_timeout', 'idle_in_transaction_session_timeout']) name
    WHERE current_setting(name, true) IS NOT NULL";

/// A connection to the database that is imported from, which only reads.
pub struct Database {
    connection: tokio_postgres::Client,
    source: Source,
    /// Whether the daemon's names for its tables start with its own.
    qualifies: bool,
}

/// A table, and what is to be taken of it.
pub struct ChosenTable {
    pub table: CatalogTable,
    pub columns: Vec<proto::Column>,
    /// One for each of the columns.
    attributes: Vec<Attribute>,
    /// The columns of a type that histune has no statistics for.
    pub skipped: Vec<Attribute>,
}

impl Database {
    pub async fn connect(dsn: &str, qualifies: bool) -> Result<Self> {
        let connection = connect::connect(dsn).await?;
        let source = in_transaction(&connection, source::of_database(&connection)).await?;
        Ok(Self { connection, source, qualifies })
    }

    /// The named tables, or else all. Each of `excluded` is a `COLUMN` or a `TABLE.COLUMN`.
    pub async fn choose(&self, tables: &[String], excluded: &[String]) -> Result<Vec<ChosenTable>> {
        in_transaction(&self.connection, self.read_choice(tables, excluded)).await
    }

    async fn read_choice(
        &self,
        tables: &[String],
        excluded: &[String],
    ) -> Result<Vec<ChosenTable>> {
        let (mut chosen, mut unmatched) = (Vec::new(), Vec::from_iter(excluded));
        for table in catalog::relations(&self.connection, tables).await? {
            let (mut columns, mut attributes, mut skipped) = (Vec::new(), Vec::new(), Vec::new());
            for attribute in table.attributes(&self.connection).await? {
                let names_it = |name: &String| {
                    name.strip_prefix(&format!("{}.", table.label)).unwrap_or(name)
                        == attribute.name
                };
                match attribute.kind {
                    _ if excluded.iter().any(names_it) => unmatched.retain(|name| !names_it(name)),
                    Some((kind, sql_type)) => {
                        columns.push(
                            (&Column::new(&attribute.name, kind).with_sql_type(sql_type)).into(),
                        );
                        attributes.push(attribute);
                    }
                    None => skipped.push(attribute),
                }
            }
            chosen.push(ChosenTable { table, columns, attributes, skipped });
        }
        ensure!(
            unmatched.is_empty(),
            "none of the tables has a column {} to leave out",
            unmatched[0]
        );
        Ok(chosen)
    }

    /// The other database whose table an import of this one would take the place of, if any.
    pub async fn displaced(&self, client: &Client, chosen: &ChosenTable) -> Option<String> {
        let name = self.name_for(&chosen.table.schema, &chosen.table.bare_name);
        let other = Source::of(&client.table(&name, Vec::new()).await.ok()?)?.database;
        (other != self.source.database).then_some(other)
    }

    /// Starts a table blind, from what `ANALYZE` has found.
    pub async fn declare(
        &self,
        client: &Client,
        chosen: &ChosenTable,
        afresh: bool,
    ) -> Result<proto::Table> {
        let describe = async {
            let mut profile =
                proto::DeclareTableRequest { afresh, ..self.profile(chosen, true).await? };
            profile.rows =
                chosen.table.rows.context("its size is not known; run ANALYZE on it first")?;
            chosen.table.describe(&self.connection, profile.rows, &mut profile.columns).await?;
            Ok(profile)
        };
        Ok(client.declare(in_transaction(&self.connection, describe).await?).await?)
    }

    /// Loads a table from its rows, and tells `progress` how many each batch has.
    pub async fn load(
        &self,
        client: &Client,
        chosen: &ChosenTable,
        afresh: bool,
        progress: impl Fn(u64) + Send + 'static,
    ) -> Result<proto::Table> {
        let load = async {
            let profile =
                proto::DeclareTableRequest { afresh, ..self.profile(chosen, false).await? };
            let batches = rows::copy(&self.connection, &chosen.table, &profile.columns).await?;
            let counted = batches.inspect_ok(move |batch| progress(batch.columns[0].rows() as u64));
            client.load(profile.into(), counted).await
        };
        in_transaction(&self.connection, load).await
    }

    async fn profile(
        &self,
        chosen: &ChosenTable,
        blind: bool,
    ) -> Result<proto::DeclareTableRequest> {
        let ChosenTable { table, columns, attributes, .. } = chosen;
        let source =
            source::of_table(&self.connection, &self.source, table, attributes, blind).await?;
        let name = |schema: &str, table: &str| self.name_for(schema, table);
        let mut profile = table.structure(&self.connection, columns.clone(), name).await?;
        let taken = profile.annotations.values().map(String::len).sum();
        profile.annotations.extend([source.annotation(taken)?]);
        Ok(profile)
    }

    fn name_for(&self, schema: &str, table: &str) -> String {
        match self.qualifies {
            true => qualified_name(&self.source.database, schema, table),
            false => format!("{}.{}", quote(schema), quote(table)),
        }
    }
}

/// Does some work in a transaction of its own, which leaves nothing behind in the session.
async fn in_transaction<T>(
    connection: &tokio_postgres::Client,
    work: impl Future<Output = Result<T>>,
) -> Result<T> {
    let begin = format!("BEGIN READ ONLY; SET LOCAL lock_timeout = '{LOCK_SECONDS}s'; {SETTINGS}");
    connection.batch_execute(&begin).await?;
    let outcome = work.await;
    // If this fails the connection is lost, and the next call says so.
    connection.batch_execute("ROLLBACK").await.ok();
    outcome.map_err(|error| match error.downcast_ref().and_then(tokio_postgres::Error::code) {
        Some(&SqlState::LOCK_NOT_AVAILABLE) => {
            anyhow!(
                "another session has held a lock on it for {LOCK_SECONDS} seconds; try again later"
            )
        }
        _ => error,
    })
}
