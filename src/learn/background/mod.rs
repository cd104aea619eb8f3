//! Work on a copy of a table, from its whole log: restructuring, refitting and recounting.

mod descent;
mod join_fit;
mod recount;
mod refit;
mod rescore;
mod tune;

pub use tune::{DUE_REPORTS, train_groups, tune, tune_selections};
