//! A connection that only reads, and leaves nothing behind in its session.

use anyhow::{Result, anyhow};
use tokio_postgres::error::SqlState;

use super::{connect, source};
use crate::postgres::names::qualified_name;
use crate::postgres::source::Source;
use crate::types::quote;

/// A table that is locked for longer is passed over, so that the locks on its partitions are let go.
const LOCK_SECONDS: u32 = 2;

/// Times are in UTC, a policy that would hide rows is an error, and a long read is none. Each is
/// set for one transaction, since a pooler hands the session to another client after that.
const SETTINGS: &str = "
    SET LOCAL timezone = 'UTC'; SET LOCAL datestyle = 'ISO'; SET LOCAL extra_float_digits = 3;
    SET LOCAL row_security = off; SET LOCAL synchronize_seqscans = off;
    SET LOCAL max_parallel_workers_per_gather = 0; SET LOCAL jit = off;
    SET LOCAL standard_conforming_strings = on;
    SELECT set_config(name, '0', true) FROM unnest(ARRAY[
        'statement_timeout', 'transaction_timeout', 'idle_in_transaction_session_timeout']) name
    WHERE current_setting(name, true) IS NOT NULL";

pub struct Database {
    pub(super) connection: tokio_postgres::Client,
    /// The part of a source that all of its tables share.
    pub source: Source,
}

impl Database {
    pub async fn connect(dsn: &str) -> Result<Self> {
        let mut database =
            Self { connection: connect::connect(dsn).await?, source: Source::default() };
        database.source =
            database.in_transaction(source::of_database(&database.connection)).await?;
        Ok(database)
    }

    /// Fails if the server no longer answers.
    pub async fn ping(&self) -> Result<()> {
        Ok(self.connection.batch_execute("SELECT").await?)
    }

    /// What the daemon is to call one of its tables. If it is `qualified`, that starts with the database's own name.
    pub fn name_for(&self, schema: &str, table: &str, qualified: bool) -> String {
        match qualified {
            true => qualified_name(&self.source.database, schema, table),
            false => format!("{}.{}", quote(schema), quote(table)),
        }
    }

    /// Does some work in a transaction of its own.
    pub(super) async fn in_transaction<T>(
        &self,
        work: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        let begin =
            format!("BEGIN READ ONLY; SET LOCAL lock_timeout = '{LOCK_SECONDS}s'; {SETTINGS}");
        self.connection.batch_execute(&begin).await?;
        let outcome = work.await;
        // If this fails the connection is lost, and the next call says so.
        self.connection.batch_execute("ROLLBACK").await.ok();
        outcome.map_err(|error| match code(&error) {
            Some(&SqlState::LOCK_NOT_AVAILABLE) => {
                anyhow!("another session has held a lock on it for {LOCK_SECONDS} seconds; try again later")
            }
            _ => error,
        })
    }
}

fn code(error: &anyhow::Error) -> Option<&SqlState> {
    error.downcast_ref().and_then(tokio_postgres::Error::code)
}

/// Whether the role lacks a right, or a policy would hide rows from it.
pub fn is_denied(error: &anyhow::Error) -> bool {
    code(error) == Some(&SqlState::INSUFFICIENT_PRIVILEGE)
}
