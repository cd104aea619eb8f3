//! The row count of each value of a column, and those of joined columns side by side.

mod alignment;
mod counts;

pub use alignment::{AlignedColumn, Alignment, Alignments};
pub use counts::KeyCounts;
