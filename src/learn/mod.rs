//! How a table's statistics change: by a `load`, by each report or change as it arrives (`online`), and
//! by `background` work. `models` has the steps that those three share.
//!
//! Each function here gives the same result for the same table and input, which is what lets the
//! journal be replayed.

mod background;
mod load;
mod models;
mod online;
#[cfg(test)]
mod tests;

pub use background::{DUE_REPORTS, train_groups, tune};
pub use load::{Loader, start};
pub use online::{Change, change, feedback};
