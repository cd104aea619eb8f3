//! Generated tables, workloads on them, and short ways to report and to ask.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

pub use crate::Estimator;

use crate::estimate::{Basis, Method};
use crate::query::Query;
use crate::stats::{ColumnProfile, Profile, Settings, Table};
use crate::types::{Column, ColumnType, Value};

/// A day, and three columns that follow one another.
pub type Row = [i64; 4];

pub fn table(rng: &mut Pcg64Mcg, days: std::ops::Range<i64>, rows: usize) -> Vec<Row> {
    let row = |_| {
        let a = (rng.random::<f64>().powi(2) * 1000.0) as i64;
        [
            rng.random_range(days.clone()),
            a,
            a + rng.random_range(0..50),
            (a / 100 + rng.random_range(0..2)) % 10,
        ]
    };
    (0..rows).map(row).collect()
}

pub fn columns() -> Vec<Column> {
    (0..4).map(|at| Column::new(format!("c{at}"), ColumnType::Int)).collect()
}

pub fn values(rows: &[Row]) -> impl Iterator<Item = Vec<Value>> {
    rows.iter().map(|row| row.map(Value::Int).into())
}

pub fn loaded(rows: &[Row]) -> Estimator {
    let settings = Settings { sample_rows: 3000, ..Settings::default() };
    let mut estimator = Estimator::new(settings).unwrap();
    estimator.load("t", columns(), values(rows)).unwrap();
    estimator
}

pub fn blind(rows: &[Row]) -> Estimator {
    let profiles = columns().into_iter().enumerate().map(|(at, column)| {
        let (mut profile, values) = (ColumnProfile::new(column), rows.iter().map(|row| row[at]));
        (profile.low, profile.high) =
            (values.clone().min().map(Value::Int), values.max().map(Value::Int));
        profile
    });
    let mut estimator = Estimator::default();
    estimator.declare(Profile::new("t", rows.len() as f64, profiles.collect())).unwrap();
    estimator
}

/// Ranges on two or three columns around a row, with their true counts.
pub fn workload(rng: &mut Pcg64Mcg, rows: &[Row], count: usize) -> Vec<(Query, f64)> {
    const REACH: Row = [40, 150, 150, 2];
    let query = |_| {
        let (row, count) = (rows[rng.random_range(0..rows.len())], rng.random_range(2..=3));
        let columns = rand::seq::index::sample(rng, 4, count).into_iter();
        let ranges: Vec<_> = columns
            .map(|at| {
                (
                    at,
                    row[at] - rng.random_range(0..REACH[at]),
                    row[at] + rng.random_range(0..REACH[at]),
                )
            })
            .collect();
        let truth = rows
            .iter()
            .filter(|row| ranges.iter().all(|&(at, low, high)| low <= row[at] && row[at] <= high))
            .count();
        let conditions: Vec<_> = ranges
            .iter()
            .map(|(at, low, high)| format!("c{at} BETWEEN {low} AND {high}"))
            .collect();
        (
            format!("SELECT * FROM t WHERE {}", conditions.join(" AND ")).parse().unwrap(),
            truth as f64,
        )
    };
    (0..count).map(query).collect()
}

pub fn teach(estimator: &mut Estimator, reports: impl IntoIterator<Item = (Query, f64)>) {
    reports.into_iter().for_each(|(query, rows)| estimator.feedback(&query, rows).unwrap());
    estimator.tune();
}

/// The 90th percentile of the q-error.
pub fn error(estimator: &Estimator, test: &[(Query, f64)], method: Method) -> f64 {
    let error = |(query, truth): &(Query, f64)| {
        (estimator.estimate_by(query, method).unwrap().rows.max(1.0) / truth.max(1.0))
            .ln()
            .abs()
            .exp()
    };
    let mut errors: Vec<_> = test.iter().map(error).collect();
    errors.sort_by(f64::total_cmp);
    errors[errors.len() * 9 / 10]
}

#[track_caller]
pub fn assert_below(error: f64, bound: f64) {
    assert!(error < bound, "{error} is not below {bound}");
}

/// 10,000 rows over 100 days, with 100 on each.
pub fn even_days() -> Vec<Row> {
    let rows = table(&mut Pcg64Mcg::seed_from_u64(0), 0..1, 10_000);
    (0..).zip(rows).map(|(n, [_, a, b, c])| [n % 100, a, b, c]).collect()
}

pub fn query(condition: &str) -> Query {
    format!("SELECT * FROM t WHERE {condition}").parse().unwrap()
}

pub fn report(estimator: &mut Estimator, condition: &str, rows: f64) {
    estimator.feedback(&query(condition), rows).unwrap();
}

/// Rounded to whole rows.
pub fn rows(estimator: &Estimator, condition: &str) -> f64 {
    estimator.estimate(&query(condition)).unwrap().rows.round()
}

pub fn basis(estimator: &Estimator, condition: &str) -> Basis {
    estimator.estimate(&query(condition)).unwrap().basis
}

pub fn inside(estimator: &Estimator) -> &Table {
    estimator.catalog.iter().next().unwrap()
}

pub fn is_suspect(estimator: &Estimator) -> bool {
    inside(estimator).log.entries().next_back().unwrap().suspect
}

#[track_caller]
pub fn assert_near(found: f64, expected: f64, share: f64) {
    assert!((found - expected).abs() <= share * expected, "{found} is not near {expected}");
}
