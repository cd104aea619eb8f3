//! The decisions of the planner extension's mode `auto`: which plan a statement gets, and when.
//!
//! These are plain data that fit in shared memory. The extension measures each run, and acts on them.

mod pace;
mod run;
mod statement;
#[cfg(test)]
mod tests;
mod trial;

pub use pace::Pace;
pub use run::{Arm, Outcome, Run, Shapes};
pub use statement::{Planning, Statement, Timing, Unreported, Verdict};
pub use trial::Reason;
