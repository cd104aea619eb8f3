//! Follows a server's log, and reports the plans that auto_explain writes there.

mod follow;
pub mod split;
mod tail;

pub use follow::{LogFollower, Notice, Totals};
