//! Blind joins learn across constants, and across shapes that share a table or an edge.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::helpers::*;
use crate::estimate::Method;
use crate::query::Query;
use crate::stats::{ColumnProfile, Profile};
use crate::types::{Column, ColumnType, Value};

/// User n has the rank n, and 400 / n rows in each other table, so that the first few make most of any join.
const USERS: i64 = 400;

fn profile(name: &str, columns: &[&str]) -> Profile {
    let columns = columns.iter().map(|name| {
        let mut column = ColumnProfile::new(Column::new(*name, ColumnType::Int));
        (column.low, column.high) = (Some(Value::Int(1)), Some(Value::Int(USERS)));
        column
    });
    let rows = if name == "users" { USERS } else { (1..=USERS).map(|n| USERS / n).sum() };
    Profile::new(name, rows as f64, columns.collect())
}

fn forum() -> Estimator {
    let mut estimator = Estimator::default();
    estimator.declare(profile("users", &["id", "rank"])).unwrap();
    ["badges", "posts"]
        .iter()
        .for_each(|name| estimator.declare(profile(name, &["owner"])).unwrap());
    estimator
}

/// Joins of the users of a range of ranks with some `others`, and their true counts.
fn joins(rng: &mut Pcg64Mcg, others: &[&str], count: usize) -> Vec<(Query, f64)> {
    let from: String =
        others.iter().map(|name| format!(" JOIN {name} ON {name}.owner = id")).collect();
    let join = |_| {
        let low = (USERS as f64 / 2.0).powf(rng.random()) as i64;
        let high = rng.random_range(low + 5..=USERS);
        let rows: i64 = (low..=high).map(|n| (USERS / n).pow(others.len() as u32)).sum();
        (
            format!("SELECT * FROM users{from} WHERE rank BETWEEN {low} AND {high}")
                .parse()
                .unwrap(),
            rows as f64,
        )
    };
    (0..count).map(join).collect()
}

#[test]
fn a_shape_learns_across_constants_and_keeps_that_when_a_column_comes() {
    let (rng, mut estimator) = (&mut Pcg64Mcg::seed_from_u64(1), forum());
    let test = joins(rng, &["badges", "posts"], 100);
    assert_below(8.0, error(&estimator, &test, Method::Auto));
    teach(&mut estimator, joins(rng, &["badges", "posts"], 200));
    let taught = error(&estimator, &test, Method::Auto);
    assert_below(taught, 1.3);

    estimator.declare(profile("users", &["added", "rank", "id"])).unwrap();
    assert_eq!(error(&estimator, &test, Method::Auto), taught);
    estimator.declare(Profile { afresh: true, ..profile("users", &["id", "rank"]) }).unwrap();
    assert_below(8.0, error(&estimator, &test, Method::Auto));
}

#[test]
fn a_shape_that_was_never_reported_gains_from_those_that_share_its_tables() {
    let (rng, mut estimator) = (&mut Pcg64Mcg::seed_from_u64(2), forum());
    let test = joins(rng, &["badges"], 100);
    let before = error(&estimator, &test, Method::Auto);
    teach(&mut estimator, joins(rng, &["posts"], 200));
    assert_below(error(&estimator, &test, Method::Auto), before / 2.0);
    let versions = estimator.estimate(&test[0].0).unwrap().versions;
    assert_eq!(
        versions.iter().map(|(name, _)| name.to_string()).collect::<Vec<_>>(),
        ["badges", "posts", "users"]
    );
}

#[test]
fn a_few_false_reports_do_a_model_of_joins_little_harm() {
    let (rng, mut estimator) = (&mut Pcg64Mcg::seed_from_u64(3), forum());
    let reports = joins(rng, &["posts"], 400).into_iter().zip(0..);
    teach(
        &mut estimator,
        reports.map(|((query, rows), at)| (query, if at % 40 == 0 { 1000.0 * rows } else { rows })),
    );
    assert_below(error(&estimator, &joins(rng, &["posts"], 100), Method::SelfTuning), 1.3);
}
