//! The range that holds the true count nine times in ten.
//!
//! Each basis has a nominal reach below and above its estimate. Feedback then shows how far that
//! must stretch to hold nine reports in ten, as in conformal prediction.

use super::{Answer, Basis, Evidence};
use crate::query::Predicate;

/// Nine draws in ten of a normal variable lie within this many standard deviations.
const DEVIATIONS: f64 = 1.645;

/// Every reach is at least this, so that it can be stretched.
const LEAST_REACH: f64 = 0.001;

impl Evidence<'_> {
    /// How far below and above the estimate the truth may lie, in `ln(1 + rows)`.
    pub(super) fn nominal_reach(&self, answer: Answer) -> (f64, f64) {
        let both = |reach: f64| (reach, reach);
        // Small counts are relatively less sure.
        let scaled = |reach: f64| both(reach / (1.0 + answer.rows / 100.0).powf(0.3));
        let (below, above) = match (answer.basis, self.predicate) {
            (Basis::Sample, _) if self.table.matches_load() => {
                self.hits().map_or(both(0.0), |hits| {
                    let unsampled = 1.0 - hits.sampled / hits.population;
                    let deviation = (unsampled / (hits.passing + 1.0)).sqrt();
                    both(DEVIATIONS * deviation)
                })
            }
            (Basis::Histogram, Predicate::Within(column, set)) => {
                let doubt =
                    self.table.loaded_histogram(*column).map_or(0.0, |loaded| loaded.doubt(set));
                both((doubt / (1.0 + answer.rows)).ln_1p())
            }
            (Basis::Observed, _) => match self.remembered() {
                Some(remembered) if remembered.at_least => (0.0, 1.0),
                Some(remembered) => scaled(1.0 - remembered.freshness),
                None => both(0.0),
            },
            (Basis::Histogram, _) if self.predicate.only_column().is_some() => both(0.0),
            (Basis::RuleOfThumb, _) => both(3.0),
            (Basis::SelfTuning | Basis::Histogram | Basis::Sample, _) => scaled(2.0),
        };
        (below.max(LEAST_REACH), above.max(LEAST_REACH))
    }

    /// The stretch at which the range of `answer` would just hold `truth`.
    pub fn stretch_to(&self, answer: Answer, truth: f64) -> f64 {
        let (below, above) = self.nominal_reach(answer);
        let miss = truth.ln_1p() - answer.rows.ln_1p();
        (miss / above).max(-miss / below)
    }

    pub fn likely(&self, answer: Answer) -> (f64, f64) {
        let stretch = self.table.learnt.stretch[answer.basis as usize].get().unwrap_or(1.0);
        let (below, above) = self.nominal_reach(answer);
        let end = |reach: f64| match reach.abs() <= LEAST_REACH && stretch <= 1.0 {
            // An exact count can be a rounding error away from the whole number that it stands for.
            true => answer.rows.round().min(self.table.size.claimed()),
            false => (answer.rows.ln_1p() + stretch * reach)
                .exp_m1()
                .clamp(0.0, self.table.size.claimed()),
        };
        (end(-below).min(answer.rows), end(above).max(answer.rows))
    }
}
