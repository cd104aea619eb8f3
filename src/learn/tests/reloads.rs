//! What a table keeps of the learning of the one that it replaces.

use rand::SeedableRng;
use rand_pcg::Pcg64Mcg;

use super::helpers::*;
use crate::estimate::{Basis, Method};
use crate::learn::{carry_over, catch_up};
use crate::stats::{ColumnProfile, Profile};
use crate::types::{Column, ColumnType, Value};

fn declare(estimator: &mut Estimator, columns: &[(&str, ColumnType)]) {
    let columns = columns.iter().map(|(name, kind)| ColumnProfile::new(Column::new(*name, *kind)));
    estimator.declare(Profile::new("t", 10_000.0, columns.collect())).unwrap();
}

#[test]
fn a_blind_table_is_as_good_once_it_is_declared_again() {
    let rng = &mut Pcg64Mcg::seed_from_u64(1);
    let data = table(rng, 0..180, 10_000);
    let (mut estimator, test) = (Estimator::default(), workload(rng, &data, 200));
    let int = |name| (name, ColumnType::Int);
    declare(&mut estimator, &["c0", "c1", "c2", "c3"].map(int));
    teach(&mut estimator, workload(rng, &data, 400));
    let taught = error(&estimator, &test, Method::Auto);
    declare(&mut estimator, &["added", "c3", "c1", "c2", "c0"].map(int));
    assert_below(error(&estimator, &test, Method::Auto), 1.2 * taught);
}

#[test]
fn what_was_learnt_of_a_column_never_passes_to_one_in_its_place() {
    let mut estimator = Estimator::default();
    let [a, b, c] = ["a", "b", "c"].map(|name| (name, ColumnType::Int));
    let groups = |column| format!("SELECT DISTINCT {column} FROM t").parse().unwrap();
    declare(&mut estimator, &[a, b]);
    report(&mut estimator, "f(a)", 700.0);
    report(&mut estimator, "f(b)", 50.0);
    estimator.feedback(&groups("b"), 7.0).unwrap();
    let state = |estimator: &Estimator, column| {
        (
            rows(estimator, &format!("f({column}) IS NOT TRUE")),
            estimator.estimate(&groups(column)).unwrap().rows == 7.0,
        )
    };
    declare(&mut estimator, &[b, c]);
    assert_eq!([state(&estimator, "b"), state(&estimator, "c")], [(9950.0, true), (6667.0, false)]);
    declare(&mut estimator, &[a, ("b", ColumnType::Text)]);
    assert_eq!([state(&estimator, "a"), state(&estimator, "b")], [(6667.0, false); 2]);
}

#[test]
fn the_new_rows_judge_each_report() {
    let mut estimator = blind(&even_days());
    report(&mut estimator, "c0 < 10", 1000.0);
    report(&mut estimator, "c0 < 20", 2010.0);
    report(&mut estimator, "f(c1)", 77.0);
    estimator.load("t", columns(), values(&even_days())).unwrap();
    assert_eq!(
        ["c0 < 10", "c0 < 20", "f(c1)"].map(|it| rows(&estimator, it)),
        [1000.0, 2000.0, 77.0]
    );
    assert_eq!(
        ["c0 < 10", "c0 < 20"].map(|it| basis(&estimator, it)),
        [Basis::Observed, Basis::Histogram]
    );
}

#[test]
fn a_count_that_no_rows_can_judge_grows_with_the_table() {
    let mut estimator = loaded(&even_days());
    report(&mut estimator, "f(c1)", 77.0);
    let pairs = "SELECT * FROM t a JOIN t b ON a.c0 = b.c0".parse().unwrap();
    estimator.feedback(&pairs, 1e6).unwrap();
    estimator.load("t", columns(), values(&even_days().repeat(2))).unwrap();
    assert_eq!(rows(&estimator, "f(c1)"), 154.0);
    assert_near(estimator.estimate(&pairs).unwrap().rows, 4e6, 0.01);
}

#[test]
fn a_join_follows_values_that_have_changed_places_between_rows() {
    let rows = |c1: fn(i64) -> i64| (0..2000).map(|n| [n % 100, c1(n), 0, 0]).collect::<Vec<_>>();
    let pairs = |day| {
        let sql = format!("SELECT * FROM t a JOIN t b USING (c0) WHERE a.c1 < {day} AND b.c0 < 10");
        sql.parse().unwrap()
    };
    let mut estimator = loaded(&rows(|n| n % 100));
    estimator.feedback(&pairs(10), 4000.0).unwrap();
    estimator.load("t", columns(), values(&rows(|n| n / 20))).unwrap();
    assert_near(estimator.estimate(&pairs(10)).unwrap().rows, 400.0, 0.02);
    assert_near(estimator.estimate(&pairs(15)).unwrap().rows, 600.0, 0.02);
}

#[test]
fn neither_another_order_of_the_rows_nor_one_false_report_is_a_change() {
    let mut data = (0..2000).map(|n| [n % 100, n / 20, 0, 0]).collect::<Vec<_>>();
    let mut estimator = loaded(&data);
    report(&mut estimator, "c0 < 50 AND c1 < 50", 900.0);
    data.reverse();
    estimator.load("t", columns(), values(&data)).unwrap();
    assert_eq!(inside(&estimator).row_count.churn(), 0.0);
}

#[test]
fn old_reports_neither_move_a_declared_size_nor_gain_credit() {
    let declared = || {
        let mut day = ColumnProfile::new(Column::new("c0", ColumnType::Int));
        (day.low, day.high) = (Some(Value::Int(0)), Some(Value::Int(99)));
        Profile::new("t", 10_000.0, vec![day])
    };
    let mut estimator = Estimator::default();
    estimator.declare(declared()).unwrap();
    [30, 40, 50].iter().for_each(|day| report(&mut estimator, &format!("c0 < {day}"), 3000.0));
    report(&mut estimator, "c0 < 95", 600.0);
    report(&mut estimator, "c0 > 200", 3000.0);
    estimator.declare(declared()).unwrap();
    assert_eq!(rows(&estimator, "TRUE"), 10_000.0);
    assert_below(2000.0, rows(&estimator, "c0 < 60"));
}

#[test]
fn a_report_that_comes_while_the_old_ones_are_learnt_again_is_kept_too() {
    let mut estimator = blind(&even_days());
    let mut table = inside(&estimator).clone();
    report(&mut estimator, "c0 < 10", 300.0);
    carry_over(&mut table, inside(&estimator), &estimator.catalog);
    report(&mut estimator, "c1 < 10", 400.0);
    catch_up(&mut table, inside(&estimator));
    assert_eq!(
        table.log.entries().map(|entry| entry.rows.get()).collect::<Vec<_>>(),
        [300.0, 400.0]
    );
}
