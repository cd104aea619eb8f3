//! Writing to the terminal. Names and values come from users, so none may act as a control code.

use std::io::{self, Write};

use comfy_table::{CellAlignment, presets};

use crate::display::{is_unsafe, plain};

/// How a command writes its result.
#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    /// For people
    Text,
    /// For programs: a JSON object on a line, for each result
    #[value(alias = "jsonl")]
    Json,
}

impl Format {
    /// Writes one result, in whichever form was asked for.
    pub fn print(self, text: &str, json: serde_json::Value) -> anyhow::Result<()> {
        Ok(if self == Self::Json { say_json([json]) } else { say(text) }?)
    }

    /// Writes what only people want to read.
    pub fn narrate(self, text: &str) -> io::Result<()> {
        if self == Self::Text { say(text) } else { Ok(()) }
    }
}

fn write_lines(mut out: impl Write, text: &str) -> io::Result<()> {
    let lines: String =
        text.split('\n').map(|line| plain(line.trim_end_matches(' ')) + "\n").collect();
    out.write_all(lines.as_bytes())
}

pub fn say(text: &str) -> io::Result<()> {
    write_lines(io::stdout(), text)
}

pub fn complain(text: &str) {
    // There is nowhere left to report that this failed.
    write_lines(io::stderr(), text).ok();
}

/// Writes a line for each value.
pub fn say_json(values: impl IntoIterator<Item = impl serde::Serialize>) -> io::Result<()> {
    let mut out = io::BufWriter::with_capacity(64 << 10, io::stdout().lock());
    for value in values {
        value.serialize(&mut serde_json::Serializer::with_formatter(&mut out, SafeJson))?;
        out.write_all(b"\n")?;
    }
    out.flush()
}

/// JSON requires escapes only for the first 32 control codes. This writes them for all that are unsafe.
struct SafeJson;

impl serde_json::ser::Formatter for SafeJson {
    fn write_string_fragment<W: Write + ?Sized>(
        &mut self,
        out: &mut W,
        text: &str,
    ) -> io::Result<()> {
        text.split_inclusive(is_unsafe).try_for_each(|piece| match piece.char_indices().last() {
            Some((at, c)) if is_unsafe(c) => write!(out, "{}\\u{:04x}", &piece[..at], c as u32),
            _ => out.write_all(piece.as_bytes()),
        })
    }
}

/// Lays rows out in columns. A heading that starts with `>` aligns its column to the right.
pub fn grid<S: AsRef<str>>(headings: &[S], rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let mut table = comfy_table::Table::new();
    table.load_preset(presets::NOTHING);
    table
        .set_header(headings.iter().map(|heading| plain(heading.as_ref().trim_start_matches('>'))));
    table.add_rows(rows.into_iter().map(|row| row.into_iter().map(|cell| plain(&cell))));
    for (column, heading) in table.column_iter_mut().zip(headings) {
        column.set_padding((0, 2));
        if heading.as_ref().starts_with('>') {
            column.set_cell_alignment(CellAlignment::Right);
        }
    }
    table.trim_fmt()
}

/// A value of a protobuf enum without its prefix: `BASIS_SELF_TUNING` as "self-tuning".
pub fn enum_name(constant: &str) -> String {
    constant.split_once('_').map_or(constant, |(_, name)| name).to_lowercase().replace('_', "-")
}
