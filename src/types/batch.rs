//! Rows in bulk, held by column.

use super::document::{abridged, is_document};
use super::key::Key;
use super::schema::Schema;
use super::value::{ColumnType, Value};
use crate::error::{Error, Result};

/// The longest text value, in bytes. A key is held in several summaries at once.
const LONGEST_TEXT: usize = 64 * 1024;

/// A longer document is abridged to about this. A default sample of such takes half of a table's budget.
const DOCUMENT_BYTES: usize = 256;

/// One column's value in one row. `None` is NULL.
pub type Cell = Option<Key>;

/// Rows whose columns all have the same length.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct RowBatch {
    kinds: Vec<ColumnType>,
    columns: Vec<Vec<Cell>>,
}

impl RowBatch {
    /// A batch with no rows yet.
    pub fn new(kinds: impl IntoIterator<Item = ColumnType>) -> Self {
        let kinds: Vec<_> = kinds.into_iter().collect();
        Self { columns: vec![Vec::new(); kinds.len()], kinds }
    }

    pub fn from_columns(columns: Vec<(ColumnType, Vec<Cell>)>) -> Result<Self> {
        let (kinds, columns): (Vec<_>, Vec<_>) = columns.into_iter().unzip();
        match columns.iter().position(|cells| cells.len() != columns[0].len()) {
            None => Ok(Self { kinds, columns }),
            Some(odd) => Err(Error::invalid(format!(
                "column {} of a batch has {} rows, but column 1 has {}",
                odd + 1,
                columns[odd].len(),
                columns[0].len()
            ))),
        }
    }

    /// Adds a row. After an error the batch is of no further use.
    pub fn push(&mut self, row: impl ExactSizeIterator<Item = Value>) -> Result<()> {
        if row.len() != self.columns.len() {
            let (found, wanted) = (row.len(), self.columns.len());
            return Err(Error::invalid(format!("a row has {found} values, not {wanted}")));
        }
        for ((value, kind), cells) in row.zip(&mut self.kinds).zip(&mut self.columns) {
            if *kind == ColumnType::Unknown {
                *kind = value.kind();
            }
            cells.push(Key::of(&value.stored_as(*kind)?));
        }
        Ok(())
    }

    pub fn len(&self) -> usize {
        self.columns.first().map_or(0, Vec::len)
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn kinds(&self) -> &[ColumnType] {
        &self.kinds
    }

    /// The cells of each column. An empty batch may have no columns at all.
    pub fn columns(&self) -> &[Vec<Cell>] {
        &self.columns
    }

    pub fn row(&self, index: usize) -> impl Iterator<Item = &Cell> {
        self.columns.iter().map(move |cells| &cells[index])
    }

    /// Converts the batch to the types of `schema`. A column of unknown type takes any.
    pub fn conform(mut self, schema: &Schema) -> Result<Self> {
        if self.is_empty() {
            return Ok(Self::default());
        }
        if self.columns.len() != schema.columns.len() {
            return Err(Error::invalid(format!(
                "the rows have {} columns, but {} has {}",
                self.columns.len(),
                schema.name,
                schema.columns.len()
            )));
        }
        let columns = self.kinds.iter_mut().zip(&mut self.columns);
        for ((kind, cells), column) in columns.zip(&schema.columns) {
            let place = |error: Error| error.at(format_args!("column {:?}", column.name));
            if *kind != column.kind && column.kind != ColumnType::Unknown {
                for cell in cells.iter_mut() {
                    let Some(key) = cell else { continue };
                    *cell = Key::of(&key.value(*kind).stored_as(column.kind).map_err(place)?);
                }
                *kind = column.kind;
            }
            if *kind == ColumnType::Text {
                let longest = if column.holds_documents() { DOCUMENT_BYTES } else { LONGEST_TEXT };
                for key in cells.iter_mut().flatten() {
                    if let Key::Text(text) = key
                        && text.len() > longest
                        && (column.holds_documents() || is_document(text))
                    {
                        *text = abridged(text, DOCUMENT_BYTES).into();
                    }
                }
                cells.iter().flatten().try_for_each(Self::check_length).map_err(place)?;
            }
        }
        Ok(self)
    }

    /// Gives a type to each column of unknown type that has a value here, and returns those.
    pub fn give_types(&self, schema: &mut Schema) -> Vec<usize> {
        let mut typed = Vec::new();
        for (at, (column, cells)) in schema.columns.iter_mut().zip(&self.columns).enumerate() {
            if column.kind == ColumnType::Unknown && cells.iter().any(Option::is_some) {
                column.kind = self.kinds[at];
                typed.push(at);
            }
        }
        typed
    }

    /// Text from a file as a column can hold it: a document that is too long is abridged.
    pub fn bounded(text: &str) -> Result<std::borrow::Cow<'_, str>> {
        match text.len() > LONGEST_TEXT && is_document(text) {
            true => Ok(abridged(text, DOCUMENT_BYTES).into()),
            false => Self::check_text(text).map(|()| text.into()),
        }
    }

    pub fn check_length(key: &Key) -> Result<()> {
        if let Key::Text(text) = key { Self::check_text(text) } else { Ok(()) }
    }

    pub fn check_text(text: &str) -> Result<()> {
        match text.len() {
            0..=LONGEST_TEXT => Ok(()),
            length => Err(Error::invalid(format!(
                "a value of {length} bytes is past the limit of {LONGEST_TEXT}"
            ))),
        }
    }
}
