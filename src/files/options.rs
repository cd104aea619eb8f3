//! What a user can say about a CSV file, where it cannot be told from the file.

use anyhow::{Context, Result, bail};
use encoding_rs::Encoding;

#[derive(Debug, Clone, Default, clap::Args)]
#[command(next_help_heading = "Reading CSV")]
pub struct CsvOptions {
    /// What parts the fields: one character, or "tab" [default: detected]
    #[arg(long, value_parser = delimiter, value_name = "CHAR")]
    pub delimiter: Option<u8>,
    /// Such as windows-1251 [default: UTF-8, UTF-16 or Windows-1252, as detected]
    #[arg(long, value_parser = encoding, value_name = "NAME")]
    pub encoding: Option<&'static Encoding>,
    /// The lines above the header [default: any that look like a title]
    #[arg(long, value_name = "N")]
    pub skip_lines: Option<u64>,
    /// The decimal mark, where 1,234 could be read either way
    #[arg(long, value_enum, value_name = "MARK")]
    pub decimal: Option<Decimal>,
    /// The order of a date's parts, where 01/02/2025 could be read either way
    #[arg(long, value_enum, value_name = "ORDER")]
    pub date_order: Option<DateOrder>,
    /// Take a row of nothing but delimiters as a row of NULLs, in place of passing it over
    #[arg(long)]
    pub keep_empty_rows: bool,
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
