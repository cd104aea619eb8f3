//! Keeps a daemon's tables in step with a database's, by reading alone.
//!
//! It keeps nothing on disk. What each import saw is in the table's `Source`, so either side may restart.

mod allowance;
mod comparison;
mod due;
mod rounds;

pub use comparison::{Comparison, Standing};
pub use rounds::{Event, SyncOptions, Syncer};
