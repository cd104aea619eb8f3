//! What a user can say about a file of rows, where it cannot be told from the file.

use anyhow::{Context, Result, bail};
use encoding_rs::Encoding;

use crate::types::Column;

// Of a file that defines a table. Clap would show a doc comment here as a command's own.
#[derive(Debug, Clone, Default, clap::Args)]
pub struct TableOptions {
    /// Types to take in place of the inferred ones, as in "zip=text,born=date"
    #[arg(long = "type", value_delimiter = ',', value_parser = typed, value_name = "COLUMN=TYPE")]
    pub types: Vec<Column>,
    /// Columns to leave out, so that no daemon ever sees them
    #[arg(long, value_delimiter = ',', value_name = "COLUMNS")]
    pub exclude: Vec<String>,
    #[command(flatten)]
    pub file: FileOptions,
}

#[derive(Debug, Clone, Default, clap::Args)]
#[command(next_help_heading = "Reading files")]
pub struct FileOptions {
    /// What parts the fields: one character, or "tab" [default: detected]
    #[arg(long, value_parser = delimiter, value_name = "CHAR")]
    pub delimiter: Option<u8>,
    /// Such as windows-1251 [default: UTF-8, UTF-16 or Windows-1252, as detected]
    #[arg(long, value_parser = encoding, value_name = "NAME")]
    pub encoding: Option<&'static Encoding>,
    /// The lines above the header [default: any that look like a title]
    #[arg(long, value_name = "N")]
    pub skip_lines: Option<u64>,
    /// The first row is data. The columns are column1, column2 and so on, unless they are named
    #[arg(long)]
    pub no_header: bool,
    /// A name for each of the file's columns, in order [default: the file's own]
    #[arg(long, value_delimiter = ',', value_name = "COLUMNS")]
    pub names: Vec<String>,
    /// How text is written [default: detected]
    #[arg(long, value_enum)]
    pub dialect: Option<Dialect>,
    /// What "" means in CSV [default: text, unless the header is quoted too]
    #[arg(long, value_enum, value_name = "MEANING")]
    pub quoted_empty: Option<QuotedEmpty>,
    /// The decimal mark, where 1,234 could be read either way
    #[arg(long, value_enum, value_name = "MARK")]
    pub decimal: Option<Decimal>,
    /// The order of a date's parts, where 01/02/2025 could be read either way
    #[arg(long, value_enum, value_name = "ORDER")]
    pub date_order: Option<DateOrder>,
    /// The earliest year that two digits can stand for [default: 1969]
    #[arg(long, value_parser = clap::value_parser!(u16).range(1..9900), value_name = "YEAR")]
    pub first_year: Option<u16>,
    /// Take a row of nothing but delimiters as a row of NULLs, in place of passing it over
    #[arg(long)]
    pub keep_empty_rows: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Dialect {
    /// With quotes
    Csv,
    /// With backslashes, as in the text format of PostgreSQL's COPY
    Copy,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum QuotedEmpty {
    Text,
    Null,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Decimal {
    Point,
    Comma,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum DateOrder {
    Dmy,
    Mdy,
    /// Only a year of two digits needs this
    Ymd,
}

fn typed(text: &str) -> Result<Column> {
    let (name, kind) = text.rsplit_once('=').context("write it as COLUMN=TYPE")?;
    Ok(Column::new(name.trim(), kind.trim().parse()?))
}

fn delimiter(text: &str) -> Result<u8> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        &[only] => Ok(only),
        _ => bail!("give one ASCII character, or \"tab\""),
    }
}

fn encoding(name: &str) -> Result<&'static Encoding> {
    Encoding::for_label_no_replacement(name.as_bytes())
        .context("that is no encoding that a browser knows")
}
