//! Estimates of a predicate on one table.
//!
//! `choice` picks the answer. It draws on `memory` of the very query, or else on `evidence`: the `model`
//! blended with the sample's `hits`, and then a `correction` for the query's shape.

mod choice;
pub mod conjunct;
mod correction;
mod evaluate;
mod evidence;
mod explain;
mod hits;
mod memory;
mod model;
mod range;
pub mod rules;
mod sampled;

pub use choice::{answer_by, best_answer, computed_answer};
pub use conjunct::{Conjunct, expand};
pub use correction::{bias_features, correct_bias};
pub use evidence::Evidence;
pub use explain::{Explanation, Opinion, explain};
pub use memory::baseline;
pub use model::Model;
pub use range::{blind_bounds, calibration_for, likely_range};
pub use sampled::{SampleScanner, TermMemo};
