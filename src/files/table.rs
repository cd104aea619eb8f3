//! A table in a CSV file.

use std::path::Path;

use anyhow::{Context, Result, anyhow, bail};
use itertools::Itertools;

use super::ambiguities::Ambiguities;
use super::records::Records;
use super::spelling::{Inference, Spelling, is_null};
use super::{CsvOptions, Source};
use crate::types::{Column, ColumnType, RowBatch, Value};
use crate::wire::proto;

/// A batch stops at this much of the file's text. On the wire a number can take a few times that.
const BATCH_BYTES: usize = 256 << 10;
/// A guess at the types goes by this many rows.
const GUESS_ROWS: u64 = 2000;

/// A file, the columns that are taken from it, and how each is spelt.
#[derive(Debug, Clone)]
pub struct CsvTable {
    source: Source,
    options: CsvOptions,
    /// Each column as it was asked for, and the field that holds it.
    asked: Vec<(Column, usize)>,
    /// Whether the columns' names were given, and so are to be looked for.
    is_named: bool,
    spellings: Vec<Spelling>,
    pub columns: Vec<Column>,
    /// The rows that have been looked at.
    pub rows: u64,
    /// What was assumed that the user might not expect.
    pub notes: Vec<String>,
}

impl CsvTable {
    /// Reads a file through with no options, and infers every type.
    pub fn infer(path: &Path) -> Result<Self> {
        Self::open(path, &CsvOptions::default(), &[], &[])?.survey()
    }

    /// Reads the header. The columns in `typed` take those types, and those in `excluded` are left out.
    pub fn open(
        path: &Path,
        options: &CsvOptions,
        typed: &[Column],
        excluded: &[String],
    ) -> Result<Self> {
        let source = Source::new(path)?;
        let records = Records::open(&source, None, options)?;
        let mut columns = records
            .header
            .iter()
            .map(|name| Some(Column::new(name, ColumnType::Unknown)))
            .collect_vec();
        for given in typed {
            columns[records.field(&given.name)?]
                .iter_mut()
                .for_each(|column| column.kind = given.kind);
        }
        for name in excluded {
            columns[records.field(name)?] = None;
        }
        let asked =
            columns.into_iter().zip(0..).filter_map(|(column, field)| Some((column?, field)));
        Ok(Self::new(source, options, asked.collect(), false))
    }

    /// Reads the header of a file that must have these columns, in any order, and besides them only
    /// the `excluded` ones.
    pub fn with_columns(
        path: &Path,
        options: &CsvOptions,
        columns: &[Column],
        excluded: &[String],
    ) -> Result<Self> {
        let source = Source::new(path)?;
        let records = Records::open(&source, columns.first().map(Column::name), options)?;
        let names = columns.iter().map(|column| &column.name).chain(excluded);
        let fields: Vec<_> = names.map(|name| records.field(name)).try_collect()?;
        if let Some(extra) = (0..records.header.len()).find(|field| !fields.contains(field)) {
            bail!(
                "{source} has a column {:?} that the table does not; see --exclude",
                records.header[extra]
            );
        }
        Ok(Self::new(source, options, columns.iter().cloned().zip(fields).collect(), true))
    }

    fn new(
        source: Source,
        options: &CsvOptions,
        asked: Vec<(Column, usize)>,
        is_named: bool,
    ) -> Self {
        let (spellings, columns, notes) = Default::default();
        Self {
            source,
            options: options.clone(),
            asked,
            is_named,
            spellings,
            columns,
            rows: 0,
            notes,
        }
    }

    fn records(&self) -> Result<Records> {
        let first = self.asked.first().filter(|_| self.is_named);
        Records::open(&self.source, first.map(|(column, _)| column.name()), &self.options)
    }

    /// Reads the file through, so that its types are known and every row is sound.
    pub fn survey(self) -> Result<Self> {
        self.look_at(u64::MAX)
    }

    /// Goes by the first rows. If the others are then read without an error, a survey would have
    /// found the same types.
    pub fn guess(&self) -> Option<Self> {
        let guessed = self.clone().look_at(GUESS_ROWS).ok()?;
        // In a file with semicolons, a later value could show a point to be ambiguous.
        let is_safe = self.records().ok()?.delimiter != b';'
            && guessed.spellings.iter().all(|spelling| spelling.is_plain());
        is_safe.then_some(guessed)
    }

