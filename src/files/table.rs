//! A table in a file.

use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};
use itertools::Itertools;

use super::options::{FileOptions, TableOptions};
use super::records::{Field, Records};
use super::rows::RowFile;
use super::text::{ColumnSurvey, Spelling, is_huge};
use crate::types::{Column, ColumnType, RowBatch, Value};
use crate::wire::proto;

/// A batch stops at this much of the file's text. On the wire a number can take a few times that.
const BATCH_BYTES: usize = 256 << 10;
/// A guess at the types goes by this many rows.
const GUESS_ROWS: u64 = 2000;

/// A file, the columns that are taken from it, and how each is spelt.
#[derive(Debug, Clone)]
pub struct TableFile {
    file: RowFile,
    /// Their types are unknown until the file has been looked at, unless they were given.
    pub columns: Vec<Column>,
    /// For each, the field that holds it.
    fields: Vec<usize>,
    spellings: Vec<Spelling>,
    /// Some column was taken as text, which reads anything, although more rows could show otherwise.
    has_unsure_text: bool,
    is_guess: bool,
    /// The rows that have been looked at, and about what they take.
    pub rows: u64,
    pub bytes: u64,
    /// What was assumed that the user might not expect.
    pub notes: Vec<String>,
}

impl TableFile {
    /// Reads a file through with no options, and infers every type.
    pub fn infer(path: &Path) -> Result<Self> {
        Self::open(path, &TableOptions::default())?.survey()
    }

    /// Reads the headings.
    pub fn open(path: &Path, options: &TableOptions) -> Result<Self> {
        let mut file = RowFile::open(path, &[], &options.file)?;
        for given in &options.types {
            let field = file.usable_field(&given.name)?;
            file.headings[field].kind = Ok(given.kind);
        }
        let excluded: Vec<_> = options.exclude.iter().map(|name| file.field(name)).try_collect()?;
        let mut taken = Vec::new();
        for (field, heading) in file.headings.iter().enumerate() {
            match heading.kind {
                _ if excluded.contains(&field) => {}
                Ok(kind) => taken.push((Column::new(&heading.name, kind), field)),
                Err(kind) => {
                    file.notes.push(format!("left out {}, which holds {kind}", heading.name))
                }
            }
        }
        ensure!(
            !taken.is_empty(),
            "{} has no column left to use{}",
            file.source,
            file.notes.iter().map(|note| format!("; {note}")).join("")
        );
        Ok(Self::new(file, taken))
    }

    /// Reads the headings of a file that must have these columns, in any order, and besides them only
    /// the `excluded` ones and those that no load could have used.
    pub fn with_columns(
        path: &Path,
        options: &FileOptions,
        columns: &[Column],
        excluded: &[String],
    ) -> Result<Self> {
        let names = columns.iter().map(Column::name).collect_vec();
        let mut file = RowFile::open(path, &names, options)?;
        file.add_missing_keys(&names);
        let fields = columns.iter().map(|column| file.usable_field(&column.name));
        let fields: Vec<_> =
            fields.chain(excluded.iter().map(|name| file.field(name))).try_collect()?;
        let mut headings = file.headings.iter().enumerate();
        if let Some((_, extra)) = headings.find(|(at, it)| it.kind.is_ok() && !fields.contains(at))
        {
            bail!(
                "{} has a column {:?} that the table does not; see --exclude",
                file.source,
                extra.name
            );
        }
        Ok(Self::new(file, columns.iter().cloned().zip(fields).collect()))
    }

    fn new(mut file: RowFile, taken: Vec<(Column, usize)>) -> Self {
        let ((columns, fields), notes) =
            (taken.into_iter().unzip(), std::mem::take(&mut file.notes));
        Self {
            file,
            columns,
            fields,
            spellings: Vec::new(),
            has_unsure_text: false,
            is_guess: false,
            rows: 0,
            bytes: 0,
            notes,
        }
    }

    /// Reads the file through, so that its types are known and every row is sound.
    pub fn survey(self) -> Result<Self> {
        self.look_at(u64::MAX)
    }

    /// Goes by the first rows. If the others are then read without an error, a survey would have
    /// found the same types.
    pub fn guess(&self) -> Option<Self> {
        // In a file with semicolons, a later value could show a point to be ambiguous.
        let guessed =
            (!self.file.has_semicolons()).then(|| self.clone().look_at(GUESS_ROWS).ok())??;
        let is_plain = guessed.spellings.iter().all(|spelling| spelling.is_plain());
        (is_plain && !guessed.has_unsure_text).then_some(Self { is_guess: true, ..guessed })
    }

