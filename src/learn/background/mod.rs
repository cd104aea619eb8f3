//! Work on a copy of a table, from its whole log: restructuring, refitting and recounting.

mod descent;
mod recount;
mod refit;
mod tune;

pub use tune::{DUE_REPORTS, train_groups, tune};
