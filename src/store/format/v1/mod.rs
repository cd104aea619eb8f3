//! Reads format 1 into the messages of format 2. It is frozen: the bytes that it reads never change.
//!
//! Format 1 is postcard's encoding of the first release's types. A record is its fields in order,
//! with no tags, so the order of the fields in each function here is the format. An enum is the
//! index of its variant and then that variant's fields. Nothing here uses a type that computes.

// A message that gains a field must not need an edit here.
#![allow(clippy::needless_update)]

mod cluster;
mod feedback;
mod models;
mod reader;
mod table;
mod values;

pub use cluster::{log_message, log_position, mutation, snapshot_pointer};
pub use table::{counter, export, journal_entry, manifest, part};
