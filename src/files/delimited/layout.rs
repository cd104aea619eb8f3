//! Works out a file's dialect, its delimiter and where its header is, from its first rows.

use std::cmp::Reverse;

use anyhow::{Result, bail};
use itertools::Itertools;

use super::psql;
use crate::files::options::{Dialect, FileOptions};
use crate::files::text::is_data;

/// In order of preference.
const DELIMITERS: [u8; 4] = [b',', b';', b'\t', b'|'];
/// The unit separator, which stands in for a delimiter in a file of one column.
const NONE: u8 = 0x1f;
const ROWS: usize = 60;
/// Text that was copied from Markdown lies between two lines that begin so.
pub const FENCE: &str = "```";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Layout {
    pub dialect: Dialect,
    pub delimiter: u8,
    /// The header, or else the first row, is the first that is not empty on this line or after it.
    pub header_line: u64,
    pub has_header: bool,
    /// So many columns are known to be there, even if the last have no names.
    pub filled_columns: usize,
    pub is_fenced: bool,
}

/// A row's line, counted from 1, and its trimmed fields.
type Row = (u64, Vec<String>);

impl Layout {
    /// `start` is the file's first lines. A header is known to have the `wanted` column, if any.
    pub fn detect(start: &str, wanted: Option<&str>, options: &FileOptions) -> Result<Self> {
        let start = &start.replace("\r\n", "\n").replace('\r', "\n");
        if options.skip_lines.is_none() && start.trim_start().starts_with(FENCE) {
            let above = start.lines().take_while(|line| line.trim().is_empty()).count() + 1;
            let rows = start.lines().skip(above).take_while(|line| !line.starts_with(FENCE));
            let inside = start.lines().take(above).chain(rows).join("\n");
            let below = FileOptions { skip_lines: Some(above as u64), ..options.clone() };
            return Ok(Self { is_fenced: true, ..Self::detect(&inside, wanted, &below)? });
        }
        let delimiter = options.delimiter.unwrap_or(b'\t');
        let parted = FileOptions { delimiter: Some(delimiter), ..options.clone() };
        let first_line = options.skip_lines.unwrap_or(0).saturating_add(1);
        let from = |line| from_line(start, line);
        // `COPY` writes a header only when it is asked to, but somebody may have put a title above it.
        let titled = match options.dialect {
            None => Self::of_csv(start, wanted, &parted).header_line,
            Some(_) => first_line,
        };
        let names = from(titled);
        let mut names = names.lines().next().unwrap_or_default().split(char::from(delimiter));
        let has_header = !options.no_header && !names.any(|it| it == psql::NULL || is_data(it));
        let header_line = if has_header { titled } else { first_line };
        let is_psql = || delimiter == b'\t' && psql::is_text_format(&from(header_line));
        let layout = match options.dialect.map_or_else(is_psql, |dialect| dialect == Dialect::Copy)
        {
            true => Self {
                dialect: Dialect::Copy,
                delimiter,
                header_line,
                has_header,
                filled_columns: 0,
                is_fenced: false,
            },
            false if options.delimiter.is_none() && psql::is_drawn(&from(first_line)) => {
                bail!("it is a table that was drawn for people; {}", psql::REMEDY)
            }
            false => Self::of_csv(start, wanted, options),
        };
        let filled =
            |(_, fields): Row| fields.iter().rposition(|it| !it.is_empty()).map(|at| at + 1);
        let filled =
            rows(start, layout.delimiter, layout.header_line).into_iter().filter_map(filled);
        Ok(Self { filled_columns: filled.fold(options.names.len(), usize::max), ..layout })
    }

    /// What the user might not expect, given the first row.
    pub fn notes(self, header: &[String], options: &FileOptions) -> impl Iterator<Item = String> {
        let is_psql = self.dialect == Dialect::Copy;
        let is_renamed =
            !options.names.is_empty() && header.iter().all(|name| !has(&options.names, name));
        let unlikely_name = header.iter().find(|name| is_psql || is_renamed || is_data(name));
        let notes = [
            (is_psql && options.dialect.is_none()).then(|| {
                "took the file to be in the text format of COPY; see --dialect".to_owned()
            }),
            (self.has_header && self.header_line > 1)
                .then(|| format!("took line {} as the header; see --skip-lines", self.header_line)),
            unlikely_name.filter(|_| self.has_header).map(|name| {
                format!("took {name:?} as a column's name; if it is a value, say --no-header")
            }),
            (!self.has_header && !options.no_header && options.names.is_empty())
                .then(|| "the file has no header; see --names".to_owned()),
        ];
        notes.into_iter().flatten()
    }

