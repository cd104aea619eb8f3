//! What the nodes write to JetStream.

use super::position::LogPosition;
use crate::types::TableName;

pub struct LogMessage {
    pub node: u64,
    /// Rises with each of the node's mutations and announcements.
    pub number: u64,
    pub body: Body,
}

pub enum Body {
    /// Takes or renews the node's lease.
    Heartbeat {
        name: String,
        applied: u64,
    },
    Leave,
    /// Some of the bytes of a mutation.
    Part {
        /// That of the release that encoded it.
        format: u32,
        index: usize,
        of: usize,
        bytes: Vec<u8>,
    },
    Tune(Option<TableName>),
}

/// Says where a snapshot is. It is published once all of the snapshot has been.
pub struct SnapshotPointer {
    pub subject: String,
    pub first_sequence: u64,
    pub parts: u64,
    pub digest: u128,
    pub position: LogPosition,
    /// That of the store that the snapshot is a copy of.
    pub format: u32,
}
