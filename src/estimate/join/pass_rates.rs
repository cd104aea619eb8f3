//! Infers, from a table's sample, the rate at which its rows pass in each bin of a join's keys.
//!
//! Many bins have few sampled rows, or none. So a bin's own rate is shrunk toward what is expected of
//! bins like it: those of its degree class, and those of its segment. This is a hierarchical model, fitted
//! by empirical Bayes. For a bin of which the sample has seen a part f, in n rows that pass at the rate r:
//!
//! ```text
//! expected = the class's rate · the segment's lift
//! rate     = f · r + (1 − f) · (n · r + s · expected) / (n + s),  with s = 1/ρ − 1
//! ```
//!
//! ρ is the intraclass correlation of a bin's rows.

use itertools::{Itertools, izip};

use super::passing::Passing;
use crate::stats::{BinnedSide, Bins};

/// A class's rate is drawn toward that of the class below with the weight of this many hits.
/// Chosen on the training half of a forum's joins, where twice as many gave up to 3 % more error.
const CLASS_STRENGTH: f64 = 1.5;

/// For each bin, the mean weight of one side's rows. If they are `all_known`, nothing is inferred.
pub fn pass_rates(bins: &Bins, side: &BinnedSide, passing: &Passing, all_known: bool) -> Vec<f32> {
    if passing.mean == 0.0 || passing.is_even() {
        return vec![1.0; bins.len()];
    }
    let mut rates = sampled_rates(side, passing);
    if all_known {
        return rates;
    }
    let (rows, unit) = (&side.effective_rows, passing.typical_weight() as f32);
    let expected = expected_rates(bins, rows, &rates, passing);
    // The rows of one heavy key are far more alike than those of a pool.
    for part in [0..bins.heavy, bins.heavy..bins.len()] {
        let (rows, expected) = (&rows[part.clone()], &expected[part.clone()]);
        let strength = prior_strength(rows, &rates[part.clone()], expected, unit);
        for (rate, rows, expected, seen) in
            izip!(&mut rates[part.clone()], rows, expected, &side.seen[part])
        {
            let unseen = (rows * *rate + strength * expected) / (rows + strength);
            *rate = seen * *rate + (1.0 - seen) * unseen;
        }
    }
    rates
}

/// For each bin, the mean weight that is expected of one side's rows before its own are looked at.
pub fn prior_rates(bins: &Bins, side: &BinnedSide, passing: &Passing) -> Vec<f32> {
    match passing.mean == 0.0 || passing.is_even() {
        true => vec![1.0; bins.len()],
        false => expected_rates(bins, &side.effective_rows, &sampled_rates(side, passing), passing),
    }
}

fn sampled_rates(side: &BinnedSide, passing: &Passing) -> Vec<f32> {
    let (visited, visits_failing) = match (&passing.mask, &passing.weights) {
        (Some(mask), None) => side.matched.fewer_side(mask),
        (mask, _) => {
            let mut all = side.matched.clone();
            mask.iter().for_each(|mask| all.keep_only(mask));
            (all, false)
        }
    };
    let mut sums = vec![0.0; side.shares.len()];
    let mut add = |row: usize, weight: f32| {
        sums[usize::from(side.row_bins[row])] += side.row_shares[row] * weight
    };
    match &passing.weights {
        None => visited.for_each(|row| add(row, 1.0)),
        Some(weights) => visited.for_each(|row| add(row, weights[row])),
    }
    for (sum, &all) in sums.iter_mut().zip(&side.shares) {
        *sum = (if visits_failing { all - *sum } else { *sum } / all).max(0.0);
    }
    sums
}

/// For each bin, its class's rate times its segment's lift.
fn expected_rates(bins: &Bins, rows: &[f32], rates: &[f32], passing: &Passing) -> Vec<f32> {
    let by_class = class_rates(bins, rows, rates, passing);
    let of_class = bins.places.iter().map(|&[class, _]| by_class[usize::from(class)]).collect_vec();
    let lifts = segment_lifts(bins, rows, rates, &of_class, passing.typical_weight() as f32);
    let most = if passing.weights.is_none() { 1.0 } else { f32::MAX };
    izip!(of_class, &bins.places)
        .map(|(rate, place)| (rate * lifts[usize::from(place[1])]).min(most))
        .collect()
}

