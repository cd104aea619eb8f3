//! The rows of a delimited file, after its header.

use std::io::{BufReader, Read, Take};

use anyhow::{Context, Result, bail, ensure};
use csv::{ByteRecord, StringRecord};

use super::layout::{FENCE, Layout};
use super::lookout::Lookout;
use super::psql;
use crate::display::counted;
use crate::files::compression::Reader;
use crate::files::options::{Dialect, FileOptions, QuotedEmpty};
use crate::files::records::{Field, Position, Records};
use crate::files::source::{LONGEST_BYTES, Source, leniently, not_utf8};

const BUFFER_BYTES: usize = 1 << 16;
/// Far more than a table may have, but few enough to give each a name.
const MOST_FIELDS: usize = 1 << 16;

pub struct DelimitedRecords {
    source: Source,
    layout: Layout,
    /// The first row's fields, whether or not they are names.
    pub header: Vec<String>,
    reader: csv::Reader<Take<Lookout<BufReader<Reader>>>>,
    /// The row that was read last, its line, and which of its fields are quoted, if any is empty.
    record: StringRecord,
    line: u64,
    quoted: Vec<bool>,
    /// What has been read and is still to be given: rows that were blank lines, and then the record.
    blank_lines: u64,
    is_ahead: bool,
    /// The current row is one of those blank lines.
    is_blank: bool,
    /// The header has spaces around its names, so those around values mean nothing either.
    is_padded: bool,
    /// If psql printed the file as a table, the rows that it has had so far.
    printed_rows: Option<u64>,
    keeps_empty_rows: bool,
    quoted_empty: QuotedEmpty,
    noticed: Noticed,
    options: FileOptions,
}

/// The first line of each kind, for notes.
#[derive(Default)]
struct Noticed {
    not_utf8: Option<u64>,
    text_after_quote: Option<u64>,
    quoted_empty: Option<u64>,
    backslash: Option<u64>,
    /// In a file of one column, and with a row after it.
    blank: Option<u64>,
    /// How many rows had nothing but delimiters.
    empty_rows: u64,
    /// The line of the latest row, if that is called a total, and whether the file ended there.
    total: (Option<u64>, bool),
}

impl DelimitedRecords {
    pub fn open(source: &Source, layout: Layout, options: &FileOptions) -> Result<Self> {
        let bytes = source.below(layout.header_line - 1, options.encoding)?;
        let (mut reader, has_quotes) = (csv::ReaderBuilder::new(), layout.dialect == Dialect::Csv);
        reader
            .delimiter(layout.delimiter)
            .quoting(has_quotes)
            .has_headers(false)
            .flexible(true)
            .buffer_capacity(BUFFER_BYTES);
        let mut records = Self {
            source: source.clone(),
            layout,
            header: Vec::new(),
            reader: reader.from_reader(Lookout::new(bytes, layout.delimiter, has_quotes).take(0)),
            record: StringRecord::new(),
            line: 0,
            quoted: Vec::new(),
            blank_lines: 0,
            is_ahead: !layout.has_header,
            is_blank: false,
            is_padded: false,
            printed_rows: None,
            keeps_empty_rows: options.keep_empty_rows || !has_quotes,
            quoted_empty: QuotedEmpty::Text,
            noticed: Noticed::default(),
            options: options.clone(),
        };
        records.read_header().map(|()| records)
    }

    fn read_header(&mut self) -> Result<()> {
        ensure!(self.read()?, "{} is empty; its first line must name the columns", self.source);
        let Self { record, header, layout, quoted, .. } = self;
        ensure!(record.len() <= MOST_FIELDS, "{} has {} columns", self.source, record.len());
        self.is_padded = layout.dialect == Dialect::Csv
            && record.len() > 1
            && record.iter().skip(1).all(|name| name.starts_with(' '));
        *header = record.iter().map(|name| unpadded(name).trim().to_owned()).collect();
        // A delimiter at the end of each line makes no column.
        let least = if layout.has_header { layout.filled_columns.max(1) } else { header.len() };
        while header.len() > least && header.pop_if(|it| it.is_empty()).is_some() {}
        // Whoever quotes even the names quotes everything, and so means nothing by it.
        let quotes_all = quoted.len() >= header.len() && quoted.iter().all(|&is| is);
        let likely = if quotes_all { QuotedEmpty::Null } else { QuotedEmpty::Text };
        self.quoted_empty = self.options.quoted_empty.unwrap_or(likely);
        if layout.has_header {
            (self.blank_lines, self.noticed.quoted_empty) = (0, None);
        }
        Ok(())
    }

