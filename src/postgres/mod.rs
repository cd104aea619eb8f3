//! All that knows PostgreSQL: its plans, its log and its catalog.
//!
//! The command line adds only flags and printing. The planner extension in `integrations/postgres`
//! is a crate of its own, since the server loads it. What it decides is worked out here, where a
//! test needs no server.

pub mod auto;
mod directory;
pub mod explained;
pub mod freshness;
#[cfg(feature = "cli")]
pub(crate) mod import;
pub mod last_run;
pub mod level;
#[cfg(feature = "cli")]
pub(crate) mod log;
mod names;
mod plan;
mod session;
pub mod source;

pub use directory::{Directory, Imported, TablePath};
pub use names::{PARTIAL_INDEXES, column_type, table_name};
pub use plan::{Caller, Hazard, Plan, PlanReports, PlanTable, PlanTables, Reading, Skip};
pub use session::SessionClock;
#[cfg(feature = "cli")]
pub(crate) use {
    import::Database,
    log::{LogFollower, Notice, Totals},
};
