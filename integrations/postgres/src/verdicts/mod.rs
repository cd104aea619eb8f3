//! What the mode `auto` has found of each slow statement: in shared memory, on disk, and in SQL.

mod files;
mod label;
mod sql;
mod store;
mod table;
mod tag;

pub use label::{Label, Origin};
pub use store::{get, restore, update};
pub use tag::{Tag, mark_unanswered, replan_here, replan_if_unanswered};
