//! A hash of part of a query, by which feedback is filed.

use serde::Serialize;
use xxhash_rust::xxh3::xxh3_64;

/// The XXH3 hash of a value's positional encoding, which is the same on every machine.
///
/// Digests are stored, so a type that is hashed may gain a last variant but not a field: what was
/// learnt under the old digests would lapse. The fixtures' answers fail if one changes.
pub fn digest(value: &impl Serialize) -> u64 {
    match postcard::to_slice(value, &mut [0; 256]) {
        Ok(packed) => xxh3_64(packed),
        Err(_) => xxh3_64(&postcard::to_stdvec(value).expect("a query is plain data")),
    }
}

/// One digest of two, in their order.
pub fn combine_digests(a: u64, b: u64) -> u64 {
    xxh3_64(&(u128::from(a) << 64 | u128::from(b)).to_le_bytes())
}
