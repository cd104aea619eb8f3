//! How feedback moves a table's row count.

use super::helpers::*;
use crate::estimate::Method;

fn size(estimator: &Estimator) -> f64 {
    inside(estimator).rows().round()
}

#[test]
fn a_surprising_count_is_taken_back_if_three_reports_side_with_the_old_one() {
    let mut estimator = loaded(&even_days());
    report(&mut estimator, "TRUE", 900.0);
    let sizes = [1, 2, 3].map(|days| {
        report(&mut estimator, &format!("c0 < {days}"), 100.0 * f64::from(days));
        size(&estimator)
    });
    assert_eq!(sizes, [900.0, 900.0, 10_000.0]);
    // Their errors were the row count's, so no model has learnt from them.
    assert!(inside(&estimator).learnt.columns[0].is_none());
    assert_eq!(inside(&estimator).learnt.usual_error.pushed, 0);

    report(&mut estimator, "TRUE", 900.0);
    assert!(!inside(&estimator).row_count.is_unconfirmed());
}

#[test]
fn a_surprising_count_stands_once_three_reports_bear_it_out() {
    let mut estimator = loaded(&even_days());
    report(&mut estimator, "TRUE", 1000.0);
    (1..=3)
        .for_each(|days| report(&mut estimator, &format!("c0 < {days}"), 10.0 * f64::from(days)));
    assert_eq!((size(&estimator), inside(&estimator).row_count.is_unconfirmed()), (1000.0, false));
}

#[test]
fn two_reports_above_the_row_count_grow_just_their_part() {
    let mut estimator = loaded(&even_days());
    report(&mut estimator, "c0 < 50", 30_000.0);
    assert_eq!(size(&estimator), 10_000.0);
    report(&mut estimator, "c0 < 50", 30_000.0);
    assert_eq!(size(&estimator), 35_000.0);
    let by_model = |condition| estimator.estimate_by(&query(condition), Method::SelfTuning);
    assert_eq!(by_model("c0 >= 50").unwrap().rows.round(), 5000.0);

    report(&mut estimator, "c0 < 50", 5000.0);
    assert_eq!(size(&estimator), 10_000.0);
}

#[test]
fn two_reports_among_many_do_not_grow_the_table() {
    let mut estimator = loaded(&even_days());
    (1..=20)
        .for_each(|days| report(&mut estimator, &format!("c0 < {days}"), 100.0 * f64::from(days)));
    (0..2).for_each(|_| report(&mut estimator, "c0 < 50", 30_000.0));
    assert_eq!(size(&estimator), 10_000.0);
}

#[test]
fn rows_past_the_known_ends_add_to_the_table_once() {
    let mut estimator = loaded(&even_days());
    report(&mut estimator, "c0 BETWEEN 100 AND 119", 2000.0);
    assert_eq!(size(&estimator), 11_000.0);
    // Another column shows the same new rows.
    report(&mut estimator, "c1 BETWEEN 2000 AND 2099", 2000.0);
    assert_eq!(size(&estimator), 11_000.0);
    estimator.tune();
    assert_eq!(size(&estimator), 12_000.0);
}

/// Reports that are `factor` times what the load has, on each of some columns.
fn report_multiples(estimator: &mut Estimator, columns: &[usize], factor: f64) {
    let loaded = even_days();
    for (&column, bound) in columns.iter().cycle().zip(10..30) {
        let count = loaded.iter().filter(|row| row[column] < bound).count() as f64;
        report(estimator, &format!("c{column} < {bound}"), factor * count);
    }
    estimator.tune();
}

#[test]
fn the_row_count_is_inferred_only_from_several_columns() {
    for (columns, expected) in [(&[0, 1][..], 20_000.0), (&[0], 10_000.0)] {
        let mut estimator = loaded(&even_days());
        report_multiples(&mut estimator, columns, 2.0);
        assert_near(size(&estimator), expected, 0.1);
    }
}

#[test]
fn reports_that_bear_the_load_out_undo_a_false_count_but_not_appended_rows() {
    let mut shrunk = loaded(&even_days());
    report(&mut shrunk, "TRUE", 6000.0);
    report_multiples(&mut shrunk, &[0], 1.0);
    assert_eq!(size(&shrunk), 10_000.0);

    let mut appended = loaded(&even_days());
    (0..12).for_each(|_| report(&mut appended, "c0 BETWEEN 100 AND 139", 4000.0));
    report_multiples(&mut appended, &[0, 1], 1.0);
    assert_near(size(&appended), 14_000.0, 0.01);
}