    fn read(&mut self) -> Result<bool> {
        self.reader.get_mut().set_limit(LONGEST_BYTES + BUFFER_BYTES as u64);
        let start = self.reader.position().clone();
        self.reader.get_mut().get_mut().begin_row(start.byte());
        let mut bytes: ByteRecord = std::mem::take(&mut self.record).into_byte_record();
        let more =
            self.reader.read_byte_record(&mut bytes).with_context(|| self.source.unreadable())?;
        let (lookout, used) = (self.reader.get_ref().get_ref(), self.reader.position().byte());
        let (gap, skipped) = (&lookout.gap, self.layout.header_line - 1);
        // The reader counts only line feeds, of which a file may have none.
        let by_rows = self.line.max(skipped).saturating_add(1 + gap.blank_lines);
        self.line = by_rows.max(skipped.saturating_add(start.line() + gap.line_feeds));
        self.blank_lines = gap.blank_lines;
        if lookout.loose.is_some_and(|at| at < used) {
            self.noticed.text_after_quote.get_or_insert(self.line);
        }
        let needs_quotes = self.header.is_empty() || bytes.iter().any(<[u8]>::is_empty);
        self.quoted = if needs_quotes { lookout.quoted_fields(used) } else { Vec::new() };
        if self.quoted.iter().zip(&bytes).any(|(&is_quoted, field)| is_quoted && field.is_empty()) {
            self.noticed.quoted_empty.get_or_insert(self.line);
        }
        self.record = StringRecord::from_byte_record(bytes).unwrap_or_else(|error| {
            self.noticed.not_utf8.get_or_insert(self.line);
            error.into_byte_record().iter().map(leniently).collect()
        });
        if self.layout.delimiter == b'\t' && self.record.iter().any(psql::has_escapes) {
            self.noticed.backslash.get_or_insert(self.line);
        }
        ensure!(
            self.reader.get_ref().limit() > 0,
            "{}: the row is past the limit of {LONGEST_BYTES} bytes; is a quote left open?",
            self.place()
        );
        ensure!(
            lookout.stray.is_none_or(|at| at >= used),
            "{}: a quote is left open; inside a quoted value, write it twice, or see --dialect",
            self.place()
        );
        Ok(more)
    }

    fn place(&self) -> String {
        format!("{}, {}", self.source, self.position())
    }

    /// Whether the record is a row of data, and not something to pass over.
    fn is_row(&mut self) -> Result<bool> {
        let is_blank = |field: &str| field.trim().is_empty();
        if self.record.len() == 1 && self.is_decoration()? {
            return Ok(false);
        }
        let (found, wanted, first) = (self.record.len(), self.header.len(), &self.record[0]);
        let is_meant = found == wanted
            && (self.keeps_empty_rows
                || self.printed_rows.is_some()
                || (wanted == 1 && first.is_empty())
                || (self.quoted.contains(&true) && self.quoted_empty == QuotedEmpty::Text));
        // DOS ends a file with control-Z.
        if !is_meant && self.record.iter().all(|field| is_blank(field) || field == "\x1a") {
            self.noticed.empty_rows += u64::from(found > 1);
            if wanted == 1 && first.starts_with(' ') {
                self.noticed.blank.get_or_insert(self.line);
            }
            return Ok(false);
        }
        if found < wanted || !self.record.iter().skip(wanted).all(is_blank) {
            let flags = "if the file is sound, see --delimiter, --skip-lines and --no-header";
            let remedy = self.printed_rows.map_or(flags, |_| psql::REMEDY);
            bail!(
                "{}: the row has {}, but the header has {wanted}; {remedy}",
                self.place(),
                counted(found as f64, "field")
            );
        }
        let totals = ["total", "totals", "grand total", "sum"];
        let is_total = totals.iter().any(|name| first.trim().eq_ignore_ascii_case(name));
        self.printed_rows = self.printed_rows.map(|rows| rows + 1);
        self.noticed.total.0 = is_total.then_some(self.line);
        Ok(true)
    }

