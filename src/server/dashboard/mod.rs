//! The dashboard: read-only pages with no script, and nothing fetched from elsewhere.

mod charts;

use askama::Template;
use itertools::Itertools;
use serde::Deserialize;

use crate::display::{self, bytes, count, factor};
use crate::error::{Error, ErrorKind, Result};
use crate::estimate::{self, Estimate, Extras, Method};
use crate::stats::{Catalog, Table, Work};
use crate::store::Manifest;

const TABLES_PER_PAGE: usize = 200;
const COLUMNS_PER_PAGE: usize = 36;

/// What the address of a page may ask for.
#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Asked {
    /// How many tables or columns to pass over.
    from: usize,
    sql: String,
}

/// A table's line in the list, and the head of its own page.
struct Summary {
    name: String,
    rows: String,
    start: &'static str,
    reports: String,
    errors: [String; 2],
    memory: String,
    version: String,
    troubles: Vec<&'static str>,
}

impl Summary {
    fn of(table: &Table) -> Self {
        let troubles = [
            (table.frozen, "frozen"),
            (table.learnt.drift.has_fired(), "drifted"),
            (table.needs_reload(), "a reload would help"),
        ];
        Self {
            name: table.schema.name.to_string(),
            rows: count(table.row_count.claimed()),
            start: if table.loaded.is_some() { "loaded" } else { "blind" },
            reports: count(table.activity.reports as f64),
            errors: table
                .activity
                .error
                .summary()
                .map_or(["–".into(), "–".into()], |errors| errors.map(factor)),
            memory: bytes(table.bytes() as u64),
            version: table.version.to_string(),
            troubles: troubles
                .into_iter()
                .filter_map(|(holds, trouble)| holds.then_some(trouble))
                .collect(),
        }
    }
}

#[derive(Template)]
#[template(path = "tables.html")]
struct TablesPage {
    tables: Vec<Summary>,
    damaged: Vec<String>,
    next: Option<usize>,
}

#[derive(Template)]
#[template(path = "table.html")]
struct TablePage<'a> {
    table: Summary,
    sql: &'a str,
    example: String,
    explained: Option<Result<Estimate>>,
    /// Empty until there is feedback.
    charts: Vec<String>,
    shapes: Vec<[String; 3]>,
    work: Vec<[String; 7]>,
    /// Each column's name, a note on it, and its chart.
    columns: Vec<[String; 3]>,
    next: Option<usize>,
}

#[derive(Template)]
#[template(path = "error.html")]
struct ErrorPage<'a> {
    error: &'a Error,
}

/// A template may pass a number or a reference to one.
fn rows(rows: impl std::borrow::Borrow<f64>) -> String {
    count(*rows.borrow())
}

fn render(page: &impl Template) -> Result<String> {
    page.render()
        .map_err(|error| Error::new(ErrorKind::Internal, format!("cannot draw the page: {error}")))
}

pub fn error(error: &Error) -> String {
    render(&ErrorPage { error }).unwrap_or_default()
}

pub fn tables(catalog: &Catalog, asked: &Asked) -> Result<String> {
    let mut all = catalog.iter().sorted_by_key(|table| &table.schema.name).skip(asked.from);
    render(&TablesPage {
        tables: all.by_ref().take(TABLES_PER_PAGE).map(|table| Summary::of(table)).collect(),
        next: all.next().map(|_| asked.from + TABLES_PER_PAGE),
        damaged: catalog.all_damaged().map(ToString::to_string).collect(),
    })
}

pub fn table(
    catalog: &Catalog,
    table: &Table,
    history: &[Manifest],
    asked: &Asked,
) -> Result<String> {
    const WORST_SHAPES: usize = 10;
    let extras = Extras { explanation: true, columns: false };
    let explain = |sql: &str| {
        estimate::estimate(catalog, &sql.parse()?, Method::Auto, extras, estimate::PATIENT)
    };
    let (trace, shapes) =
        (&table.activity.trace, table.activity.shapes.worst(WORST_SHAPES).into_iter());
    let mut columns = (0..table.schema.columns.len()).skip(asked.from);
    render(&TablePage {
        table: Summary::of(table),
        sql: &asked.sql,
        example: format!("SELECT * FROM {} WHERE …", table.schema.name),
        explained: (!asked.sql.trim().is_empty()).then(|| explain(&asked.sql)),
        charts: [charts::error_over_time, charts::estimate_against_truth]
            .iter()
            .filter(|_| !trace.pairs.is_empty())
            .map(|draw| draw(trace))
            .collect(),
        shapes: shapes
            .map(|worst| {
                [worst.shape.to_string(), count(worst.reports as f64), factor(worst.q_error())]
            })
            .collect(),
        work: work(history),
        columns: columns.by_ref().take(COLUMNS_PER_PAGE).map(|at| column(table, at)).collect(),
        next: columns.next(),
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

fn column(table: &Table, at: usize) -> [String; 3] {
    let start = table.loaded.is_none().then(|| table.start_tuning(at));
    let (loaded, tuned) = (
        table.loaded_histogram(at),
        table.tuned_histogram(at).or(start.as_ref().map(|start| start.histogram())),
    );
    let mut bins = display::bins(&loaded.into_iter().chain(tuned).collect_vec());
    for (_, rows) in &mut bins {
        for (rows, histogram) in rows.iter_mut().zip(loaded.into_iter().chain(tuned)) {
            *rows *= table.rows() / histogram.total().max(1.0);
        }
    }
    let answers = if table.prefers_tuned(at) { ", answered as learnt" } else { "" };
    let column = &table.schema.columns[at];
    [
        column.name.clone(),
        format!("{}{answers}", column.kind),
        charts::histograms(&bins, loaded.is_none().into()),
    ]
}
