//! What all pages share.

use askama::Template;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Deserialize;

use crate::error::{Error, ErrorKind, Result};
use crate::stats::ShapeError;
use crate::types::TableName;

/// What the address of a page may ask for.
#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Asked {
    /// How many rows of a list to pass over, or on a table's page how many columns.
    pub from: usize,
    /// How many rows of that page's list.
    pub from_shape: usize,
    /// The text that a list's rows must hold.
    pub search: String,
    /// The heading to sort it by, and whether against that heading's usual order.
    pub sort: String,
    pub reverse: bool,
    /// A query to explain.
    pub sql: String,
}

#[derive(Template)]
#[template(path = "error.html")]
struct ErrorPage<'a> {
    error: &'a Error,
}

pub fn render(page: &impl Template) -> Result<String> {
    page.render()
        .map_err(|error| Error::new(ErrorKind::Internal, format!("cannot draw the page: {error}")))
}

pub fn error(error: &Error) -> String {
    render(&ErrorPage { error }).unwrap_or_default()
}

pub fn encoded(text: &str) -> String {
    utf8_percent_encode(text, NON_ALPHANUMERIC).to_string()
}

pub fn table_link(table: &TableName) -> String {
    format!("/tables/{}", encoded(&table.to_string()))
}

pub fn shape_link(table: &TableName, shape: &ShapeError) -> String {
    format!("{}/shapes/{}", table_link(table), shape.id())
}
