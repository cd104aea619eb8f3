//! Follows each run: what it costs, for the mode `auto`, and its nodes' rows, for the daemon.

mod by_key;
mod counts;
mod explain;
mod hooks;
mod meter;
mod report;
mod trial;

/// # Safety
/// It is called once, from `_PG_init`.
pub unsafe fn install() {
    unsafe {
        hooks::install();
        explain::install();
    }
}
