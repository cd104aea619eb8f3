//! The rows of a CSV file, after its header.

use std::io::{Cursor, Read, Take};

use anyhow::{Context, Result, bail, ensure};
use csv::{ByteRecord, StringRecord};

use super::layout::{Layout, lines_in};
use super::lookout::Lookout;
use super::source::{LONGEST_BYTES, Reader, leniently};
use super::spelling::is_data;
use super::{CsvOptions, Source};

/// The layout is told from this much of the file, and this much is read at a time.
const START_BYTES: usize = 1 << 16;

pub struct Records {
    source: Source,
    pub header: Vec<String>,
    pub delimiter: u8,
    reader: csv::Reader<Take<Lookout<Reader>>>,
    /// The row that [`Records::advance`] last read.
    record: StringRecord,
    line: u64,
    /// The lines above the header.
    skipped_lines: u64,
    /// The header has spaces around its names, so those around values mean nothing either.
    padded: bool,
    keep_empty_rows: bool,
    empty_rows: u64,
    /// In a file of one column, the first blank line that has a row after it.
    blank_line: Option<u64>,
    /// The first line with text after a closing quote.
    loose_line: Option<u64>,
    /// The first line that was not UTF-8.
    legacy_line: Option<u64>,
    /// The line of the latest row, if that is called a total, and whether the file ended there.
    total: (Option<u64>, bool),
}

impl Records {
    /// The header is known to have the `wanted` column, if any.
    pub fn open(source: &Source, wanted: Option<&str>, options: &CsvOptions) -> Result<Self> {
        let (mut rest, mut start) = (source.decoded(options.encoding)?, Vec::new());
        rest.by_ref()
            .take(START_BYTES as u64)
            .read_to_end(&mut start)
            .with_context(|| format!("cannot read {source}"))?;
        let whole_lines = start
            .iter()
            .rposition(|byte| b"\r\n".contains(byte))
            .filter(|_| start.len() == START_BYTES);
        let layout = Layout::detect(
            &leniently(&start[..whole_lines.unwrap_or(start.len())]),
            wanted,
            options,
        );
        let (mut header_at, mut skipped_lines) = (0, 0);
        for line in start.split_inclusive(|byte| b"\r\n".contains(byte)) {
            let is_half =
                line.ends_with(b"\r") && start.get(header_at + line.len()) == Some(&b'\n');
            if skipped_lines + 1 < layout.header_line {
                (header_at, skipped_lines) = (
                    header_at + line.len(),
                    skipped_lines + if is_half { 0 } else { lines_in(line) },
                );
            }
        }
        let all: Reader = Box::new(Cursor::new(start.split_off(header_at)).chain(rest));
        let mut reader = csv::ReaderBuilder::new();
        reader
            .delimiter(layout.delimiter)
            .has_headers(false)
            .flexible(true)
            .buffer_capacity(START_BYTES);
        let mut records = Self {
            source: source.clone(),
            header: Vec::new(),
            delimiter: layout.delimiter,
            reader: reader.from_reader(Lookout::new(all, layout.delimiter).take(0)),
            record: StringRecord::new(),
            line: 0,
            blank_line: None,
            loose_line: None,
            skipped_lines,
            padded: false,
            keep_empty_rows: options.keep_empty_rows,
            empty_rows: 0,
            legacy_line: None,
            total: (None, false),
        };
        ensure!(records.read()?, "{source} is empty; its first line must name the columns");
        records.padded = records.record.len() > 1
            && records.record.iter().skip(1).all(|name| name.starts_with(' '));
        records.header =
            records.record.iter().map(|name| unpadded(name).trim().to_owned()).collect();
        // A delimiter at the end of each line makes no column.
        while records.header.len() > 1 && records.header.pop_if(|name| name.is_empty()).is_some() {}
        for (at, name) in records.header.iter_mut().enumerate().filter(|(_, name)| name.is_empty())
        {
            *name = format!("column{}", at + 1);
        }
        Ok(records)
    }

