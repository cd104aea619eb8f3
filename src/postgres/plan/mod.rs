//! Turns a plan that PostgreSQL has run into reports.
//!
//! The log follower and the planner extension both come here, and so share one judgement of which
//! counts to trust.

mod aliases;
mod condition;
mod explain;
mod meaning;
mod misjudged;
mod node_query;
mod reading;
mod skip;
mod tables;
mod tokens;
mod trust;

pub use explain::Plan;
pub use reading::{Caller, Reading};
pub use skip::Skip;
pub use tables::{Hazard, PlanTable, PlanTables};
pub use trust::PlanReports;
