//! Which nodes hold a lease, and which of them owns each table.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::types::{TableName, digest};

/// A node renews its lease this often, and loses it after this long, by the log's own clock.
pub const HEARTBEAT: Duration = Duration::from_secs(1);
const LEASE_MILLIS: i64 = 6000;

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Members(pub BTreeMap<u64, Member>);

#[derive(Debug, Clone, PartialEq)]
pub struct Member {
    pub name: String,
    /// When it last renewed its lease, and how far it had followed the log.
    pub seen_millis: i64,
    pub applied: u64,
    /// The messages that it had yet to follow then.
    pub lag: u64,
}

impl Members {
    pub fn expire(&mut self, now_millis: i64) {
        self.0.retain(|_, member| now_millis - member.seen_millis < LEASE_MILLIS);
    }

    /// The node that tunes a table, or with `None` the one that trims the log. It is the node that
    /// hashes highest with the table, so a node that comes or goes moves only its own share.
    pub fn owner(&self, table: Option<&TableName>) -> Option<u64> {
        self.0.keys().copied().max_by_key(|node| digest(&(node, table)))
    }

    pub fn owner_name(&self, table: &TableName) -> Option<&str> {
        Some(&self.0.get(&self.owner(Some(table))?)?.name)
    }
}
