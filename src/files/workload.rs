//! Queries in a file, with or without their true counts.

use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::FileOptions;
use super::records::Field;
use super::rows::RowFile;
use super::text::ColumnSurvey;
use crate::types::{Column, ColumnType, Value};

/// A workload is held whole, so it may take no more memory than this.
const MOST_BYTES: usize = 512 << 20;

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
    options: &FileOptions,
) -> Result<Vec<WorkloadQuery>> {
    let wanted = &["query", "rows"][..if with_counts { 2 } else { 1 }];
    let file = RowFile::open(path, wanted, options)?;
    let (sql, count) =
        (file.usable_field("query")?, with_counts.then(|| file.usable_field("rows")).transpose()?);
    let (mut records, counts) = (file.records()?, Column::new("rows", ColumnType::Float));
    let (mut survey, mut read, mut bytes) = (ColumnSurvey::new(&counts, options), Vec::new(), 0);
    let unreadable = |place: &str, rows: &Field| {
        format!("{place}: cannot read {:?} as a row count", rows.text())
    };
    while records.advance()? {
        let place = format!("{}, {}", file.source, records.position());
        let rows = match count.map_or(Field::Value(Value::Int(0)), |field| records.get(field)) {
            Field::Value(value) => Field::Value(value),
            text => Field::Text(text.text().into_owned().into()),
        };
        ensure!(survey.see(&rows, records.position()), unreadable(&place, &rows));
        let query = WorkloadQuery { place, sql: records.get(sql).text().into(), rows: 0.0 };
        bytes += size_of::<(WorkloadQuery, Field)>()
            + query.place.len()
            + query.sql.len()
            + rows.bytes();
        ensure!(
            bytes <= MOST_BYTES,
            "{} is past the limit of {MOST_BYTES} bytes; split it",
            file.source
        );
        read.push((query, rows));
    }
    let (spelling, _) =
        survey.finish(file.has_semicolons()).with_context(|| file.source.to_string())?;
    let queries = read.into_iter().map(|(query, rows)| match spelling.read(&rows) {
        Some(Value::Float(rows)) => Ok(WorkloadQuery { rows, ..query }),
        _ => anyhow::bail!(unreadable(&query.place, &rows)),
    });
    queries.collect()
}
