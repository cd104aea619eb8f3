//! A false report teaches nothing, and a true one that looks false is soon believed.

use super::helpers::*;
use crate::estimate::{Evidence, Method, computed_answer};

/// A blind table that has learnt that its days are even, and so has a usual error.
fn taught_blind() -> Estimator {
    let mut estimator = blind(&even_days());
    (1..=30).for_each(|day| report(&mut estimator, &format!("c0 < {day}"), 100.0 * f64::from(day)));
    estimator
}

#[test]
fn an_outlier_answers_its_own_query_and_no_other() {
    let mut estimator = taught_blind();
    let before = rows(&estimator, "c0 < 61");
    report(&mut estimator, "c0 < 60", 6.0);
    estimator.tune();
    assert_eq!(rows(&estimator, "c0 < 60"), 6.0);
    assert_near(rows(&estimator, "c0 < 61"), before, 0.02);
}

#[test]
fn a_miss_of_under_twenty_times_is_no_outlier() {
    for (reported, suspect) in [(330.0, false), (270.0, true)] {
        for mut estimator in [taught_blind(), loaded(&even_days())] {
            report(&mut estimator, "c0 >= 40", reported);
            assert_eq!(is_suspect(&estimator), suspect, "{reported}");
        }
    }
}

#[test]
fn a_load_rules_out_a_false_report_before_there_is_a_usual_error() {
    let mut estimator = loaded(&even_days());
    let before = inside(&estimator).learnt.mixture.clone();
    report(&mut estimator, "c0 < 60 AND c1 < 500", 4.0);
    assert!(inside(&estimator).learnt.mixture == before);
}

#[test]
fn an_outlier_that_repeats_is_learnt() {
    let mut estimator = taught_blind();
    (0..2).for_each(|_| report(&mut estimator, "c0 < 60", 6.0));
    assert_below(rows(&estimator, "c0 < 61"), 3500.0);
}

#[test]
fn outliers_that_come_in_a_run_are_learnt() {
    let mut estimator = taught_blind();
    let suspects = [60, 61, 62, 63].map(|day| {
        report(&mut estimator, &format!("c0 < {day}"), 6.0);
        is_suspect(&estimator)
    });
    assert_eq!(suspects, [true, true, true, false]);
    assert_below(rows(&estimator, "c0 < 59"), 3500.0);
}

#[test]
fn the_first_report_on_a_blind_column_is_no_outlier() {
    let mut estimator = taught_blind();
    let before = rows(&estimator, "c1 < 490");
    report(&mut estimator, "c1 < 500", 6.0);
    let model = estimator.estimate_by(&query("c1 < 490"), Method::SelfTuning).unwrap();
    assert_near(model.rows, before / 2.0, 0.02);
}

#[test]
fn a_lower_bound_only_raises_estimates() {
    let mut estimator = blind(&even_days());
    let condition = "c0 < 50 AND c1 < 500";
    estimator.feedback_stopped_early(&query(condition), 10.0).unwrap();
    assert_eq!(inside(&estimator).log.entries().count(), 0);
    let before = rows(&estimator, "c0 < 50 AND c1 < 499");
    estimator.feedback_stopped_early(&query(condition), 4900.0).unwrap();
    assert_eq!(rows(&estimator, condition), 4900.0);
    assert_below(1.05 * before, rows(&estimator, "c0 < 50 AND c1 < 499"));
}

#[test]
fn two_opaque_terms_share_the_blame() {
    let mut estimator = blind(&even_days());
    // By rule each keeps a third. The report is a quarter of that estimate, so each is halved.
    report(&mut estimator, "f(c0) AND g(c1)", 10_000.0 / 36.0);
    assert_eq!([rows(&estimator, "f(c0)"), rows(&estimator, "g(c1)")], [1667.0; 2]);
}

#[test]
fn a_shape_is_corrected_only_once_that_has_done_better() {
    let mut estimator = loaded(&even_days());
    let (plain, asked) = (estimator.clone(), "c0 < 3 AND c1 < 99");
    let mut told = plain.clone();
    report(&mut told, asked, 1.0);
    let predicate = inside(&told).log.reports().remove(0).1.predicate;
    for condition in (100..140).map(|bound| format!("c0 < 3 AND c1 < {bound}")) {
        report(&mut estimator, &condition, 1.2 * rows(&plain, &condition));
    }
    // Its own estimate, before that is made to agree with those reports.
    let computed =
        |estimator: &Estimator| computed_answer(&Evidence::new(inside(estimator), &predicate)).rows;
    assert_near(computed(&estimator), 1.2 * rows(&plain, asked), 0.05);

    // With a bad record, the same weights are not applied.
    let name = inside(&estimator).schema.name.clone();
    estimator.catalog.get_mut(&name).unwrap().learnt.bias.record.0.0 = -0.01;
    assert_near(computed(&estimator), rows(&plain, asked), 0.03);
}
