//! The page of one shape of query: a filter on a table, or a join.

use askama::Template;
use itertools::Itertools;

use super::charts::{self, ColumnChart};
use super::health::Health;
use super::list::{Cell, Heading, List};
use super::overview;
use super::page::{Asked, render, shape_link, table_link};
use super::statements::Figures;
use crate::display::count;
use crate::error::{Error, ErrorKind, Result};
use crate::stats::{Catalog, ShapeError, Table};
use crate::types::{TableRef, quote};

#[derive(Template)]
#[template(path = "shape.html")]
struct ShapePage<'a> {
    shape: &'a str,
    table: String,
    table_link: String,
    figures: Figures,
    health: Health,
    chart: Option<String>,
    /// Those of a filter's columns.
    columns: Vec<ColumnChart>,
    /// Those of a join.
    tables: Option<List>,
    /// A start for a query to explain.
    sql: String,
}

pub const HEADINGS: [Heading; 4] =
    [("shape", "sql"), ("reports", "n"), ("mean q-error", "n"), ("health", "")];

/// A shape's line in a list, and the head of its own page.
pub fn row(catalog: &Catalog, table: &Table, shape: &ShapeError) -> [Cell; 4] {
    [
        Cell::text(&*shape.shape).linked(shape_link(&table.schema.name, shape)),
        Cell::number(shape.reports as f64, count),
        Cell::q_error(Some(shape.q_error())),
        Health::of_shape(shape, &tables_of(catalog, table, shape)).cell(),
    ]
}

/// A join's shape ends in its tables' names.
fn tables_of<'a>(catalog: &'a Catalog, table: &'a Table, shape: &ShapeError) -> Vec<&'a Table> {
    let names = shape
        .shape
        .split_once(" of ")
        .filter(|_| shape.is_join)
        .into_iter()
        .flat_map(|(_, names)| names.split(", "));
    let named = names.filter_map(|name| catalog.get(&TableRef::parse(name).to_name().ok()?));
    [table]
        .into_iter()
        .chain(named.map(|table| &**table))
        .unique_by(|table| &table.schema.name)
        .collect()
}

pub fn shape(catalog: &Catalog, table: &Table, id: &str, asked: &Asked) -> Result<String> {
    let (name, shapes) = (&table.schema.name, &table.activity.shapes.0);
    let shape = shapes.iter().find(|shape| id.parse() == Ok(shape.id())).ok_or_else(|| {
        Error::new(ErrorKind::NotFound, format!("{name} has had no report of that shape lately"))
    })?;
    let tables = tables_of(catalog, table, shape);
    let pairs = table
        .activity
        .trace
        .pairs
        .iter()
        .filter(|(_, id)| *id == shape.id())
        .map(|(pair, _)| *pair)
        .collect_vec();
    let is_word = |c: char| c.is_alphanumeric() || c == '_';
    let is_named = |column: &String| {
        let mut found = shape.shape.match_indices(column.as_str());
        found.any(|(at, _)| {
            !shape.shape[..at].ends_with(is_word)
                && !shape.shape[at + column.len()..].starts_with(is_word)
        })
    };
    let columns =
        table.schema.columns.iter().positions(|column| !shape.is_join && is_named(&column.name));
    let sql_name = |table: &&Table| table.schema.name.0.iter().map(|part| quote(part)).join(".");
    let rows = tables.iter().map(|table| overview::row(table, &Health::of_table(table)));
    render(&ShapePage {
        shape: &shape.shape,
        table: name.to_string(),
        table_link: table_link(name),
        figures: HEADINGS
            .map(|it| it.0)
            .into_iter()
            .zip(row(catalog, table, shape))
            .skip(1)
            .collect(),
        health: Health::of_shape(shape, &tables),
        chart: (!pairs.is_empty()).then(|| charts::estimate_against_truth(&pairs)),
        columns: columns.map(|at| charts::column(table, at)).collect(),
        tables: shape.is_join.then(|| List::new(overview::HEADINGS, 0, rows, asked)),
        sql: format!(
            "SELECT * FROM {} WHERE {}",
            tables.iter().map(sql_name).join(", "),
            if shape.is_join { "" } else { &shape.shape }
        ),
    })
}
