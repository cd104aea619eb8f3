//! Follows a server's log, and reports the plans that auto_explain writes there.

mod follow;
mod imports;
mod prefix;
pub mod split;
mod tail;
mod totals;

pub use follow::{LogFollower, Notice};
pub use tail::holds_a_plan;
pub use totals::Totals;