    /// Whether the record, of one field, is a line that psql or Markdown puts around rows.
    fn is_decoration(&mut self) -> Result<bool> {
        let line = &self.record[0];
        if self.layout.is_fenced && line.starts_with(FENCE) {
            return Ok(true);
        }
        if self.layout.dialect == Dialect::Copy {
            return Ok(line == psql::END);
        }
        if self.line == self.layout.header_line + 1 && psql::is_rule(line) {
            (self.is_padded, self.printed_rows) = (true, Some(0));
            return Ok(true);
        }
        match (psql::footer_rows(line), self.printed_rows) {
            (Some(rows), Some(read)) if rows != read => bail!(
                "{}: the table has {}, but they take {read} lines; {}",
                self.place(),
                counted(rows as f64, "row"),
                psql::REMEDY
            ),
            (rows, printed) => Ok(rows.is_some() || (printed.is_some() && psql::is_timing(line))),
        }
    }
}

impl Records for DelimitedRecords {
    fn advance(&mut self) -> Result<bool> {
        loop {
            if !self.is_ahead {
                self.read()?;
                self.is_ahead = true;
            }
            // A blank line can be a row only in a file of one column.
            let has_blanks = self.blank_lines > 0 && self.header.len() == 1;
            self.is_blank = has_blanks && self.keeps_empty_rows;
            if self.is_blank {
                self.blank_lines -= 1;
                return Ok(true);
            }
            if self.record.is_empty() {
                self.noticed.total.1 = true;
                return Ok(false);
            }
            if has_blanks {
                self.noticed.blank.get_or_insert(self.line - self.blank_lines);
            }
            self.is_ahead = false;
            if self.is_row()? {
                return Ok(true);
            }
        }
    }

    fn get(&self, field: usize) -> Field<'_> {
        let written = if self.is_blank { "" } else { &self.record[field] };
        let is_quoted = || !self.is_blank && self.quoted.get(field) == Some(&true);
        match self.layout.dialect {
            Dialect::Copy => psql::field(written),
            _ if written.is_empty() && self.quoted_empty == QuotedEmpty::Text && is_quoted() => {
                Field::Text(written.into())
            }
            _ => Field::Written(if self.is_padded { unpadded(written) } else { written }),
        }
    }

    fn position(&self) -> Position {
        Position::Line(self.line)
    }

    fn notes(&self) -> Vec<String> {
        let Self { noticed, options, .. } = self;
        let guessed_csv = self.layout.dialect == Dialect::Csv && options.dialect.is_none();
        let notes = [
            noticed.not_utf8.map(not_utf8),
            (noticed.empty_rows > 0).then(|| {
                let rows = counted(noticed.empty_rows as f64, "row");
                format!("passed over {rows} of nothing but delimiters; see --keep-empty-rows")
            }),
            noticed.text_after_quote.map(|line| {
                format!("line {line} has text after a closing quote, and lost the quotes before it")
            }),
            noticed.quoted_empty.filter(|_| options.quoted_empty.is_none()).map(|line| {
                let meaning = match self.quoted_empty {
                    QuotedEmpty::Text => "empty text, where a column is text",
                    QuotedEmpty::Null => "NULL",
                };
                format!("took \"\" on line {line} as {meaning}; see --quoted-empty")
            }),
            noticed.backslash.filter(|_| guessed_csv).map(|line| {
                format!("kept the backslash on line {line}; if psql wrote it, say --dialect copy")
            }),
            noticed.blank.map(|line| {
                format!("passed over blank lines, the first on line {line}; see --keep-empty-rows")
            }),
            noticed.total.0.filter(|_| noticed.total.1).map(|line| {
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
