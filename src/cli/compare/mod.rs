//! `histune compare`: every kind of histogram on the user's data, side by side.

mod entrant;

use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use itertools::Itertools;
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use serde::Serialize;
use serde_json::json;

use super::held::{self, HeldTable};
use super::output::{Format, grid, say, say_json};
use crate::display::{bytes, count, counted, factor};
use crate::estimate::{Evidence, answer_by};
use crate::files::{FileOptions, TableOptions, read_workload};
use crate::query::Query;
use crate::stats::Report;
use crate::types::{Column, Rows, Schema, TableRef, q_error};
use entrant::Entrant;

/// A generated workload has this many queries, on up to this many columns each.
const GENERATED: (usize, usize) = (4000, 4);
/// One query in this many is kept from the learners, and all are measured on those.
const TESTED: usize = 4;

/// Measure every kind of histogram on a table of your own. No daemon is needed
#[derive(clap::Args)]
#[command(after_help = "Example:\n  histune compare orders.csv --columns price,country")]
pub struct Compare {
    /// The table: CSV, JSON, Parquet or Arrow
    file: PathBuf,
    /// A file with a `query` column. The queries are counted on the file [default: generated ones]
    #[arg(long, value_name = "FILE")]
    workload: Option<PathBuf>,
    /// The columns to use. Queries on others are left out [default: all]
    #[arg(long, value_delimiter = ',')]
    columns: Vec<String>,
    /// The memory that each kind may take for each column, on average
    #[arg(long, default_value_t = 4096, value_name = "N", value_parser = clap::value_parser!(u32).range(512..=1 << 20))]
    column_bytes: u32,
    #[arg(from_global)]
    format: Format,
    #[command(flatten)]
    reading: TableOptions,
}

#[derive(Serialize)]
struct Score {
    kind: String,
    /// The geometric mean, by which they are ranked.
    q_error_mean: f64,
    q_error_p50: f64,
    q_error_p95: f64,
    q_error_p99: f64,
    mean_relative_error: f64,
    bytes: usize,
    build_seconds: f64,
    estimate_seconds: f64,
}

impl Compare {
    pub fn run(self) -> Result<()> {
        let rng = &mut rand_pcg::Pcg64Mcg::seed_from_u64(1);
        let (held, file_rows) = self.read(rng)?;
        let (mut reports, left_out) = match &self.workload {
            Some(path) => given(path, &held)?,
            None => (generated(&held, rng)?, None),
        };
        reports.shuffle(rng);
        let (tests, training) = reports.split_at(reports.len().div_ceil(TESTED));
        let budget = self.column_bytes as usize * held.columns().len();
        let entrants = Entrant::all(held.columns().len())?;
        let bar = super::progress::bar("comparing", Some(entrants.len() as u64), "kinds");
        let scores = bar
            .wrap_iter(entrants.into_iter())
            .map(|entrant| score(entrant, &held, budget, training, tests));
        let mut scores: Vec<_> = scores.try_collect()?;
        scores.sort_by(|a, b| a.q_error_mean.total_cmp(&b.q_error_mean));

        let rows = held.profile.rows;
        if self.format == Format::Json {
            return Ok(say_json([json!({
                "rows": rows, "columns": held.columns().iter().map(Column::name).collect_vec(),
                "budget_bytes": budget, "training_queries": training.len(),
                "test_queries": tests.len(), "left_out": left_out, "kinds": scores,
            })])?);
        }
        let drawn =
            (rows < file_rows as f64).then(|| format!(" drawn from {}", count(file_rows as f64)));
        say(&format!(
            "{}{}, {}, and {} for each kind but the default. Queries: {} to train on, and {} to measure.\n{}",
            counted(rows, "row"),
            drawn.unwrap_or_default(),
            counted(held.columns().len() as f64, "column"),
            bytes(budget as u64),
            count(training.len() as f64),
            count(tests.len() as f64),
            left_out.map(|note| note + "\n").unwrap_or_default()
        ))?;
        let headings = [
            "kind",
            ">q-error mean",
            ">p50",
            ">p95",
            ">p99",
            ">relative error",
            ">bytes",
            ">build",
            ">estimate",
        ];
        Ok(say(&grid(&headings, scores.into_iter().map(Score::into_row)))?)
    }