/// The mean weight in each degree class. Neighbouring classes are assumed alike, so each is shrunk
/// toward the one below, and the first toward the whole table:
///
/// ```text
/// rate = (sum + m · rate below) / (rows + m),  with m = CLASS_STRENGTH / the share that passes
/// ```
fn class_rates(
    bins: &Bins,
    rows: &[f32],
    rates: &[f32],
    passing: &Passing,
) -> [f32; Bins::DEGREE_CLASSES] {
    let mut classes = [(0.0, 0.0); Bins::DEGREE_CLASSES];
    for (&[class, _], rows, rate) in izip!(&bins.places, rows, rates) {
        let totals = &mut classes[usize::from(class)];
        *totals = (totals.0 + rows, totals.1 + rows * rate);
    }
    let all = classes.iter().fold((0.0, 0.0), |all, class| (all.0 + class.0, all.1 + class.1));
    let prior_rows = (CLASS_STRENGTH * passing.typical_weight() / passing.mean) as f32;
    let drawn = |(rows, sum): (f32, f32), toward: f32| match rows {
        0.0 => toward,
        _ => (sum + prior_rows * toward) / (rows + prior_rows),
    };
    let mut below = drawn(all, passing.mean as f32);
    classes.map(|class| {
        below = drawn(class, below);
        below
    })
}

/// How many times what its classes predict each segment has.
///
/// A segment has found f where d was due. The true lifts are assumed to scatter around 1 with a
/// variance τ², which is what chance leaves unexplained (the method of moments). Each is shrunk
/// toward 1 as in a gamma–Poisson model, so where order tells nothing they are all 1.
///
/// ```text
/// noise = Σ over bins n · e · (u − e),  for n rows at the rate e, of which one that passes weighs u
/// τ²    = (Σ over segments (f − d)² − noise) / Σ d²
/// lift  = (f + k) / (d + k),  with k = noise / Σ d / τ²
/// ```
fn segment_lifts(
    bins: &Bins,
    rows: &[f32],
    rates: &[f32],
    expected: &[f32],
    unit: f32,
) -> [f32; Bins::SEGMENTS] {
    let (mut segments, mut noise) = ([(0.0, 0.0); Bins::SEGMENTS], 0.0);
    for (&[_, segment], rows, rate, expected) in izip!(&bins.places, rows, rates, expected) {
        let totals = &mut segments[usize::from(segment)];
        *totals = (totals.0 + rows * rate, totals.1 + rows * expected);
        noise += rows * expected * (unit - expected).max(0.0);
    }
    let total = |part: fn(&(f32, f32)) -> f32| segments.iter().map(part).sum::<f32>();
    let variance =
        (total(|(found, due)| (found - due).powi(2)) - noise) / total(|(_, due)| due * due);
    let strength = noise / total(|(_, due)| *due) / variance;
    segments.map(|(found, due)| match strength > 0.0 && strength.is_finite() {
        true => (found + strength) / (due + strength),
        false => 1.0,
    })
}

/// How many rows an expected rate is worth: 1/ρ − 1, where ρ is the correlation between two rows of one
/// group. It comes from the groups with n > 1 rows, by the method of moments. One has the rate r where e
/// was expected, and a row that passes has about the weight u.
///
/// ```text
/// σ² = e · (u − e)
/// ρ  = Σ n · (n · (r − e)² − σ²) / (n − 1), over Σ n · σ²
/// ```
pub fn prior_strength(rows: &[f32], rates: &[f32], expected: &[f32], unit: f32) -> f32 {
    let (mut covariance, mut variance) = (0.0, 0.0);
    for (&rows, rate, expected) in izip!(rows, rates, expected).filter(|(rows, ..)| **rows > 1.5) {
        let spread = expected * (unit - expected).max(0.0);
        covariance += rows * (rows * (rate - expected).powi(2) - spread) / (rows - 1.0);
        variance += rows * spread;
    }
    let correlation = covariance / variance;
    1.0 / if correlation.is_nan() { 0.5 } else { correlation.clamp(0.01, 0.999) } - 1.0
}
