//! How a table's statistics change: by a load, by feedback, by reported rows, and by background work.
//!
//! Each function here gives the same result for the same table and input, which is what lets the
//! journal be replayed.

mod change;
mod column;
mod descent;
mod feedback;
mod group;
mod joint;
mod mixture;
mod recount;
mod refit;
mod scores;
mod tune;

pub use change::{Change, change};
pub use feedback::feedback;
pub use group::train_groups;
pub use tune::{DUE_REPORTS, start, tune};
