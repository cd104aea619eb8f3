//! The page of one table.

use askama::Template;
use itertools::Itertools;

use super::charts::{self, ColumnChart};
use super::health::Health;
use super::list::List;
use super::page::{Asked, render};
use super::statements::Figures;
use super::{overview, shape};
use crate::display::count;
use crate::error::Result;
use crate::estimate::{self, Estimate, Extras, Method};
use crate::stats::{Catalog, Table, Work};
use crate::store::Manifest;

const COLUMNS_PER_PAGE: usize = 36;
const WORST_SHAPES: usize = 8;

#[derive(Template)]
#[template(path = "table.html")]
struct TablePage<'a> {
    name: String,
    figures: Figures,
    health: Health,
    error_chart: Option<String>,
    pairs_chart: Option<String>,
    shapes: Option<List>,
    sql: &'a str,
    explained: Option<Result<Estimate>>,
    columns: Vec<ColumnChart>,
    next: Option<usize>,
    work: Vec<[String; 7]>,
}

/// A template may pass a number or a reference to one.
fn rows(rows: impl std::borrow::Borrow<f64>) -> String {
    count(*rows.borrow())
}

pub fn table(
    catalog: &Catalog,
    table: &Table,
    history: &[Manifest],
    asked: &Asked,
) -> Result<String> {
    let extras = Extras { explanation: true, columns: false };
    let explain = |sql: &str| {
        estimate::estimate(catalog, &sql.parse()?, Method::Auto, extras, estimate::PATIENT)
    };
    let (activity, health) = (&table.activity, Health::of_table(table));
    let pairs = activity.trace.pairs.iter().map(|(pair, _)| *pair).collect_vec();
    let worst =
        activity.shapes.worst(if asked.search.is_empty() { WORST_SHAPES } else { usize::MAX });
    let shapes = worst.iter().map(|it| shape::row(catalog, table, it));
    let from = ("from_shape", asked.from_shape);
    let mut columns = (0..table.schema.columns.len()).skip(asked.from);
    render(&TablePage {
        name: table.schema.name.to_string(),
        figures: overview::HEADINGS
            .map(|it| it.0)
            .into_iter()
            .zip(overview::row(table, &health))
            .skip(1)
            .collect(),
        health,
        error_chart: charts::error_over_time(activity),
        pairs_chart: (!pairs.is_empty()).then(|| charts::estimate_against_truth(&pairs)),
        shapes: (!worst.is_empty())
            .then(|| List::paged_by(from, shape::HEADINGS, 2, shapes, asked)),
        sql: &asked.sql,
        explained: (!asked.sql.trim().is_empty()).then(|| explain(&asked.sql)),
        columns: columns
            .by_ref()
            .take(COLUMNS_PER_PAGE)
            .map(|at| charts::column(table, at))
            .collect(),
        next: columns.next(),
        work: work(history),
    })
}

/// Each kept version, the latest first, with the work that was done since the one before it.
fn work(history: &[Manifest]) -> Vec<[String; 7]> {
    let before = [Work::default()].into_iter().chain(history.iter().map(|kept| kept.work));
    let lines = history.iter().zip(before).map(|(kept, before)| {
        let since = |of: fn(&Work) -> u64| count(of(&kept.work).saturating_sub(of(&before)) as f64);
        let time = jiff::Timestamp::from_second(kept.made_at).unwrap_or_default();
        [
            kept.version.to_string(),
            time.strftime("%Y-%m-%d %H:%M:%S").to_string(),
            kept.cause.name().to_owned(),
            since(|work| work.splits),
            since(|work| work.merges),
            since(|work| work.refits_published),
            since(|work| work.refits_rejected),
        ]
    });
    lines.collect_vec().into_iter().rev().collect()
}
