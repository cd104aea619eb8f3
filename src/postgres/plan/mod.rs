//! Turns a plan that PostgreSQL has run into reports.
//!
//! The log follower and the planner extension both come here, and so share one judgement of which
//! counts to trust.

mod explain;
mod shape;
mod skip;
mod trust;

pub use explain::Plan;
pub use skip::Skip;
pub use trust::{PlanReports, Reading};
