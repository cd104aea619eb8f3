//! All that knows PostgreSQL: its plans, its log and its catalog, and what an administrator does with those.
//!
//! The command line adds only flags and printing. The planner extension in `integrations/postgres`
//! is a crate of its own, since the server loads it. What it decides is worked out here, where a
//! test needs no server.

#[cfg(feature = "cli")]
pub(crate) mod advice;
pub mod auto;
#[cfg(feature = "cli")]
pub(crate) mod database;
mod directory;
#[cfg(feature = "cli")]
pub(crate) mod doctor;
pub mod explained;
pub mod freshness;
pub mod last_run;
pub mod level;
#[cfg(feature = "cli")]
pub(crate) mod log;
mod names;
mod plan;
mod session;
pub mod source;
pub mod statement;
#[cfg(feature = "cli")]
pub(crate) mod sync;

pub use directory::{Directory, Imported, TablePath};
pub use names::{PARTIAL_INDEXES, column_type, table_name};
pub use plan::{Caller, Hazard, Plan, PlanReports, PlanTable, PlanTables, Reading, Skip};
pub use session::SessionClock;
#[cfg(feature = "cli")]
pub(crate) use {
    database::{Database, ImportOptions},
    log::{LogFollower, Notice, Totals},
};
