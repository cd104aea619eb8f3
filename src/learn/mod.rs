//! How a table's statistics change: by a `load`, by each report or change as it arrives (`online`), and
//! by `background` work. `models` has the steps that those three share, and `carry_over` takes learning from
//! one load to the next.
//!
//! Each function here gives the same result for the same table and input, which is what lets the
//! journal be replayed.

mod background;
mod carry_over;
mod load;
mod models;
mod online;
#[cfg(test)]
mod tests;

pub use background::{DUE_REPORTS, train_groups, tune, tune_selections};
pub use carry_over::{CarriedOver, carry_over, catch_up};
pub use load::{Loader, start};
pub use online::{Change, change, feedback};
