//! Queries in a CSV file, with or without their true counts.

use std::path::Path;

use anyhow::{Context, Result};

use super::Source;

#[derive(Debug, Clone)]
pub struct WorkloadQuery {
    /// The file and the line, for a message.
    pub place: String,
    pub sql: String,
    /// Zero if counts were not asked for.
    pub rows: f64,
}

/// Reads the column `query`, and the column `rows` if `with_counts`. Others are passed over.
pub fn read_workload(path: &Path, with_counts: bool) -> Result<Vec<WorkloadQuery>> {
    let mut records = Source::new(path)?.records()?;
    let sql = records.field("query")?;
    let count = with_counts.then(|| records.field("rows")).transpose()?;
    let mut queries = Vec::new();
    while records.advance()? {
        let place = records.place();
        let rows = count.map_or("0", |field| records.record[field].trim());
        let rows = rows
            .parse()
            .ok()
            .with_context(|| format!("{place}: cannot read {rows:?} as a row count"))?;
        queries.push(WorkloadQuery { place, sql: records.record[sql].to_owned(), rows });
    }
    Ok(queries)
}