    fn read(&self, rng: &mut impl Rng) -> Result<(HeldTable, u64)> {
        let (name, (mut columns, rows)) =
            (held::name_of(&self.file), held::read_columns(&self.file, &self.reading, rng)?);
        if !self.columns.is_empty() {
            let all = columns.iter().map(|(column, _)| column.clone()).collect();
            let named = Schema::new(TableRef::parse(&name).to_name()?, all, &self.columns)?.key;
            let kept = columns.into_iter().enumerate().filter(|(at, _)| named.contains(at));
            columns = kept.map(|(_, column)| column).collect();
        }
        Ok((HeldTable::new(&name, columns)?, rows))
    }
}

fn counted_report(held: &HeldTable, sql: &str) -> Result<Report> {
    let predicate = held.bind(&sql.parse::<Query>()?)?;
    Ok(Report { rows: Rows::new(held.count(&predicate))?, predicate, at_least: false })
}

/// No query comes twice, so that none is answered from memory.
fn generated(held: &HeldTable, rng: &mut impl Rng) -> Result<Vec<Report>> {
    let drawn =
        (0..5 * GENERATED.0).map(|_| held.draw(GENERATED.1, rng)).unique().take(GENERATED.0);
    drawn.map(|sql| counted_report(held, &sql)).collect()
}

/// The queries that can be counted, each once, and a note on any that cannot.
fn given(path: &Path, held: &HeldTable) -> Result<(Vec<Report>, Option<String>)> {
    let queries = read_workload(path, false, &FileOptions::default())?;
    let outcomes =
        queries.iter().map(|query| counted_report(held, &query.sql).context(query.place.clone()));
    let (reports, failures): (Vec<_>, Vec<_>) = outcomes.partition_result();
    let note = failures.first().map(|first| {
        format!(
            "Left out {} of {}. The first is {first:#}",
            count(failures.len() as f64),
            count(queries.len() as f64)
        )
    });
    ensure!(
        !reports.is_empty(),
        "{} has no query to measure. {}",
        path.display(),
        note.unwrap_or_default()
    );
    Ok((reports.into_iter().unique_by(|report| report.predicate.clone()).collect(), note))
}

fn score(
    entrant: Entrant,
    held: &HeldTable,
    budget: usize,
    training: &[Report],
    tests: &[Report],
) -> Result<Score> {
    let built = entrant.build(held, budget, training)?;
    let began = Instant::now();
    let answers = tests
        .iter()
        .map(|test| answer_by(&Evidence::new(&built.table, &test.predicate), entrant.method()));
    let answers: Vec<_> = answers.try_collect()?;
    let estimate_seconds = began.elapsed().as_secs_f64() / tests.len() as f64;
    let pairs = answers.iter().zip(tests).map(|(answer, test)| (answer.rows, test.rows.get()));
    let errors = pairs
        .clone()
        .map(|(rows, truth)| q_error(rows, truth))
        .sorted_by(f64::total_cmp)
        .collect_vec();
    let [q_error_p50, q_error_p95, q_error_p99] =
        [50, 95, 99].map(|p| errors[errors.len() * p / 100]);
    let relative = pairs.map(|(rows, truth)| (rows - truth).abs() / truth.max(1.0));
    Ok(Score {
        kind: entrant.to_string(),
        q_error_mean: (errors.iter().map(|error| error.ln()).sum::<f64>() / tests.len() as f64)
            .exp(),
        q_error_p50,
        q_error_p95,
        q_error_p99,
        mean_relative_error: relative.sum::<f64>() / tests.len() as f64,
        bytes: built.bytes,
        build_seconds: built.took.as_secs_f64(),
        estimate_seconds,
    })
}

impl Score {
    fn into_row(self) -> Vec<String> {
        let errors = [self.q_error_mean, self.q_error_p50, self.q_error_p95, self.q_error_p99];
        let rest = [
            format!("{} %", count(100.0 * self.mean_relative_error)),
            count(self.bytes as f64),
            format!("{} ms", count(1e3 * self.build_seconds)),
            format!("{} µs", count(1e6 * self.estimate_seconds)),
        ];
        [self.kind].into_iter().chain(errors.map(factor)).chain(rest).collect()
    }
}
