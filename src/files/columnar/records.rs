//! The rows of a columnar file, batch by batch.

use anyhow::{Context, Result};
use arrow_schema::SchemaRef;

use super::arrays::{self, Batches, Fields};
use super::supervisor::supervised;
use super::{ipc, pandas, parquet};
use crate::files::Source;
use crate::files::records::{Field, Heading, Position, Records};

#[derive(Debug, Clone, Copy)]
pub enum Columnar {
    Parquet,
    ArrowFile,
    ArrowStream,
}

impl Columnar {
    /// By a file's first eight bytes.
    pub fn of(magic: &[u8]) -> Option<Self> {
        match magic {
            // A header could begin with these letters, but would go on in text.
            [b'P', b'A', b'R', b'1', ..=8 | 0x0e..=0x1f, ..] => Some(Self::Parquet),
            b"ARROW1\0\0" => Some(Self::ArrowFile),
            [0xff, 0xff, 0xff, 0xff, ..] => Some(Self::ArrowStream),
            _ => None,
        }
    }

    pub fn headings(self, source: &Source) -> Result<Vec<Heading>> {
        let (schema, _) = self.open(source)?;
        let heading = |field: &arrow_schema::FieldRef| Heading {
            name: field.name().clone(),
            kind: arrays::kind(field),
        };
        Ok(schema.fields().iter().map(heading).collect())
    }

    /// Every column, and batches of those that can be used.
    fn open(self, source: &Source) -> Result<(SchemaRef, Batches)> {
        let file = source.file()?;
        self.decode(source, move || match self {
            Self::Parquet => parquet::open(file),
            Self::ArrowFile => ipc::open_file(file),
            Self::ArrowStream => ipc::open_stream(file),
        })
        .map(pandas::with_range_index)
    }

    fn decode<T: Send + 'static>(
        self,
        source: &Source,
        work: impl FnOnce() -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let format = if matches!(self, Self::Parquet) { "Parquet" } else { "Arrow" };
        supervised(work).with_context(|| format!("cannot read {source} as {format}"))
    }
}

/// A batch's columns and its rows.
type Decoded = (Vec<Box<dyn Fields>>, usize);

/// The next batches, and those that are left. Short ones come together, since supervising them takes time.
fn some_of(mut batches: Batches) -> Result<(Vec<Decoded>, Option<Batches>)> {
    const ROWS: usize = 1024;
    let (mut decoded, mut rows) = (Vec::new(), 0);
    while rows < ROWS {
        let Some(batch) = batches.next().transpose()? else { return Ok((decoded, None)) };
        rows += batch.num_rows().max(1);
        decoded.push((
            batch.columns().iter().map(|it| arrays::fields(it)).collect(),
            batch.num_rows(),
        ));
    }
    Ok((decoded, Some(batches)))
}

pub struct ColumnarRecords {
    source: Source,
    format: Columnar,
    /// None once they have ended or failed.
    batches: Option<Batches>,
    ahead: std::vec::IntoIter<Decoded>,
    /// For each heading, its place among those that can be used.
    places: Vec<usize>,
    /// The current batch's columns, its rows, and how many of those have been reached.
    columns: Vec<Box<dyn Fields>>,
    rows: usize,
    reached: usize,
    position: u64,
}

impl ColumnarRecords {
    pub fn open(source: &Source, format: Columnar) -> Result<Self> {
        let (schema, batches) = format.open(source)?;
        let usable = arrays::usable(&schema);
        let places = (0..schema.fields().len()).map(|at| usable.partition_point(|&it| it < at));
        Ok(Self {
            source: source.clone(),
            format,
            batches: Some(batches),
            ahead: Default::default(),
            places: places.collect(),
            columns: Vec::new(),
            rows: 0,
            reached: 0,
            position: 0,
        })
    }
}

impl Records for ColumnarRecords {
    fn advance(&mut self) -> Result<bool> {
        while self.reached == self.rows {
            self.columns.clear();
            if let Some(batch) = self.ahead.next() {
                ((self.columns, self.rows), self.reached) = (batch, 0);
                continue;
            }
            let Some(batches) = self.batches.take() else { return Ok(false) };
            let (ahead, rest) = self.format.decode(&self.source, || some_of(batches))?;
            (self.ahead, self.batches) = (ahead.into_iter(), rest);
        }
        self.reached += 1;
        self.position += 1;
        Ok(true)
    }

    fn get(&self, field: usize) -> Field<'_> {
        self.columns[self.places[field]].get(self.reached - 1)
    }

    fn position(&self) -> Position {
        Position::Row(self.position)
    }
}
