//! Puts a workload's tables into a real PostgreSQL, and times queries there.

#[allow(dead_code)]
#[path = "../../tests/postgres/server.rs"]
mod server;

use std::path::Path;

use anyhow::{Context, Result};
use histune::ColumnType;
use histune::files::{CsvTable, WorkloadQuery};
use itertools::Itertools;
use serde_json::Value;
pub use server::Postgres;

/// In milliseconds.
pub struct Timing {
    pub planning: f64,
    pub execution: f64,
    /// The plan without its numbers.
    pub shape: String,
}

/// A server with its default settings, but for room to keep the tables in memory.
pub fn start() -> Postgres {
    Postgres::start("shared_buffers = 512MB")
}

/// SQL that makes a table and fills it from a CSV file, perhaps gzipped.
pub fn copy_script(table: &str, path: &Path) -> Result<String> {
    let file = CsvTable::infer(path)?;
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

/// Reads the output of some EXPLAINs in JSON.
pub fn timings(output: &str) -> Result<Vec<Timing>> {
    let timing = |run: serde_json::Result<Value>| {
        let run = &run?[0];
        Ok(Timing {
            planning: run["Planning Time"].as_f64().context("a plan has no time")?,
            execution: run["Execution Time"].as_f64().unwrap_or(0.0),
            shape: shape(&run["Plan"]),
        })
    };
    serde_json::Deserializer::from_str(output).into_iter().map(timing).collect()
}

fn shape(node: &Value) -> String {
    let below = node["Plans"].as_array().into_iter().flatten().map(shape);
    format!("{} {} ({})", node["Node Type"], node["Alias"], below.format(", "))
}
