//! What happens once a table has changed unreported.

use rand::SeedableRng;
use rand_pcg::Pcg64Mcg;

use super::helpers::*;
use crate::estimate::{Basis, Method};

#[test]
fn steady_contradictions_are_drift_and_older_reports_are_then_forgotten() {
    let mut estimator = loaded(&even_days());
    (1..100).for_each(|day| report(&mut estimator, &format!("c0 = {day}"), 100.0));
    let fired = (1..=40).position(|day| {
        report(&mut estimator, &format!("c0 < {day}"), 200.0 * f64::from(day));
        !inside(&estimator).matches_load()
    });
    assert_eq!(fired, Some(32));
    assert_eq!(basis(&estimator, "c0 = 5"), Basis::SelfTuning);
    assert_eq!(basis(&estimator, "c0 < 5"), Basis::Observed);
}

#[test]
fn one_false_report_in_twenty_is_not_drift() {
    let mut estimator = loaded(&even_days());
    for n in 0..400 {
        let count = if n % 20 == 0 { 7.0 } else { 100.0 };
        report(&mut estimator, &format!("c0 = {}", n * 7 % 99), count);
        assert!(inside(&estimator).matches_load());
    }
}

#[test]
fn repeated_queries_that_change_make_a_blind_table_forget_older_counts() {
    let mut estimator = blind(&even_days());
    (0..100).for_each(|day| report(&mut estimator, &format!("c0 = {day}"), 100.0));
    assert_eq!(basis(&estimator, "c0 = 1"), Basis::Observed);
    (60..100).for_each(|day| report(&mut estimator, &format!("c0 = {day}"), 50.0));
    assert_eq!(basis(&estimator, "c0 = 1"), Basis::SelfTuning);
}

#[test]
fn the_sample_goes_on_serving_the_columns_that_have_not_moved() {
    let rng = &mut Pcg64Mcg::seed_from_u64(1);
    let (before, after) = (table(rng, 0..180, 20_000), table(rng, 180..360, 20_000));
    let mut estimator = loaded(&before);
    teach(&mut estimator, workload(rng, &after, 200));
    let shifted = [0, 1, 2, 3].map(|column| inside(&estimator).has_shifted(column));
    assert_eq!(shifted, [true, false, false, false]);
    let count = after.iter().filter(|row| row[0] < 270 && row[1] < 300 && row[2] > 280).count();
    assert_near(rows(&estimator, "c0 < 270 AND c1 < 300 AND c2 > 280"), count as f64, 0.35);
}

#[test]
fn a_sample_that_misleads_loses_its_say() {
    let rng = &mut Pcg64Mcg::seed_from_u64(2);
    let data = table(rng, 0..180, 20_000);
    let mut estimator = loaded(&data);
    // Each report is just what the mixture expects, so the sample only adds noise.
    for (query, _) in workload(rng, &data, 600) {
        let count = estimator.estimate_by(&query, Method::SelfTuning).unwrap().rows;
        estimator.feedback(&query, count).unwrap();
    }
    assert_below(9.0, inside(&estimator).learnt.prior_strength.get());
    let test = workload(rng, &data, 100).into_iter().map(|(query, _)| {
        let count = estimator.estimate_by(&query, Method::SelfTuning).unwrap().rows;
        (query, count)
    });
    assert_below(error(&estimator, &test.collect::<Vec<_>>(), Method::Auto), 1.08);
}
