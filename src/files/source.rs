//! A file that may be gzipped, and that can be read more than once.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, bail};
use flate2::bufread::MultiGzDecoder;
use tempfile::NamedTempFile;

const GZIP_MAGIC: &[u8] = &[0x1f, 0x8b];

/// A file's contents, unpacked if it is gzipped.
pub fn decompressed(file: File) -> io::Result<Box<dyn Read + Send>> {
    let mut file = BufReader::with_capacity(1 << 16, file);
    Ok(match file.fill_buf()?.starts_with(GZIP_MAGIC) {
        true => Box::new(MultiGzDecoder::new(file)),
        false => Box::new(file),
    })
}

#[derive(Debug, Clone)]
pub struct Source {
    path: PathBuf,
    /// What a pipe held, since it can be read only once.
    spool: Option<Arc<NamedTempFile>>,
}

impl Source {
    /// `-` is standard input.
    pub fn new(path: &Path) -> Result<Self> {
        let spool = |pipe: &mut dyn Read| {
            let mut file = NamedTempFile::new()?;
            io::copy(pipe, &mut file).map(|_| Some(Arc::new(file)))
        };
        let spool = match path.to_str() {
            Some("-") => spool(&mut io::stdin()),
            _ if path.is_file() => Ok(None),
            _ => File::open(path).and_then(|mut pipe| spool(&mut pipe)),
        };
        let spool = spool.with_context(|| format!("cannot read {}", path.display()))?;
        Ok(Self { path: path.to_owned(), spool })
    }

    pub fn open(&self) -> Result<Box<dyn Read + Send>> {
        let path = self.spool.as_ref().map_or(self.path.as_path(), |spool| spool.path());
        File::open(path).and_then(decompressed).with_context(|| format!("cannot read {self}"))
    }

    /// The whole file, less any byte-order mark.
    pub fn text(&self) -> Result<String> {
        let text =
            io::read_to_string(self.open()?).with_context(|| format!("cannot read {self}"))?;
        Ok(text.trim_start_matches('\u{feff}').to_owned())
    }

    pub fn records(&self) -> Result<Records> {
        let mut reader =
            csv::ReaderBuilder::new().buffer_capacity(1 << 16).from_reader(self.open()?);
        let header = reader.headers().map_err(|error| self.csv_error(&error))?;
        let header: Vec<_> = header.iter().map(|name| name.trim().to_owned()).collect();
        if header.is_empty() {
            bail!("{self} is empty; its first line must name the columns");
        }
        Ok(Records { source: self.clone(), header, reader, record: csv::StringRecord::new() })
    }

    fn csv_error(&self, error: &csv::Error) -> anyhow::Error {
        let line = error.position().map_or(1, csv::Position::line);
        match error.kind() {
            csv::ErrorKind::UnequalLengths { expected_len, len, .. } => {
                anyhow!(
                    "{self}, line {line}: the row has {len} fields, but the header has {expected_len}"
                )
            }
            csv::ErrorKind::Utf8 { .. } => anyhow!("{self}, line {line}: the text is not UTF-8"),
            _ => anyhow!("cannot read {self}: {error}"),
        }
    }
}

impl std::fmt::Display for Source {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self.path.to_str() {
            Some("-") => f.write_str("standard input"),
            _ => self.path.display().fmt(f),
        }
    }
}

/// The rows of a CSV file, after its header.
pub struct Records {
    source: Source,
    pub header: Vec<String>,
    reader: csv::Reader<Box<dyn Read + Send>>,
    /// The row that [`Records::advance`] last read.
    pub record: csv::StringRecord,
}

impl Records {
    /// Reads the next row, and returns whether there was one.
    pub fn advance(&mut self) -> Result<bool> {
        self.reader.read_record(&mut self.record).map_err(|error| self.source.csv_error(&error))
    }

    /// Where the current row is, for a message.
    pub fn place(&self) -> String {
        format!("{}, line {}", self.source, self.record.position().map_or(1, csv::Position::line))
    }

    /// The field that the header gives this name: in exactly this case, or else in any.
    pub fn field(&self, name: &str) -> Result<usize> {
        let exact = self.header.iter().position(|field| field == name);
        exact
            .or_else(|| {
                self.header.iter().position(|field| field.to_lowercase() == name.to_lowercase())
            })
            .with_context(|| format!("{} has no column {name:?}", self.source))
    }
}