    fn read(&mut self) -> Result<bool> {
        self.reader.get_mut().set_limit(LONGEST_BYTES + START_BYTES as u64);
        let start = self.reader.position().clone();
        self.reader.get_mut().get_mut().begin_row(start.byte());
        let mut bytes: ByteRecord = std::mem::take(&mut self.record).into_byte_record();
        let more = self
            .reader
            .read_byte_record(&mut bytes)
            .with_context(|| format!("cannot read {}", self.source))?;
        let Lookout { gap, stray, loose, .. } = self.reader.get_ref().get_ref();
        // The reader counts only line feeds, of which a file may have none.
        let by_rows = self.line.max(self.skipped_lines) + 1 + gap.blank_lines;
        self.line = by_rows.max(self.skipped_lines + start.line() + gap.line_feeds);
        if more && gap.blank_lines > 0 && self.header.len() == 1 {
            self.blank_line.get_or_insert(self.line - gap.blank_lines);
        }
        if loose.is_some_and(|at| at < self.reader.position().byte()) {
            self.loose_line.get_or_insert(self.line);
        }
        self.record = StringRecord::from_byte_record(bytes).unwrap_or_else(|error| {
            self.legacy_line.get_or_insert(self.line);
            error.into_byte_record().iter().map(leniently).collect()
        });
        ensure!(
            self.reader.get_ref().limit() > 0,
            "{}: the row is past the limit of {LONGEST_BYTES} bytes; is a quote left open?",
            self.place()
        );
        ensure!(
            stray.is_none_or(|at| at >= self.reader.position().byte()),
            "{}: a quote is left open; inside a quoted value, write it twice",
            self.place()
        );
        Ok(more)
    }

    /// Reads the next row, and returns whether there was one.
    pub fn advance(&mut self) -> Result<bool> {
        let is_blank = |field: &str| field.trim().is_empty();
        while self.read()? {
            let (found, wanted) = (self.record.len(), self.header.len());
            // In a single column, `""` is the only way to write NULL.
            let is_null = found == wanted
                && (self.keep_empty_rows || (wanted == 1 && self.record[0].is_empty()));
            // DOS ends a file with control-Z.
            if !is_null && self.record.iter().all(|field| is_blank(field) || field == "\x1a") {
                self.empty_rows += u64::from(found > 1);
                if wanted == 1 && self.record[0].starts_with(' ') {
                    self.blank_line.get_or_insert(self.line);
                }
            } else if found == wanted
                || (found > wanted && self.record.iter().skip(wanted).all(is_blank))
            {
                let names = ["total", "totals", "grand total", "sum"];
                let is_total =
                    names.iter().any(|name| self.record[0].trim().eq_ignore_ascii_case(name));
                self.total.0 = is_total.then(|| self.line());
                return Ok(true);
            } else {
                bail!(
                    "{}: the row has {found} fields, but the header has {wanted}; if the file is sound, see --delimiter and --skip-lines",
                    self.place()
                );
            }
        }
        self.total.1 = true;
        Ok(false)
    }

    /// A field of the current row.
    pub fn get(&self, field: usize) -> &str {
        if self.padded { unpadded(&self.record[field]) } else { &self.record[field] }
    }

    pub fn bytes(&self) -> usize {
        self.record.as_slice().len() + self.record.len()
    }

    pub fn line(&self) -> u64 {
        self.line
    }

    /// Where the current row is, for a message.
    pub fn place(&self) -> String {
        format!("{}, line {}", self.source, self.line())
    }

    /// The field that the header gives this name: in exactly this case, or else in any.
    pub fn field(&self, name: &str) -> Result<usize> {
        let exact = self.header.iter().position(|field| field == name);
        let alike =
            || self.header.iter().position(|field| field.to_lowercase() == name.to_lowercase());
        exact.or_else(alike).with_context(|| format!("{} has no column {name:?}", self.source))
    }

    /// What has been assumed so far that the user might not expect.
    pub fn notes(&self) -> Vec<String> {
        let notes = [
            (self.skipped_lines > 0).then(|| {
                format!("took line {} as the header; see --skip-lines", self.skipped_lines + 1)
            }),
            self.header.iter().find(|name| is_data(name)).map(|name| {
                format!(
                    "took {name:?} as a column's name; if it is a value, give the file a header"
                )
            }),
            self.legacy_line.map(|line| {
                format!("line {line} is not UTF-8, and was read as Windows-1252; see --encoding")
            }),
            (self.empty_rows > 0).then(|| {
                format!(
                    "passed over {} of nothing but delimiters; see --keep-empty-rows",
                    crate::display::counted(self.empty_rows as f64, "row")
                )
            }),
            self.loose_line.map(|line| {
                format!("line {line} has text after a closing quote, and lost the quotes before it")
            }),
            self.blank_line.map(|line| {
                format!("passed over blank lines, the first on line {line}; write a NULL as \\N")
            }),
            self.total.0.filter(|_| self.total.1).map(|line| {
                format!("line {line} looks like a row of totals, but was taken as data")
            }),
        ];
        notes.into_iter().flatten().collect()
    }
}

/// The CSV reader does not see a quote that comes after a space.
fn unpadded(field: &str) -> &str {
    let bare = field.trim_matches(' ');
    let inner = bare.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    inner.filter(|_| field.starts_with(' ')).unwrap_or(bare)
}
