//! What feedback has taught about joins and groups, which no one table's rows describe.
//!
//! A repeated query gets its remembered count. Any other is corrected by two terms, each only while it
//! has the better record on the query's shape:
//!
//! ```text
//! ln(rows) = ln(base) + the shape's median error + the base's error bound · bias(features)
//! ```

use std::sync::Arc;

use super::bias::BiasModel;
use super::challenger::ChallengerScore;
use super::join_model::JoinModel;
use super::log::{FeedbackLog, LoggedReport};
use super::moving::RollingQuantile;
use super::recent::RecentMap;
use super::report::{BaseEstimate, JoinFeedback, Signature};
use crate::types::{digest, q_error};

const MOST_COUNTS: usize = 4096;
const MOST_SHAPES: usize = 256;

/// A shape's factor is the median of this many of its latest errors, and of two of none. One or two
/// reports, false or not, thus move nothing.
const ERRORS: usize = 31;
const PRIOR_ERRORS: usize = 2;

/// What was learnt from the joins and groupings whose first table by name is this one.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct JoinHistory {
    pub counts: RecentMap<RememberedCount>,
    pub shapes: RecentMap<ShapeCorrection>,
    pub bias: BiasModel,
    /// The multiple of a base estimate's error bound that has held nine counts in ten.
    pub calibration: RollingQuantile,
    /// The reports on inner joins of tables, as selections.
    pub log: FeedbackLog,
    pub model: Option<Arc<JoinModel>>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct RememberedCount {
    pub rows: f64,
    pub at_least: bool,
    pub base_estimate: f64,
    pub churn: f64,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct ShapeCorrection {
    pub errors: Vec<f32>,
    pub median: f64,
    /// Of the factor over none, and of the filters' corrections over the factor alone.
    pub record: ChallengerScore,
    pub bias_score: ChallengerScore,
}

/// What is to be answered for a base estimate.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Correction {
    None,
    Corrected(f64),
    Remembered(f64),
}

impl BaseEstimate {
    fn features(&self) -> Vec<u64> {
        let Signature { shape, filters, .. } = &self.signature;
        let size = (self.rows.max(1.0).ln() / 2.0) as u64;
        let alone = filters.iter().flat_map(|filter| [*filter, digest(&(shape, filter))]);
        alone.chain([digest(&(shape, size))]).collect()
    }

    fn scaled(&self, error: f64) -> f64 {
        if error == 0.0 { self.rows } else { self.rows.max(1.0) * error.exp() }
    }
}

impl ShapeCorrection {
    /// The log of the factor that is applied: none, unless it clearly has the better record.
    fn factor(&self) -> f64 {
        if self.record.is_clearly_ahead() == Some(true) { self.median } else { 0.0 }
    }
}

impl JoinHistory {
    /// After reported changes, a remembered count is assumed to have moved as its base estimate has:
    ///
    /// ```text
    /// rows + 1 = (count + 1) · (base now + 1) / (base then + 1)
    /// ```
    pub fn correct(&self, base: &BaseEstimate) -> Correction {
        let corrected = self.corrected(base);
        let computed = corrected.map_or(Correction::None, Correction::Corrected);
        let Some(count) = self.counts.get(base.signature.exact) else { return computed };
        let changed = (base.churn - count.churn).abs();
        let rows = match changed {
            0.0 => count.rows,
            ..LoggedReport::LIFE => {
                (count.rows + 1.0) * (base.rows + 1.0) / (count.base_estimate + 1.0) - 1.0
            }
            _ => return computed,
        };
        if count.at_least && rows <= corrected.unwrap_or(base.rows) {
            computed
        } else {
            Correction::Remembered(rows.max(0.0))
        }
    }

    /// `None` unless a correction has the better record on this shape.
    pub fn corrected(&self, base: &BaseEstimate) -> Option<f64> {
        let shape = self.shapes.get(base.signature.shape)?;
        let factor = shape.factor();
        let fine = shape.bias_score.is_clearly_ahead() == Some(true);
        let error = factor
            + if fine { base.log_error_bound * self.bias.expected(&base.features()) } else { 0.0 };
        (error != 0.0).then(|| base.scaled(error))
    }

    pub fn learn(&mut self, feedback: &JoinFeedback) {
        let JoinFeedback { base_estimate: base, rows, at_least, .. } = feedback;
        let count = RememberedCount {
            rows: rows.get(),
            at_least: *at_least,
            base_estimate: base.rows,
            churn: base.churn,
        };
        self.counts.put(base.signature.exact, count, MOST_COUNTS);
        let mut shape = self.shapes.get(base.signature.shape).cloned().unwrap_or_default();
        if *at_least {
            return self.shapes.put(base.signature.shape, shape, MOST_SHAPES);
        }
        let estimate = self.corrected(base).unwrap_or(base.rows);
        // Any range holds a count that was known exactly. Many such would leave the others' ranges too narrow.
        if estimate.round() != count.rows {
            let miss = (count.rows.ln_1p() - estimate.ln_1p()).abs();
            self.calibration.push(miss / base.log_error_bound);
        }

        let (features, miss) =
            (base.features(), |error: f64| q_error(base.scaled(error), count.rows));
        let factor = shape.factor();
        shape.record.score(miss(0.0), miss(shape.median));
        shape.bias_score.score(
            miss(factor),
            miss(factor + base.log_error_bound * self.bias.expected(&features)),
        );
        let error = |rows: f64| (rows.max(1.0) / base.rows.max(1.0)).ln();
        let in_bounds = |rows: f64| (error(rows) - factor) / base.log_error_bound;
        self.bias.learn(&features, in_bounds(count.rows), in_bounds(0.0));

        if shape.errors.len() == ERRORS {
            shape.errors.remove(0);
        }
        shape.errors.push(error(count.rows) as f32);
        let mut errors = [&shape.errors[..], &[0.0; PRIOR_ERRORS]].concat();
        errors.sort_by(f32::total_cmp);
        let middle = [errors[(errors.len() - 1) / 2], errors[errors.len() / 2]];
        shape.median = 0.0_f32.clamp(middle[0], middle[1]).into();
        self.shapes.put(base.signature.shape, shape, MOST_SHAPES);
    }

    pub fn bytes(&self) -> usize {
        self.counts.bytes(0)
            + self.shapes.bytes(ERRORS * size_of::<f32>())
            + self.bias.bytes()
            + self.log.bytes()
            + self.model.as_ref().map_or(0, |model| model.bytes())
    }
}
