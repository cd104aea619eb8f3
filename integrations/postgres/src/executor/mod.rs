//! Follows each run: what it costs, for the mode `auto`, and its nodes' rows, for the daemon.

mod by_key;
mod counts;
mod hooks;
mod meter;
mod report;
mod trial;

pub use hooks::install;
