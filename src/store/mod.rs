//! All that is kept on disk: each table's checkpoints and journal in sled, and their formats.
//!
//! `tables` is the way in. `disk` and `directory` make sled durable, `format` says what the bytes
//! are, and `upgrade` brings a store of an earlier format up to date.

mod checkpoint;
mod chunks;
mod directory;
mod disk;
mod format;
mod journal;
mod keys;
mod tables;
mod upgrade;

pub use checkpoint::{Cause, Checkpoint, Manifest};
pub use format::{
    FORMAT, Record, Stored, decode, encode, is_packed, known, pack, seal, unpack, unseal,
};
pub use journal::{JournalEntry, Operation, Reported, Reports};
pub use tables::{SealedEntry, Store};
pub use upgrade::upgraded;

pub(crate) use format::{records, same_fields, transparent, v1, v2};
