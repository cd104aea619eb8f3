//! When background work publishes a new mixture, and when it keeps the old one.

use rand::SeedableRng;
use rand_pcg::Pcg64Mcg;

use super::helpers::*;
use crate::estimate::Method;
use crate::stats::{ColumnGroup, ColumnProfile, GroupKind, Profile};

/// How many refits were published, and how many rejected.
fn refits(estimator: &Estimator) -> [u64; 2] {
    let work = inside(estimator).activity.work;
    [work.refits_published, work.refits_rejected]
}

#[test]
fn a_refit_needs_fifty_reports_and_is_published_if_it_wins() {
    let rng = &mut Pcg64Mcg::seed_from_u64(1);
    let rows = table(rng, 0..180, 20_000);
    let (mut estimator, test) = (blind(&rows), workload(rng, &rows, 200));
    teach(&mut estimator, workload(rng, &rows, 49));
    assert_eq!(refits(&estimator), [0, 0]);
    for (query, count) in workload(rng, &rows, 700) {
        estimator.feedback(&query, count).unwrap();
    }
    let before = error(&estimator, &test, Method::SelfTuning);
    estimator.tune();
    assert_eq!(refits(&estimator), [1, 0]);
    assert_below(error(&estimator, &test, Method::SelfTuning), before / 1.2);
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
    let before = inside(&estimator).learnt.mixture.clone();
    estimator.tune();
    assert_eq!(refits(&estimator), [0, 1]);
    assert!(inside(&estimator).learnt.mixture == before);
}

#[test]
fn older_reports_are_dropped_if_a_refit_clearly_wins_without_them() {
    let rng = &mut Pcg64Mcg::seed_from_u64(2);
    let before = table(rng, 0..180, 20_000);
    let after: Vec<_> = before.iter().map(|&[day, a, b, c]| [day, a, 1050 - b, c]).collect();
    let mut estimator = blind(&before);
    teach(&mut estimator, workload(rng, &before, 3000));
    (0..8).for_each(|_| teach(&mut estimator, workload(rng, &after, 200)));
    assert_below(inside(&estimator).log.entries().count() as f64, 3000.0);
    assert_below(error(&estimator, &workload(rng, &after, 200), Method::Auto), 1.85);
}

#[test]
fn reports_on_several_columns_teach_each_one_alone() {
    let rng = &mut Pcg64Mcg::seed_from_u64(3);
    let data = table(rng, 0..180, 20_000);
    let mut estimator = blind(&data);
    teach(&mut estimator, workload(rng, &data, 600));
    let count = data.iter().filter(|row| row[1] < 200).count();
    assert_near(rows(&estimator, "c1 < 200"), count as f64, 0.15);
}

#[test]
fn small_changes_rescale_the_mixture_and_large_ones_restart_it() {
    let mut estimator = loaded(&even_days());
    let by_mixture = |estimator: &Estimator| {
        estimator.estimate_by(&query("c0 = 7 AND c1 >= 0"), Method::SelfTuning).unwrap().rows
    };
    for (fitted_at, expected) in [(0.0, 400.0), (600.0, 700.0)] {
        estimator.change("t", [], values(&[[7, 10, 20, 0]; 300])).unwrap();
        estimator.tune();
        assert_eq!(inside(&estimator).learnt.fitted_at, fitted_at);
        assert_near(by_mixture(&estimator), expected, 0.03);
    }
}

#[test]
fn a_blind_table_gets_a_mixture_only_once_a_report_names_two_columns() {
    let mut estimator = blind(&even_days());
    report(&mut estimator, "c0 < 50", 5000.0);
    assert!(inside(&estimator).learnt.mixture.is_none());
    report(&mut estimator, "c0 < 50 AND c1 < 500", 3500.0);
    assert_eq!(inside(&estimator).learnt.mixture.as_ref().unwrap().modelled().count(), 2);
}

#[test]
fn a_blind_group_is_laid_out_again_each_time_that_its_reports_have_doubled() {
    let mut profile =
        Profile::new("t", 1e4, columns().into_iter().map(ColumnProfile::new).collect());
    profile.groups.push(ColumnGroup::new(vec!["c0".into(), "c1".into()], GroupKind::StHoles));
    let mut estimator = Estimator::default();
    estimator.declare(profile).unwrap();
    let laid_out_at = [1, 2, 3, 4, 5, 6, 7].map(|bound| {
        report(&mut estimator, &format!("c0 < {bound} AND c1 < 9"), 100.0 * f64::from(bound));
        estimator.tune();
        inside(&estimator).learnt.groups[0].laid_out_at
    });
    assert_eq!(laid_out_at, [1, 1, 3, 3, 3, 3, 7]);
}
