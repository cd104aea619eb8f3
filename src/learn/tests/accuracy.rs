//! What learning achieves on generated tables.

use rand::SeedableRng;
use rand_pcg::Pcg64Mcg;

use super::helpers::*;
use crate::estimate::Method;
use crate::query::Query;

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
fn the_mixture_follows_reported_changes() {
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