    fn of_csv(start: &str, wanted: Option<&str>, options: &FileOptions) -> Self {
        let has_header = !options.no_header;
        let csv = |delimiter, header_line| Self {
            dialect: Dialect::Csv,
            delimiter,
            header_line,
            has_header,
            filled_columns: 0,
            is_fenced: false,
        };
        // Excel's way to name the delimiter.
        let named =
            start.lines().next().and_then(|line| line.trim_matches('"').strip_prefix("sep="));
        let named = named.and_then(|text| text.bytes().exactly_one().ok());
        let first_line = options.skip_lines.unwrap_or(named.is_some().into()).saturating_add(1);
        let is_printed = psql::is_printed(&from_line(start, first_line));
        let given = options.delimiter.or(named).or(is_printed.then_some(b'|'));
        let candidates = given.as_ref().map_or(&DELIMITERS[..], std::slice::from_ref);
        let scored = candidates.iter().rev().filter_map(|&delimiter| {
            let rows = rows(start, delimiter, first_line);
            let has_title = has_header && options.skip_lines.is_none();
            let header = if has_title { header(&rows, wanted) } else { 0 };
            let (line, names) = rows.get(header)?;
            let fitting =
                rows[header..].iter().filter(|(_, fields)| fields.len() == names.len()).count();
            let layout = csv(delimiter, if has_header { *line } else { first_line });
            let is_named = wanted.is_some_and(|name| has(names, name));
            Some((
                (
                    is_named,
                    names.len() > 1,
                    8 * fitting / (rows.len() - header),
                    Reverse(header),
                    names.len(),
                ),
                layout,
            ))
        });
        let Some(((is_named, is_wide, ..), layout)) = scored.max_by_key(|(score, _)| *score) else {
            return csv(candidates[0], first_line);
        };
        // In one column of queries or of numbers, a comma is part of the value.
        let is_numbers =
            || rows(start, NONE, layout.header_line).iter().skip(1).all(|row| is_data(&row.1[0]));
        match is_wide || given.is_some() {
            true => layout,
            false if is_named || is_numbers() => Self { delimiter: NONE, ..layout },
            false => Self { delimiter: b',', ..layout },
        }
    }
}

fn from_line(text: &str, line: u64) -> String {
    text.split_inclusive('\n').skip(line as usize - 1).collect()
}

fn rows(start: &str, delimiter: u8, first_line: u64) -> Vec<Row> {
    let mut reader = csv::ReaderBuilder::new();
    reader.delimiter(delimiter).has_headers(false).flexible(true).trim(csv::Trim::All);
    let mut reader = reader.from_reader(start.as_bytes());
    let mut record = csv::StringRecord::new();
    let rows = std::iter::from_fn(|| {
        reader.read_record(&mut record).ok().filter(|&more| more)?;
        let line = line_of(start, record.position().map_or(0, csv::Position::byte) as usize);
        Some((line, record.iter().map(String::from).collect_vec()))
    });
    rows.filter(|(line, fields)| *line >= first_line && filled(fields) > 0).take(ROWS).collect()
}

/// The line of the first text from a byte on. A record's position is before any blank lines.
fn line_of(text: &str, byte: usize) -> u64 {
    let blank = text.as_bytes()[byte..].iter().take_while(|&&byte| byte == b'\n').count();
    1 + text[..byte + blank].matches('\n').count() as u64
}

fn filled(fields: &[String]) -> usize {
    fields.iter().filter(|field| !field.is_empty()).count()
}

fn has(fields: &[String], name: &str) -> bool {
    fields.iter().any(|field| field.to_lowercase() == name.trim().to_lowercase())
}

/// The first row, unless it and perhaps more are a title: much shorter than a full row of names below.
fn header(rows: &[Row], wanted: Option<&str>) -> usize {
    if let Some(at) = wanted.and_then(|name| rows.iter().position(|(_, fields)| has(fields, name)))
    {
        return at;
    }
    let widths = rows.iter().map(|(_, fields)| fields.len()).counts();
    let width =
        widths.into_iter().max_by_key(|&(width, rows)| (rows, width)).map_or(0, |(width, _)| width);
    let is_title = |fields: &[String]| {
        !fields[0].is_empty() && (filled(fields) == 1 || 2 * filled(fields) <= width)
    };
    let is_names = |fields: &[String]| {
        fields.len() == width && filled(fields) > 1 && !fields.iter().any(|field| is_data(field))
    };
    let first = rows.iter().position(|(_, fields)| !is_title(fields));
    first.filter(|&at| is_names(&rows[at].1)).unwrap_or(0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_delimiter_and_the_header_are_found() {
        for (text, delimiter, header_line) in [
            ("a,b\n1,2\n", b',', 1),
            ("a;b\n1,5;2,5\n3;4,25\n", b';', 1),
            ("a\tb\nx, y\t2\n", b'\t', 1),
            ("Sales, by month\r\n\r\na;b\r\nx;2\r\ny;3\r\n", b';', 3),
            ("Sales,,\n,,\na,b,c\n1,2,3\n", b',', 3),
            ("Sales\n-----\na,b\n1,2\n3,4\n", b',', 3),
            (",a\n0,x\n1,y\n", b',', 1),
            ("sep=|\na|b,c\n1|2,3\n", b'|', 2),
            ("\n```csv\na\nx\n```\n", b',', 3),
            ("```\n1\tx\n2\t\\N\n``` \n", b'\t', 2),
            ("price\n1,5\n2,25\n", NONE, 1),
            // A header that is too short is an error to report, and no title.
            ("a\nx,1\ny,2\n", b',', 1),
            ("Sales\t\t\r\ra\tb\tc\r1\t\\N\t3\r", b'\t', 3),
        ] {
            let found = Layout::detect(text, None, &FileOptions::default()).unwrap();
            assert_eq!((found.delimiter, found.header_line), (delimiter, header_line), "{text}");
        }
    }
}
