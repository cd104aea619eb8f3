//! How far a node has followed the log, as its store records it.

use super::members::Members;
use crate::engine::writer::Writer;
use crate::error::Result;
use crate::store::unseal;

/// The state that is stored with each commit.
#[derive(Debug, Clone, Default)]
pub struct LogPosition {
    /// The time of the log's first message, which tells one cluster from another.
    pub log_began: i64,
    /// The last message that has had its effect, and its time, by which a rewritten log is known.
    pub applied: u64,
    pub applied_millis: i64,
    /// Reading starts again after this one, which is before that and before any incomplete mutation.
    pub resume: u64,
    pub members: Members,
    /// The log was seen to have lost that message, so this store may be the only copy of some writes.
    pub has_diverged: bool,
}

/// The stored position. `None` if the store has been found damaged, and so must be made again.
pub fn stored_position(writer: &mut Writer) -> Result<Option<LogPosition>> {
    writer.reopen()?;
    Ok(writer.store.position()?.map_or(Some(LogPosition::default()), |bytes| unseal(&bytes).ok()))
}
