//! Maps each type that computes to its stored message, and back.
//!
//! A cluster's messages are mapped in `engine/cluster/stored.rs`, since their types are the engine's.

mod feedback;
mod models;
mod predicate;
mod stored;
mod table;
mod values;

pub use stored::{Record, Stored, damaged, known};
pub use table::Counter;

pub(crate) use stored::{records, same_fields, transparent};