    fn look_at(mut self, most_rows: u64) -> Result<Self> {
        let mut records = self.records()?;
        let mut inferences = self
            .asked
            .iter()
            .map(|(column, _)| (Inference::new(column.kind, &self.options), Ambiguities::default()))
            .collect_vec();
        while self.rows < most_rows && records.advance()? {
            self.rows += 1;
            for (at, ((column, field), (inference, ambiguities))) in
                self.asked.iter().zip(&mut inferences).enumerate()
            {
                let text = records.get(*field);
                RowBatch::bounded(text).with_context(|| self.place(&records, at))?;
                ambiguities.see(text, records.line());
                if !inference.see(text, records.line()) {
                    return Err(self.misfit(&records, at, column.kind));
                }
            }
        }
        self.notes = records.notes();
        for ((column, _), (inference, ambiguities)) in self.asked.iter().zip(inferences) {
            let spelling = inference.spelling(records.delimiter == b';');
            let spelling =
                spelling.with_context(|| format!("{}, column {:?}", self.source, column.name))?;
            match (column.kind, spelling.kind) {
                (ColumnType::Unknown, ColumnType::Text) => {
                    self.notes.extend(ambiguities.notes(&column.name, inference.late_text))
                }
                (ColumnType::Unknown, ColumnType::Float) => {
                    self.notes.extend(ambiguities.rounding(&column.name))
                }
                _ => {}
            }
            self.columns.push(Column::new(&column.name, spelling.kind));
            self.spellings.push(spelling);
        }
        Ok(self)
    }

    fn value(&self, records: &Records, column: usize) -> Result<Value> {
        let (spelling, text) = (self.spellings[column], records.get(self.asked[column].1));
        spelling.read(text).ok_or_else(|| self.misfit(records, column, spelling.kind))
    }

    fn misfit(&self, records: &Records, column: usize, kind: ColumnType) -> anyhow::Error {
        anyhow!(
            "{}: cannot read {:?} as {kind}",
            self.place(records, column),
            records.get(self.asked[column].1)
        )
    }

    fn place(&self, records: &Records, column: usize) -> String {
        format!("{}, column {:?}", records.place(), self.asked[column].0.name)
    }

    /// Reads the file again, a row at a time.
    pub fn values(self) -> Result<impl Iterator<Item = Result<Vec<Value>>>> {
        let mut records = self.records()?;
        Ok(std::iter::from_fn(move || {
            let row = records.advance().map(|more| {
                more.then(|| (0..self.columns.len()).map(|at| self.value(&records, at)).collect())
            });
            row.transpose().map(|row| row?)
        }))
    }

    /// Reads the file again, in batches to send. It fails if there is more to note, as after a guess.
    pub fn batches(self) -> Result<impl Iterator<Item = Result<proto::RowBatch>>> {
        let mut records = self.records()?;
        Ok(std::iter::from_fn(move || self.next_batch(&mut records).transpose()))
    }

    fn next_batch(&self, records: &mut Records) -> Result<Option<proto::RowBatch>> {
        let empty = |column: &Column| proto::ColumnValues {
            r#type: column.kind.code(),
            ..Default::default()
        };
        let (mut columns, mut bytes) = (self.columns.iter().map(empty).collect_vec(), 0);
        while bytes < BATCH_BYTES && records.advance()? {
            bytes += records.bytes();
            for (at, values) in columns.iter_mut().enumerate() {
                // Most fields are plain whole numbers or text, which need not become values first.
                match (self.spellings[at].kind, records.get(self.asked[at].1)) {
                    (ColumnType::Int, text)
                        if !text.starts_with('0')
                            && let Ok(n) = text.parse() =>
                    {
                        values.ints.push(n)
                    }
                    (ColumnType::Text, text) if !is_null(text) => values.texts.push(
                        RowBatch::bounded(text)
                            .with_context(|| self.place(records, at))?
                            .into_owned(),
                    ),
                    _ => values.push(self.value(records, at)?)?,
                }
            }
        }
        if bytes == 0 && !records.notes().iter().all(|note| self.notes.contains(note)) {
            bail!("{} changed while it was read", self.source);
        }
        Ok((bytes > 0).then_some(proto::RowBatch { columns }))
    }
}
