//! The first page: what needs attention, what has been gained, and the tables.

use askama::Template;
use itertools::Itertools;

use super::health::{Health, Level};
use super::list::{Cell, Heading, List};
use super::page::{Asked, render, table_link};
use super::statements::{Figures, figures};
use crate::display::{bytes, count, counted, duration};
use crate::error::Result;
use crate::server::Outages;
use crate::server::statements::ranked;
use crate::stats::{Catalog, Statement, Table};
use crate::wire::proto::list_statements_request::Order;

/// So many tables are named as needing attention. The list has the rest.
const MOST_NAMED: usize = 5;

#[derive(Template)]
#[template(path = "overview.html")]
struct Overview {
    concerns: Vec<Concern>,
    figures: Figures,
    tables: Option<List>,
}

struct Concern {
    subject: String,
    link: String,
    advice: String,
}

pub fn overview(catalog: &Catalog, outages: &Outages, asked: &Asked) -> Result<String> {
    let tables = catalog.iter().map(|table| (&**table, Health::of_table(table))).collect_vec();
    let damaged = catalog.all_damaged().map(|name| Concern {
        subject: name.to_string(),
        link: table_link(name),
        advice: "It is damaged in the store. Load, import or drop it.".to_owned(),
    });
    let poor = tables.iter().filter(|(_, health)| health.level == Level::Poor);
    let mut poor = poor.sorted_by(|a, b| {
        b.1.rank.total_cmp(&a.1.rank).then_with(|| a.0.schema.name.cmp(&b.0.schema.name))
    });
    let named = poor.by_ref().take(MOST_NAMED).map(|(table, health)| Concern {
        subject: table.schema.name.to_string(),
        link: table_link(&table.schema.name),
        advice: health.advice.clone(),
    });
    let outages = outages.all();
    let outages = outages.iter().map(|(subject, cause)| Concern {
        subject: subject.clone(),
        link: "/".to_owned(),
        advice: format!("It is failing: {cause}. Run histune postgres doctor."),
    });
    let mut concerns = outages.chain(damaged).chain(named).collect_vec();
    concerns.extend((poor.len() > 0).then(|| Concern {
        subject: counted(poor.len() as f64, "more table"),
        link: "/#list".to_owned(),
        advice: "They come first in the list below.".to_owned(),
    }));
    concerns.extend(misjudged(catalog));
    render(&Overview {
        concerns,
        figures: figures(catalog),
        tables: (!tables.is_empty()).then(|| {
            List::new(
                HEADINGS,
                HEADINGS.len() - 1,
                tables.iter().map(|(table, health)| row(table, health)),
                asked,
            )
        }),
    })
}

/// The statements that the planner misjudges badly, and for which histune's plans have not been tried.
fn misjudged(catalog: &Catalog) -> Option<Concern> {
    const BADLY: f64 = 10.0;
    let is_untried = |it: &Statement| it.q_error() >= BADLY && it.verdict.is_empty();
    let all = ranked(catalog, Order::Error)
        .map(|(_, statement)| statement)
        .filter(is_untried)
        .collect_vec();
    (!all.is_empty()).then(|| Concern {
        subject: counted(all.len() as f64, "statement"),
        link: "/statements?sort=misjudged".to_owned(),
        advice: format!(
            "The database's own planner is {BADLY} times off or more in these, which took {}. Run histune postgres advise, or use the extension's mode auto.",
            duration(all.iter().map(|it| it.totals.seconds).sum())
        ),
    })
}

pub const HEADINGS: [Heading; 8] = [
    ("table", ""),
    ("rows", "n wide"),
    ("start", "wide"),
    ("reports", "n wide"),
    ("q-error p50", "n"),
    ("p95", "n"),
    ("memory", "n wide"),
    ("health", ""),
];

/// A table's line in the list, and the head of its own page.
pub fn row(table: &Table, health: &Health) -> [Cell; 8] {
    let errors = table.activity.error.summary();
    [
        Cell::text(table.schema.name.to_string()).linked(table_link(&table.schema.name)),
        Cell::number(table.row_count.claimed(), count),
        Cell::text(if table.loaded.is_some() { "loaded" } else { "blind" }),
        Cell::number(table.activity.reports as f64, count),
        Cell::q_error(errors.map(|[p50, _]| p50)),
        Cell::q_error(errors.map(|[_, p95]| p95)),
        Cell::number(table.bytes() as f64, |all| bytes(all as u64)),
        health.cell(),
    ]
}
