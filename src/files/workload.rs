//! Queries in a CSV file, with or without their true counts.

use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::records::Records;
use super::spelling::Inference;
use super::{CsvOptions, Source};
use crate::types::{ColumnType, Value};

#[derive(Debug, Clone)]
pub struct WorkloadQuery {
    /// The file and the line, for a message.
    pub place: String,
    pub sql: String,
    /// Zero if counts were not asked for.
    pub rows: f64,
}

/// Reads the column `query`, and the column `rows` if `with_counts`. Others are passed over.
pub fn read_workload(
    path: &Path,
    with_counts: bool,
    options: &CsvOptions,
) -> Result<Vec<WorkloadQuery>> {
    let source = Source::new(path)?;
    let mut records = Records::open(&source, Some("query"), options)?;
    let (sql, count) =
        (records.field("query")?, with_counts.then(|| records.field("rows")).transpose()?);
    let (mut read, mut inference) = (Vec::new(), Inference::new(ColumnType::Float, options));
    let unreadable =
        |place: &str, rows: &str| format!("{place}: cannot read {rows:?} as a row count");
    while records.advance()? {
        let (place, rows) = (records.place(), count.map_or("0", |field| records.get(field)));
        ensure!(inference.see(rows, records.line()), unreadable(&place, rows));
        read.push((place, records.get(sql).to_owned(), rows.to_owned()));
    }
    let spelling =
        inference.spelling(records.delimiter == b';').with_context(|| source.to_string())?;
    let queries = read.into_iter().map(|(place, sql, rows)| match spelling.read(&rows) {
        Some(Value::Float(rows)) => Ok(WorkloadQuery { place, sql, rows }),
        _ => anyhow::bail!(unreadable(&place, &rows)),
    });
    queries.collect()
}
