//! The page of statements.

use askama::Template;

use super::list::{Cell, Heading, List};
use super::page::{Asked, render, table_link};
use crate::display::{count, duration, misjudgement};
use crate::error::Result;
use crate::server::statements::{ranked, totals};
use crate::stats::{Catalog, RunTotals, Statement};
use crate::types::TableName;
use crate::wire::proto::list_statements_request::Order;

/// Each with its title.
pub type Figures = Vec<(&'static str, Cell)>;

#[derive(Template)]
#[template(path = "statements.html")]
struct StatementsPage {
    figures: Figures,
    list: List,
}

const HEADINGS: [Heading; 7] = [
    ("statement", "sql"),
    ("table", "wide"),
    ("runs", "n"),
    ("time", "n"),
    ("misjudged", "n"),
    ("saved", "n"),
    ("verdict", "wide"),
];

pub fn statements(catalog: &Catalog, asked: &Asked) -> Result<String> {
    let list = List::new(HEADINGS, 3, ranked(catalog, Order::Unspecified).map(row), asked);
    render(&StatementsPage { figures: figures(catalog), list })
}

/// The totals of all statements, unless there are none.
pub fn figures(catalog: &Catalog) -> Figures {
    let RunTotals { runs, seconds, saved_seconds } = totals(catalog);
    let all = [
        ("runs of statements", Cell::number(runs as f64, count)),
        ("their time", Cell::number(seconds, duration)),
        ("saved, net of trials", saved(saved_seconds)),
    ];
    all.into_iter().filter(|_| runs > 0).collect()
}

fn saved(seconds: f64) -> Cell {
    match seconds {
        0.0 => Cell::number(0.0, |_| "–".to_owned()),
        _ => Cell {
            class: if seconds > 0.0 { "good" } else { "bad" },
            ..Cell::number(seconds, duration)
        },
    }
}

fn row((table, statement): (&TableName, Statement)) -> [Cell; 7] {
    let Statement { text, totals, verdict, misjudged, .. } = statement;
    let node = misjudged
        .as_ref()
        .map(|it| format!("{}: {}", misjudgement(it.planner_rows, it.rows), it.node));
    let (verdict, reason) = verdict.split_once(", ").unwrap_or((&verdict, ""));
    [
        Cell { detail: node.unwrap_or_default(), ..Cell::text(text) },
        Cell::text(table.to_string()).linked(table_link(table)),
        Cell::number(totals.runs as f64, count),
        Cell::number(totals.seconds, duration),
        Cell::q_error(misjudged.map(|it| it.q_error())),
        saved(totals.saved_seconds),
        Cell { detail: reason.to_owned(), ..Cell::text(verdict) },
    ]
}
