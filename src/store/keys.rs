//! The layout of keys. All are in one tree, since a batch is atomic only within one.
//!
//! A key is a tag, a table's name, and big-endian numbers, so that sled's order is ours.

use super::{decode, encode};
use crate::query::{Result, TableName};
use crate::stats::Version;

pub const FIRST_CHECKPOINT: &[u8] = b"f";
const JOURNALS: &[u8] = b"j";
pub const MANIFESTS: &[u8] = b"m";
pub const PARTS: &[u8] = b"p";

/// The encoding of a name holds its lengths, so that no name is a prefix of another.
fn of_table(tag: &[u8], table: &TableName) -> Vec<u8> {
    [tag, &encode(table)].concat()
}

pub fn table_of(key: &[u8]) -> Result<TableName> {
    decode(&key[1..])
}

pub fn journal(table: &TableName) -> Vec<u8> {
    of_table(JOURNALS, table)
}

pub fn journal_entry(table: &TableName, sequence: u64) -> Vec<u8> {
    [&journal(table)[..], &sequence.to_be_bytes()].concat()
}

pub fn manifests(table: &TableName) -> Vec<u8> {
    of_table(MANIFESTS, table)
}

pub fn manifest(table: &TableName, version: Version) -> Vec<u8> {
    [&manifests(table)[..], &version.checkpoint.to_be_bytes(), &version.position.to_be_bytes()]
        .concat()
}

pub fn parts(table: &TableName) -> Vec<u8> {
    of_table(PARTS, table)
}

pub fn part(table: &TableName, digest: u128) -> Vec<u8> {
    [&parts(table)[..], &digest.to_be_bytes()].concat()
}

/// Journal entries and parts are cut into numbered chunks.
pub fn chunk(key: &[u8], index: u32) -> Vec<u8> {
    [key, &index.to_be_bytes()].concat()
}

pub fn without_chunk(key: &[u8]) -> &[u8] {
    &key[..key.len().saturating_sub(size_of::<u32>())]
}
