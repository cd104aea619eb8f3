//! All that knows PostgreSQL: its plans, its log and its catalog.
//!
//! The command line adds only flags and printing. The planner extension in `integrations/postgres`
//! is a crate of its own, since the server loads it, and uses `plan` and `names` from here.

#[cfg(feature = "cli")]
pub(crate) mod import;
#[cfg(feature = "cli")]
pub(crate) mod log;
mod names;
mod plan;

pub use names::{PARTIAL_INDEXES, column_type, table_name};
pub use plan::{Plan, PlanReports, Reading, Skip};
#[cfg(feature = "cli")]
pub(crate) use {
    import::Database,
    log::{LogFollower, Notice, Totals},
};
