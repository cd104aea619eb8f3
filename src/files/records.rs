//! What the reader of every format gives: headings, and then a row at a time.

use std::borrow::Cow;
use std::fmt;

use anyhow::Result;

use crate::types::{ColumnType, Value};

pub trait Records: Send {
    /// Reads the next row, and returns whether there was one.
    fn advance(&mut self) -> Result<bool>;

    /// A field of the current row, under a heading that can be used.
    fn get(&self, field: usize) -> Field<'_>;

    fn position(&self) -> Position;

    /// What has been assumed so far that the user might not expect.
    fn notes(&self) -> Vec<String> {
        Vec::new()
    }
}

/// What a file says of one of its columns.
#[derive(Debug, Clone)]
pub struct Heading {
    pub name: String,
    /// Unknown where the file does not say, and an error with the name of a type that histune lacks.
    pub kind: Result<ColumnType, &'static str>,
}

impl Heading {
    pub fn untyped(name: impl Into<String>) -> Self {
        Self { name: name.into(), kind: Ok(ColumnType::Unknown) }
    }
}

#[derive(Debug, Clone)]
pub enum Field<'r> {
    /// As in CSV, where anything is written as text, even NULL.
    Written(&'r str),
    /// What the file marks as text, such as a string of JSON. It may still spell a date.
    Text(Cow<'r, str>),
    /// A whole number that is too long for an int, and that a float would round.
    Digits(String),
    /// NULL, or a value that is not text.
    Value(Value),
}

impl Field<'_> {
    pub const NULL: Self = Self::Value(Value::Null);

    pub fn text(&self) -> Cow<'_, str> {
        match self {
            Self::Written(text) => Cow::Borrowed(text),
            Self::Text(text) => Cow::Borrowed(text),
            Self::Digits(digits) => Cow::Borrowed(digits),
            Self::Value(value) => Cow::Owned(value.to_string()),
        }
    }

    /// Whether it is NULL even in a column of text.
    pub fn is_null(&self) -> bool {
        matches!(self, Self::Written("" | "\\N") | Self::Value(Value::Null))
    }

    /// About what it takes in a request.
    pub fn bytes(&self) -> usize {
        if matches!(self, Self::Value(_)) { 8 } else { 1 + self.text().len() }
    }
}

/// Where a row is, counted from 1.
#[derive(Debug, Clone, Copy)]
pub enum Position {
    Line(u64),
    Row(u64),
}

impl fmt::Display for Position {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Line(line) => write!(f, "line {line}"),
            Self::Row(row) => write!(f, "row {row}"),
        }
    }
}
