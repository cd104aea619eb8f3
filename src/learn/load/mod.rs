//! A table's rows into its first statistics.

mod blocks;
mod loader;
mod start;
mod tally;
mod whole;

pub use loader::Loader;
pub use start::{restart_models, start};
