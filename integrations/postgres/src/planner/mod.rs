//! Plans a statement with histune's estimates, with PostgreSQL's own, or in both ways.
//!
//! | module | job |
//! |---|---|
//! | `root` | the planner's state for one level of a query |
//! | `question` | that level as SQL, as far as histune may be asked about it |
//! | `answers`, `ask` | what the daemon says of it, as corrections |
//! | `parts` | which node of the finished plan each size belongs to |
//! | `sizes` | the hooks that apply the corrections, and the counts of the last run |
//! | `constants`, `shape`, `choice` | which plan a statement gets |

mod answers;
mod ask;
mod choice;
mod constants;
mod parts;
mod question;
mod root;
mod shape;
mod sizes;

pub use choice::take_asking;

/// # Safety
/// It is called once, from `_PG_init`.
pub unsafe fn install() {
    unsafe {
        choice::install();
        sizes::install();
    }
}
