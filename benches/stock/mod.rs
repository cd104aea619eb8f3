//! Puts a workload's tables into a real PostgreSQL, and times queries there.

#[allow(dead_code)]
#[path = "../../tests/postgres/server.rs"]
mod server;

use std::path::Path;

use anyhow::{Context, Result};
use histune::ColumnType;
use histune::files::{TableFile, WorkloadQuery};
use itertools::Itertools;
use serde_json::Value;
pub use server::Postgres;

/// A server with its default settings, but for room to keep the tables in memory.
pub fn start() -> Postgres {
    Postgres::start("shared_buffers = 512MB")
}

/// SQL that makes a table and fills it from a CSV file, perhaps gzipped.
pub fn copy_script(table: &str, path: &Path) -> Result<String> {
    let file = TableFile::infer(path)?;
    let columns = file.columns.iter().map(|column| match column.kind() {
        ColumnType::Float => format!("{} float8", column.name()),
        ColumnType::Int => format!("{} bigint", column.name()),
        ColumnType::Unknown => format!("{} text", column.name()),
        kind => format!("{} {kind}", column.name()),
    });
    Ok(format!(
        "CREATE TABLE {table} ({});\n\\copy {table} FROM PROGRAM 'gzip -cdf {}' (FORMAT csv, HEADER)\n",
        columns.format(", "),
        path.canonicalize()?.display()
    ))
}

/// SQL that indexes each column whose name the queries use as a join key.
pub fn index_script(server: &Postgres, queries: &[WorkloadQuery]) -> String {
    let conditions = queries
        .iter()
        .flat_map(|query| query.sql.split(" WHERE ").skip(1))
        .flat_map(|all| all.split(" AND "));
    let sides = conditions.filter_map(|condition| {
        let (left, right) = condition.split_once('=').filter(|_| !condition.contains('\''))?;
        Some([left.split_once('.')?.1, right.split_once('.')?.1])
    });
    let keys = sides.flatten().map(|name| format!("'{}'", name.trim().to_lowercase())).unique();
    server.run(&format!(
        "SELECT format('CREATE INDEX ON %I (%I);', table_name, column_name) FROM information_schema.columns
         WHERE table_schema = 'public' AND column_name IN ({})",
        keys.chain(["''".to_owned()]).format(", ")
    ))
}

pub fn timed(sql: &str) -> String {
    format!("EXPLAIN (ANALYZE, TIMING OFF, FORMAT JSON) {sql};\n")
}

/// The milliseconds of planning, from the output of some EXPLAINs in JSON.
pub fn planning_times(output: &str) -> Result<Vec<f64>> {
    let time = |run: serde_json::Result<Value>| {
        run?[0]["Planning Time"].as_f64().context("a plan has no time")
    };
    serde_json::Deserializer::from_str(output).into_iter().map(time).collect()
}
