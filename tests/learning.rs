//! What learning achieves, and what the guards prevent, on generated tables.

use histune::{
    Basis, Column, ColumnProfile, ColumnType, Estimator, Method, Profile, Query, Settings, Value,
};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

/// A day, and three columns that follow one another.
type Row = [i64; 4];

fn table(rng: &mut Pcg64Mcg, days: std::ops::Range<i64>, rows: usize) -> Vec<Row> {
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

fn columns() -> Vec<Column> {
    (0..4).map(|at| Column::new(format!("c{at}"), ColumnType::Int)).collect()
}

fn values(rows: &[Row]) -> impl Iterator<Item = Vec<Value>> {
    rows.iter().map(|row| row.map(Value::Int).into())
}

fn loaded(rows: &[Row]) -> Estimator {
    let mut settings = Settings::default();
    settings.sample_rows = 3000;
    let mut estimator = Estimator::new(settings).unwrap();
    estimator.load("t", columns(), values(rows)).unwrap();
    estimator
}

fn blind(rows: &[Row]) -> Estimator {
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
fn workload(rng: &mut Pcg64Mcg, rows: &[Row], count: usize) -> Vec<(Query, f64)> {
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

fn teach(estimator: &mut Estimator, reports: impl IntoIterator<Item = (Query, f64)>) {
    reports.into_iter().for_each(|(query, rows)| estimator.feedback(&query, rows).unwrap());
    estimator.tune();
}

/// The 90th percentile of the q-error.
fn error(estimator: &Estimator, test: &[(Query, f64)], method: Method) -> f64 {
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
fn assert_below(error: f64, bound: f64) {
    assert!(error < bound, "{error} is not below {bound}");
}

#[test]
fn correlation_is_learnt_blind_and_from_the_sample() {
    let rng = &mut Pcg64Mcg::seed_from_u64(1);
    let rows = table(rng, 0..180, 20_000);
    let test = workload(rng, &rows, 300);
    let sampled = loaded(&rows);
    assert_below(4.0, error(&sampled, &test, Method::Histogram));
    assert_below(error(&sampled, &test, Method::SelfTuning), 1.3);
    let mut taught = blind(&rows);
    teach(&mut taught, workload(rng, &rows, 1500));
    assert_below(error(&taught, &test, Method::Auto), 1.5);
}

#[test]
fn a_few_false_reports_do_little_harm() {
    let rng = &mut Pcg64Mcg::seed_from_u64(2);
    let rows = table(rng, 0..180, 20_000);
    let (training, test) = (workload(rng, &rows, 1000), workload(rng, &rows, 300));
    for start in [loaded(&rows), blind(&rows)] {
        let [truthful, misled] = [1.0, 1000.0].map(|factor| {
            let mut estimator = start.clone();
            let wrong = |at: usize| [factor, 1.0 / factor][at / 20 % 2];
            let reports = training.iter().enumerate().map(|(at, (query, rows))| {
                (query.clone(), rows * if at % 20 == 10 { wrong(at) } else { 1.0 })
            });
            teach(&mut estimator, reports);
            error(&estimator, &test, Method::Auto)
        });
        assert_below(misled, 1.15 * truthful);
    }
}

#[test]
fn the_likely_range_holds_nine_counts_in_ten() {
    let rng = &mut Pcg64Mcg::seed_from_u64(3);
    let rows = table(rng, 0..180, 20_000);
    for mut estimator in [loaded(&rows), blind(&rows)] {
        teach(&mut estimator, workload(rng, &rows, 3500));
        let test = workload(rng, &rows, 1000);
        let held = test
            .iter()
            .filter(|(query, truth)| estimator.estimate(query).unwrap().likely.contains(truth));
        let held = held.count();
        assert!((850..=950).contains(&held), "{held}");
    }
}

#[test]
fn unreported_drift_is_followed_by_feedback_alone() {
    let rng = &mut Pcg64Mcg::seed_from_u64(4);
    let (before, after) = (table(rng, 0..180, 20_000), table(rng, 90..360, 30_000));
    let test = workload(rng, &after, 300);
    for mut estimator in [loaded(&before), blind(&before)] {
        teach(&mut estimator, workload(rng, &before, 1000));
        assert_below(100.0, error(&estimator, &test, Method::Auto));
        for _ in 0..3 {
            teach(&mut estimator, workload(rng, &after, 600));
        }
        assert_below(error(&estimator, &test, Method::Auto), 2.0);
    }
}

#[test]
fn the_layers_follow_reported_changes() {
    let rng = &mut Pcg64Mcg::seed_from_u64(5);
    let before = table(rng, 0..180, 10_000);
    let after: Vec<_> = table(rng, 180..360, 10_000)
        .into_iter()
        .map(|[day, a, b, c]| [day, a, 1050 - b, c])
        .collect();
    let mut estimator = loaded(&before);
    estimator.change("t", values(&before), values(&after)).unwrap();
    estimator.tune();
    assert_below(error(&estimator, &workload(rng, &after, 300), Method::SelfTuning), 1.3);
}

#[test]
fn a_refit_that_loses_on_held_back_reports_is_not_published() {
    let rng = &mut Pcg64Mcg::seed_from_u64(6);
    let rows = table(rng, 0..180, 20_000);
    let mut estimator = loaded(&rows);
    // The older reports are all a little too high: too little to be suspect, or to look like drift.
    for (at, (query, rows)) in workload(rng, &rows, 700).into_iter().enumerate() {
        estimator.feedback(&query, if at < 600 { rows * 1.12 } else { rows }).unwrap();
    }
    let test = workload(rng, &rows, 100);
    let before = error(&estimator, &test, Method::SelfTuning);
    estimator.tune();
    assert_eq!(error(&estimator, &test, Method::SelfTuning), before);
}

#[test]
fn a_table_of_200_columns_learns_within_its_budget() {
    let columns: Vec<_> =
        (0..200).map(|at| Column::new(format!("c{at}"), ColumnType::Int)).collect();
    let mut estimator = Estimator::default();
    let row = |n: i64| (0..200).map(|at| Value::Int((n * (at / 2 + 7)) % 1009)).collect();
    estimator.load("t", columns, (0..3027).map(row)).unwrap();
    let query = |a: i64, b: i64| {
        format!("SELECT * FROM t WHERE c198 < {a} AND c199 < {b}").parse::<Query>().unwrap()
    };
    teach(
        &mut estimator,
        (0..300)
            .map(|n| (n * 37 % 1000, n * 91 % 1000))
            .map(|(a, b)| (query(a, b), 3.0 * a.min(b) as f64)),
    );
    let estimate = estimator.estimate_by(&query(200, 201), Method::SelfTuning).unwrap();
    assert!(
        (480.0..720.0).contains(&estimate.rows) && estimate.basis == Basis::SelfTuning,
        "{estimate:?}"
    );
    assert!(estimator.memory_bytes("t").unwrap() <= 16 << 20);
}

#[test]
fn feedback_on_parts_settles_the_row_count() {
    let rng = &mut Pcg64Mcg::seed_from_u64(7);
    let before = table(rng, 0..180, 20_000);
    let squeezed = before.iter().map(|&[day, a, b, c]| [day / 3, a, b, c]).collect();
    let whole: Query = "SELECT * FROM t".parse().unwrap();
    for (after, told) in [
        (table(rng, 0..180, 50_000), None),
        (table(rng, 0..180, 5000), None),
        (squeezed, None),
        (before.clone(), Some(11_000.0)),
    ] {
        let mut estimator = loaded(&before);
        teach(&mut estimator, told.map(|false_count| (whole.clone(), false_count)));
        for _ in 0..4 {
            teach(&mut estimator, workload(rng, &after, 150));
        }
        let rows = estimator.estimate(&whole).unwrap().rows;
        assert_below((rows / after.len() as f64).ln().abs(), 0.15);
    }
}
