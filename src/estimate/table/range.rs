//! The range that holds the true count nine times in ten.
//!
//! Each basis has a nominal error bound b below and above its estimate. Feedback then gives the factor
//! c on those bounds that would have held nine in ten recent reports, as in conformal prediction
//! (Vovk, Gammerman and Shafer, 2005). That assumes that queries to come are like those reported.
//!
//! ```text
//! ln(1 + end) = ln(1 + estimate) ± c · b
//! ```

use super::evidence::Evidence;
use crate::estimate::answer::{Answer, Basis};
use crate::query::Predicate;

/// Nine draws in ten of a normal variable lie within this many standard deviations.
const DEVIATIONS: f64 = 1.645;

/// Every bound is at least this, so that calibration can widen it.
const LEAST_BOUND: f64 = 0.001;

/// How far below and above the estimate the truth may lie, in `ln(1 + rows)`.
///
/// ```text
/// the sample     1.645 · √((1 − n/N) / (h + 1))   the binomial's relative error
/// a histogram    ln(1 + its error bound in rows / (1 + rows))
/// a model        2 / (1 + rows / 100)^0.3
/// a rule         3, or on a blind table its [`blind_bounds`]
/// ```
///
/// The last two are first guesses, which calibration replaces after 25 reports.
pub fn log_error_bounds(evidence: &Evidence, answer: Answer) -> (f64, f64) {
    let both = |bound: f64| (bound, bound);
    // Small counts are relatively less sure.
    let scaled = |bound: f64| both(bound / (1.0 + answer.rows / 100.0).powf(0.3));
    let (below, above) = match (answer.basis, evidence.predicate) {
        (Basis::Sample, _)
            if evidence.table.matches_load()
                && evidence.predicate.is_evaluable()
                && !evidence.hits().is_some_and(|it| it.are_guessed) =>
        {
            evidence.hits().map_or(both(0.0), |hits| {
                let unsampled = 1.0 - hits.sampled / hits.population;
                let deviation = (unsampled / (hits.passing + 1.0)).sqrt();
                both(DEVIATIONS * deviation)
            })
        }
        (Basis::Histogram, Predicate::Within(column, set)) => {
            let rows = evidence
                .table
                .loaded_histogram(*column)
                .map_or(0.0, |loaded| loaded.error_bound(set));
            both((rows / (1.0 + answer.rows)).ln_1p())
        }
        (Basis::Observed, _) => match evidence.remembered() {
            Some(remembered) if remembered.at_least => (0.0, 1.0),
            Some(_) if evidence.predicate.terms().iter().any(|term| term.expr.varies()) => {
                scaled(2.0)
            }
            Some(remembered) => scaled(1.0 - remembered.freshness),
            None => both(0.0),
        },
        (Basis::Histogram, _) if evidence.predicate.only_column().is_some() => both(0.0),
        (Basis::RuleOfThumb, _) if is_guessed(evidence) => {
            blind_bounds(evidence.predicate.conjuncts().len())
        }
        (Basis::RuleOfThumb, _)
            if evidence.table.loaded.is_none() && evidence.predicate.is_evaluable() =>
        {
            scaled(2.0)
        }
        (Basis::RuleOfThumb, _) => both(3.0),
        (Basis::SelfTuning | Basis::Histogram | Basis::Sample, _) => scaled(2.0),
    };
    (below.max(LEAST_BOUND), above.max(LEAST_BOUND))
}

/// Whether a predicate reads a column whose values neither a load nor a declaration has shown.
fn is_guessed(Evidence { table, predicate, .. }: &Evidence) -> bool {
    table.loaded.is_none()
        && predicate.columns().into_iter().any(|column| table.declared_histogram(column).is_none())
}

/// The bounds of a guess at so many conditions on columns of unknown shape. Each adds an error of its own, and
/// mostly upward, since queries ask for values that are common and that go together. The factors were read off
/// the training halves of the census, the flights and the forum.
///
/// ```text
/// below = 2        above = 3 · √conditions
/// ```
pub fn blind_bounds(conditions: usize) -> (f64, f64) {
    (2.0, 3.0 * (conditions.max(1) as f64).sqrt())
}

/// The calibration at which the range of `answer` would just hold `truth`.
pub fn calibration_for(evidence: &Evidence, answer: Answer, truth: f64) -> f64 {
    let (below, above) = log_error_bounds(evidence, answer);
    let miss = truth.ln_1p() - answer.rows.ln_1p();
    (miss / above).max(-miss / below)
}

pub fn likely_range(evidence: &Evidence, answer: Answer) -> (f64, f64) {
    let (calibration, (below, above)) =
        match evidence.table.learnt.calibration[answer.basis as usize].get() {
            // A model that has had so few reports is little better than the rules that it started from.
            None if answer.basis == Basis::SelfTuning && is_guessed(evidence) => {
                (1.0, blind_bounds(evidence.predicate.conjuncts().len()))
            }
            calibration => (calibration.unwrap_or(1.0), log_error_bounds(evidence, answer)),
        };
    let end = |bound: f64| match bound.abs() <= LEAST_BOUND && calibration <= 1.0 {
        // An exact count can be a rounding error away from the whole number that it stands for.
        true => answer.rows.round().min(evidence.table.row_count.claimed()),
        false => (answer.rows.ln_1p() + calibration * bound)
            .exp_m1()
            .clamp(0.0, evidence.table.row_count.claimed()),
    };
    (end(-below).min(answer.rows), end(above).max(answer.rows))
}
