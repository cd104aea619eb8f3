//! Grouping, DISTINCT, set operations and LIMIT.
//!
//! Each result gets a profile, from which the next operator is estimated as if it were a blind table.

mod aggregate;
mod groups;
mod profile;
mod sets;

pub use aggregate::aggregate;
pub use profile::{ColumnSummary, column_summaries, pages};
pub use sets::{apply_distinct, apply_limit, set_operation};
