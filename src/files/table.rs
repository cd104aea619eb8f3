//! A table in a CSV file.

use std::path::Path;

use anyhow::{Context, Result, bail};
use itertools::Itertools;

use super::Source;
use super::infer::Inference;
use super::source::Records;
use crate::query::{Column, ColumnType, RowBatch, Value};
use crate::wire::proto;

/// A batch stops at this much of the file's text.
const BATCH_BYTES: usize = 1 << 20;

/// A file that has been read through once, so its types are known and every row is sound.
#[derive(Debug, Clone)]
pub struct CsvTable {
    source: Source,
    pub columns: Vec<Column>,
    pub rows: u64,
    /// The field of the file that holds each column.
    fields: Vec<usize>,
}

impl CsvTable {
    /// Reads a file whose types are to be inferred. An empty field is NULL.
    pub fn infer(path: &Path) -> Result<Self> {
        let source = Source::new(path)?;
        let records = source.records()?;
        let columns =
            records.header.iter().map(|name| Column::new(name, ColumnType::Unknown)).collect_vec();
        let fields = (0..columns.len()).collect();
        Self { source, columns, rows: 0, fields }.survey(records)
    }

    /// Reads a file that must have just these columns, in any order.
    pub fn with_columns(path: &Path, columns: Vec<Column>) -> Result<Self> {
        let source = Source::new(path)?;
        let records = source.records()?;
        let fields: Vec<_> =
            columns.iter().map(|column| records.field(&column.name)).try_collect()?;
        if let Some(extra) = (0..records.header.len()).find(|field| !fields.contains(field)) {
            bail!("{source} has a column {:?} that the table does not", records.header[extra]);
        }
        Self { source, columns, rows: 0, fields }.survey(records)
    }

    fn survey(mut self, mut records: Records) -> Result<Self> {
        let mut inferences = vec![Inference::default(); self.columns.len()];
        while records.advance()? {
            self.rows += 1;
            for (at, (column, inference)) in self.columns.iter().zip(&mut inferences).enumerate() {
                let field = &records.record[self.fields[at]];
                RowBatch::check_text(field).with_context(|| self.place(&records, at))?;
                match column.kind {
                    ColumnType::Unknown => inference.see(field),
                    _ => drop(self.value(&records, at)?),
                }
            }
        }
        let unknown =
            self.columns.iter_mut().zip(inferences).filter(|(c, _)| c.kind == ColumnType::Unknown);
        unknown.for_each(|(column, inference)| column.kind = inference.kind());
        Ok(self)
    }

    fn value(&self, records: &Records, column: usize) -> Result<Value> {
        match &records.record[self.fields[column]] {
            "" => Ok(Value::Null),
            field => {
                self.columns[column].kind.parse(field).with_context(|| self.place(records, column))
            }
        }
    }

    fn place(&self, records: &Records, column: usize) -> String {
        format!("{}, column {:?}", records.place(), self.columns[column].name)
    }

    /// Reads the file again, a row at a time.
    pub fn values(self) -> Result<impl Iterator<Item = Result<Vec<Value>>>> {
        let mut records = self.source.records()?;
        Ok(std::iter::from_fn(move || {
            let row = records.advance().map(|more| {
                more.then(|| (0..self.columns.len()).map(|at| self.value(&records, at)).collect())
            });
            row.transpose().map(|row| row?)
        }))
    }

    /// Reads the file again, in batches to send.
    pub fn batches(self) -> Result<impl Iterator<Item = Result<proto::RowBatch>>> {
        let mut records = self.source.records()?;
        Ok(std::iter::from_fn(move || self.next_batch(&mut records).transpose()))
    }

    fn next_batch(&self, records: &mut Records) -> Result<Option<proto::RowBatch>> {
        let empty = |column: &Column| proto::ColumnValues {
            r#type: column.kind.code(),
            ..Default::default()
        };
        let mut columns = self.columns.iter().map(empty).collect_vec();
        let mut bytes = 0;
        while bytes < BATCH_BYTES && records.advance()? {
            bytes += records.record.as_slice().len() + records.record.len();
            for (at, values) in columns.iter_mut().enumerate() {
                values.push(self.value(records, at)?)?;
            }
        }
        Ok((bytes > 0).then_some(proto::RowBatch { columns }))
    }
}
