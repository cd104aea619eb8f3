//! A planner extension for PostgreSQL 15: row counts from a histune daemon, and true counts back to it.
//!
//! It adds nothing to the catalogs. Loading the library installs its hooks and its settings.

mod chain;
mod executor;
mod link;
mod lists;
mod planner;
mod question;
mod settings;

use pgrx::prelude::*;

pg_module_magic!();

#[pg_guard]
extern "C-unwind" fn _PG_init() {
    settings::define();
    // SAFETY: PostgreSQL calls this once, on the only thread of the process.
    unsafe {
        planner::install();
        executor::install();
    }
}
