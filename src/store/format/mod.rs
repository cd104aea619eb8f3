//! What is stored, byte for byte: in the store, in an export and in a cluster's log.
//!
//! - `v2` has the messages that are written, whose fields are tagged.
//! - `convert` maps them to and from the types that compute.
//! - `v1` reads the first format into those messages, and does not change.
//! - `seal` adds a checksum to a message, and the format's number if it leaves the data directory.

mod convert;
mod seal;
pub mod v1;
pub mod v2;

pub use convert::{Counter, Record, Stored, damaged, known};
pub use seal::{
    FORMAT, checked, decode, encode, is_packed, pack, seal, seal_message, unpack, unseal,
};

pub(crate) use convert::{records, same_fields, transparent};
