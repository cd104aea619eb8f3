//! Estimates of a predicate on one table.

pub mod conjunct;
mod correction;
mod evidence;
mod explain;
mod memory;
mod model;
mod range;
pub mod rules;
mod sampled;

pub use conjunct::{Conjunct, expand};
pub use correction::Traits;
pub use evidence::Evidence;
pub use explain::{Explanation, Opinion};
pub use memory::baseline;
pub use model::Model;
pub use sampled::Scanner;

use super::{Answer, Basis, Method};
