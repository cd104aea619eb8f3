//! A planner extension for PostgreSQL 15 to 18: row counts from a histune daemon, and true counts
//! back to it. Loading the library installs its hooks and its settings.
//!
//! Each module uses only those above it.
//!
//! | module | job |
//! |---|---|
//! | `server` | PostgreSQL's lists, text, errors and catalogs as Rust's, and how its versions differ |
//! | `shared` | the memory that all backends share |
//! | `settings` | those under `histune.` |
//! | `link` | a backend's connection to the daemon |
//! | `verdicts` | what the mode `auto` has found of each slow statement |
//! | `planner` | plans a statement with histune's estimates |
//! | `executor` | measures a run, and reports its counts |

mod executor;
mod link;
mod planner;
mod server;
mod settings;
mod shared;
mod verdicts;

use pgrx::prelude::*;

pg_module_magic!();

#[pg_guard]
extern "C-unwind" fn _PG_init() {
    // SAFETY: PostgreSQL calls this once, on the only thread of the process.
    unsafe {
        shared::install(verdicts::restore);
        settings::define();
        planner::install();
        executor::install();
    }
}
