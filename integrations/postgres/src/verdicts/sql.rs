//! The functions that `CREATE EXTENSION histune` declares.

use histune::postgres::auto::{Arm, Timing};
use pgrx::prelude::*;

use super::store::{forget, try_update};
use super::table::Table;
use crate::server::text::encode;
use crate::shared::{self, Key, Memory};

/// PostgreSQL counts time from 2000-01-01, which is this many seconds after 1970-01-01.
const EPOCH_SECONDS: f64 = 946_684_800.0;

/// A time and text in the database's encoding are passed as a `bigint` and a `bytea`, which are stored alike.
#[pg_extern]
#[allow(clippy::type_complexity, reason = "pgrx reads the columns from the signature")]
fn verdicts() -> TableIterator<
    'static,
    (
        name!(query_id, i64),
        name!(verdict, String),
        name!(reason, String),
        name!(overruled, Option<String>),
        name!(stock_runs, i64),
        name!(stock_ms, Option<f64>),
        name!(histune_runs, i64),
        name!(histune_ms, Option<f64>),
        name!(last_run, Option<i64>),
        name!(query, Vec<u8>),
    ),
> {
    let mut entries = Table::lock(memory()).all();
    entries.retain(|entry| entry.key == Key::of(entry.key.query_id));
    TableIterator::new(entries.into_iter().map(|entry| {
        let statement = entry.statement;
        let mean =
            |timing: Timing| (timing.runs > 0).then(|| (100.0 * timing.mean_cost).round() / 100.0);
        (
            entry.key.query_id,
            statement.verdict.to_string(),
            statement.reason.to_string(),
            statement.overruled.map(|arm| arm.to_string()),
            statement.stock.runs as i64,
            mean(statement.stock),
            statement.histune.runs as i64,
            mean(statement.histune),
            (statement.last_run > 0.0)
                .then_some((1e6 * (statement.last_run - EPOCH_SECONDS)) as i64),
            encode(&entry.text()),
        )
    }))
}

#[pg_extern]
fn overrule(query_id: Option<i64>, plan: Option<&[u8]>) {
    let invalid = PgSqlErrorCode::ERRCODE_INVALID_PARAMETER_VALUE;
    let Some(key) = query_id.filter(|&id| id != 0).map(Key::of) else {
        ereport!(
            ERROR,
            invalid,
            "a query id is needed; histune_verdicts and EXPLAIN VERBOSE show them"
        );
    };
    let memory = memory();
    let set = |arm| {
        try_update(key, Some(""), |statement| {
            statement.overruled = Some(arm);
            true
        })
    };
    let outcome = match plan {
        None => forget(memory, key),
        Some(b"stock") => set(Arm::Stock),
        Some(b"histune") => set(Arm::Histune),
        Some(_) => {
            ereport!(
                ERROR,
                invalid,
                "the plan must be 'stock', 'histune', or NULL to forget the statement"
            );
        }
    };
    if let Err(error) = outcome {
        error!("the verdict could not be saved: {error}");
    }
}

fn memory() -> &'static Memory {
    shared::memory().unwrap_or_else(|| {
        let code = PgSqlErrorCode::ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE;
        ereport!(ERROR, code, "verdicts need histune in shared_preload_libraries");
    })
}
