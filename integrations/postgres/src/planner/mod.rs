//! Plans a statement with histune's estimates, with PostgreSQL's own, or in both ways.
//!
//! | file | job |
//! |---|---|
//! | `root` | the planner's state for one level of a query |
//! | `lookup`, `access` | whether it can pay to ask, and whether the user may know the answer |
//! | `writer`, `scan`, `level` | the level's tables and conditions, as SQL |
//! | `ask` | the daemon's answers, as corrections |
//! | `sizes` | the hooks that apply those |
//! | `shape`, `choice` | which plan a statement gets |

mod access;
mod ask;
mod choice;
mod level;
mod lookup;
mod root;
mod scan;
mod shape;
mod sizes;
mod writer;

pub use choice::take_asking;

/// # Safety
/// It is called once, from `_PG_init`.
pub unsafe fn install() {
    unsafe {
        choice::install();
        sizes::install();
    }
}
