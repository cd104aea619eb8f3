//! The page of joins, and of groupings and other operators.

use askama::Template;

use super::list::List;
use super::page::{Asked, render};
use super::shape::{HEADINGS, row};
use crate::error::Result;
use crate::stats::Catalog;

#[derive(Template)]
#[template(path = "joins.html")]
struct JoinsPage {
    list: List,
}

pub fn joins(catalog: &Catalog, asked: &Asked) -> Result<String> {
    let rows = catalog.iter().flat_map(|table| {
        table
            .activity
            .shapes
            .0
            .iter()
            .filter(|shape| shape.is_join)
            .map(move |shape| row(catalog, table, shape))
    });
    render(&JoinsPage { list: List::new(HEADINGS, HEADINGS.len() - 1, rows, asked) })
}
