//! The layout of keys, which is the same in every format.
//!
//! A key is a tag, a table's name, and big-endian numbers, so that sled's order is ours. All are in
//! one tree, since a batch is atomic only within one.

use smol_str::SmolStr;

use super::format::damaged;
use crate::error::Result;
use crate::stats::Version;
use crate::types::TableName;

pub const FIRST_CHECKPOINT: &[u8] = b"f";
pub const COMMITS: &[u8] = b"c";
pub const COMPACTED_BYTES: &[u8] = b"b";
pub const LOG_POSITION: &[u8] = b"l";
pub const JOURNALS: &[u8] = b"j";
pub const MANIFESTS: &[u8] = b"m";
pub const PARTS: &[u8] = b"p";

/// A name is its number of parts, and each after its length, so that none is a prefix of another.
fn of_table(tag: &[u8], table: &TableName) -> Vec<u8> {
    [tag, &postcard::to_stdvec(&table.0[..]).expect("a name is plain text")].concat()
}

pub fn table_of(key: &[u8]) -> Result<TableName> {
    let parts: Vec<SmolStr> = postcard::from_bytes(&key[1..]).map_err(damaged)?;
    Ok(TableName(parts.into()))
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

pub fn sequence_of(chunk: &[u8]) -> u64 {
    last_number(without_chunk(chunk))
}

pub fn version_of(manifest: &[u8]) -> Version {
    let before = &manifest[..manifest.len().saturating_sub(size_of::<u64>())];
    Version { checkpoint: last_number(before), position: last_number(manifest) }
}

fn last_number(key: &[u8]) -> u64 {
    key.last_chunk().map_or(0, |bytes| u64::from_be_bytes(*bytes))
}
