//! Cuts a long value into chunks, and joins them again.

use itertools::Itertools;

use super::keys;
use crate::error::Result;

/// sled puts a larger page in a file of its own, which it does not sync.
const CHUNK_BYTES: usize = 4096;

pub fn chunks<'a>(key: &'a [u8], bytes: &'a [u8]) -> impl Iterator<Item = (Vec<u8>, &'a [u8])> {
    (0..).zip(bytes.chunks(CHUNK_BYTES)).map(|(index, chunk)| (keys::chunk(key, index), chunk))
}

pub fn read_chunks(db: &sled::Db, key: &[u8]) -> Result<Vec<u8>> {
    Ok(db.scan_prefix(key).values().process_results(|chunks| chunks.collect_vec().concat())?)
}