    fn look_at(mut self, most_rows: u64) -> Result<Self> {
        let (mut records, asked) = (self.file.records()?, self.columns.clone());
        let mut surveys =
            asked.iter().map(|it| ColumnSurvey::new(it, &self.file.options)).collect_vec();
        while self.rows < most_rows && records.advance()? {
            self.rows += 1;
            for (at, survey) in surveys.iter_mut().enumerate() {
                let field = records.get(self.fields[at]);
                self.bytes += field.bytes() as u64;
                if !matches!(field, Field::Value(_)) {
                    RowBatch::bounded(&field.text()).with_context(|| self.place(&*records, at))?;
                }
                if !survey.see(&field, records.position()) {
                    return Err(self.misfit(&*records, at));
                }
            }
        }
        self.notes.extend(records.notes());
        let expects_commas =
            self.file.has_semicolons() || surveys.iter().any(ColumnSurvey::has_decimal_commas);
        for (column, survey) in self.columns.iter_mut().zip(surveys) {
            let place = || format!("{}, column {:?}", self.file.source, column.name);
            let is_surely_text = survey.is_surely_text();
            let (spelling, notes) = survey.finish(expects_commas).with_context(place)?;
            self.has_unsure_text |= spelling.kind == ColumnType::Text && !is_surely_text;
            *column = Column::new(&column.name, spelling.kind);
            self.spellings.push(spelling);
            self.notes.extend(notes);
        }
        Ok(self)
    }

    fn value(&self, records: &dyn Records, column: usize) -> Result<Value> {
        let field = records.get(self.fields[column]);
        self.spellings[column].read(&field).ok_or_else(|| self.misfit(records, column))
    }

    fn misfit(&self, records: &dyn Records, column: usize) -> anyhow::Error {
        let (field, kind) = (records.get(self.fields[column]), self.columns[column].kind);
        anyhow!("{}: cannot read {:?} as {kind}", self.place(records, column), field.text())
    }

    fn place(&self, records: &dyn Records, column: usize) -> String {
        let (source, name) = (&self.file.source, &self.columns[column].name);
        format!("{source}, {}, column {name:?}", records.position())
    }

    /// Reads the file again, a row at a time.
    pub fn values(self) -> Result<impl Iterator<Item = Result<Vec<Value>>>> {
        let mut records = self.file.records()?;
        Ok(std::iter::from_fn(move || {
            let row = records.advance().map(|more| {
                more.then(|| (0..self.columns.len()).map(|at| self.value(&*records, at)).collect())
            });
            row.transpose().map(|row| row?)
        }))
    }

    /// Reads the file again, in batches to send. It fails if there is more to note, as after a guess.
    pub fn batches(self) -> Result<impl Iterator<Item = Result<proto::RowBatch>>> {
        let mut records = self.file.records()?;
        Ok(std::iter::from_fn(move || self.next_batch(&mut *records).transpose()))
    }

    fn next_batch(&self, records: &mut dyn Records) -> Result<Option<proto::RowBatch>> {
        let empty = |column: &Column| proto::ColumnValues {
            r#type: column.kind.code(),
            ..Default::default()
        };
        let (mut columns, mut bytes) = (self.columns.iter().map(empty).collect_vec(), 0);
        while bytes < BATCH_BYTES && records.advance()? {
            for (at, values) in columns.iter_mut().enumerate() {
                let field = records.get(self.fields[at]);
                bytes += field.bytes();
                // Most fields are plain whole numbers or text, which need not become values first.
                match (self.spellings[at].kind, &field) {
                    (ColumnType::Int, Field::Written(text))
                        if !text.starts_with('0')
                            && let Ok(n) = text.parse() =>
                    {
                        values.ints.push(n)
                    }
                    (ColumnType::Float, Field::Written(_) | Field::Digits(_))
                        if self.is_guess && is_huge(&field.text()) =>
                    {
                        bail!("{}: a float would round this", self.place(records, at))
                    }
                    (ColumnType::Text, _) if !field.is_null() => {
                        let text = field.text();
                        let text =
                            RowBatch::bounded(&text).with_context(|| self.place(records, at))?;
                        values.texts.push(text.into_owned());
                    }
                    _ => values.push(self.value(records, at)?)?,
                }
            }
        }
        if bytes == 0 && !records.notes().iter().all(|note| self.notes.contains(note)) {
            bail!("{} changed while it was read", self.file.source);
        }
        Ok((bytes > 0).then_some(proto::RowBatch { columns }))
    }
}
