//! How each model is started and taught: a column's ST-histogram, the groups, and the mixture.

pub mod column;
mod em;
pub mod group;
pub mod mixture;
mod scores;

pub use column::{ColumnReport, DAMPING};
pub use mixture::{Example, MOST_RANGES};
pub use scores::Scores;
