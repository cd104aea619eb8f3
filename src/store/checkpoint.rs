//! A table's whole state, in parts that are named by their content.
//!
//! A part that has not changed keeps its name, and so is not written again.

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_128;

use super::{decode, encode};
use crate::query::{Result, TableName};
use crate::stats::{Table, Version};

/// Why a checkpoint was made.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Cause {
    Declared,
    Loaded,
    Tuned,
    /// To shorten the journal. The statistics are as they were.
    Saved,
}

/// What a checkpoint consists of.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Manifest {
    pub version: Version,
    /// The last journal entry that it includes.
    pub sequence: u64,
    pub cause: Cause,
    /// Seconds since 1970.
    pub made_at: i64,
    /// The digests of the table's head, its scan, its models and its log.
    pub(super) parts: [u128; 4],
}

/// A checkpoint that is ready to be written. Making one needs no access to the store.
pub struct Checkpoint {
    pub(super) table: TableName,
    pub(super) manifest: Manifest,
    parts: [Vec<u8>; 4],
}

impl Checkpoint {
    pub fn new(table: &Table, cause: Cause) -> Self {
        let parts = [encode(table), encode(&table.scan), encode(&table.learnt), encode(&table.log)];
        let manifest = Manifest {
            version: table.version,
            sequence: table.activity.sequence,
            cause,
            made_at: jiff::Timestamp::now().as_second(),
            parts: parts.each_ref().map(|bytes| xxh3_128(bytes)),
        };
        Self { table: table.schema.name.clone(), manifest, parts }
    }

    pub(super) fn parts(&self) -> impl Iterator<Item = (u128, &[u8])> {
        self.manifest.parts.into_iter().zip(self.parts.iter().map(Vec::as_slice))
    }
}

impl Manifest {
    pub(super) fn assemble(&self, read: impl Fn(u128) -> Result<Vec<u8>>) -> Result<Table> {
        let [head, scan, learnt, log] = self.parts.map(read);
        Ok(Table {
            scan: decode(&scan?)?,
            learnt: decode(&learnt?)?,
            log: decode(&log?)?,
            ..decode(&head?)?
        })
    }
}
