//! What one report, or one batch of changed rows, does at once. The writer waits for all of it.

mod change;
mod judge;
mod refine;
mod report;

pub use change::{Change, change};
pub use report::{feedback, relearn};
