//! histune tells a query planner how many rows a query will return, and learns from the true counts.
//!
//! [`Estimator`] is the estimator in the caller's own process.

mod estimate;
mod estimator;
mod learn;
mod query;
mod stats;

pub use estimate::{Basis, Estimate};
pub use estimator::Estimator;
pub use query::{Column, ColumnType, Error, ErrorKind, Query, Result, Value};
pub use stats::{ColumnProfile, Profile, Settings};
