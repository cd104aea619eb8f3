//! Stored values as bytes, with their checksums.

use serde::Serialize;
use serde::de::DeserializeOwned;
use xxhash_rust::xxh3::xxh3_128;

use super::directory::FORMAT;
use crate::query::{Error, ErrorKind, Result};

pub fn encode(value: &impl Serialize) -> Vec<u8> {
    postcard::to_stdvec(value).expect("what is stored is plain data")
}

pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    postcard::from_bytes(bytes).map_err(damaged)
}

/// Encodes a value, followed by its checksum.
pub fn seal(value: &impl Serialize) -> Vec<u8> {
    let mut bytes = encode(value);
    bytes.extend(xxh3_128(&bytes).to_le_bytes());
    bytes
}

pub fn unseal<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    match bytes.split_last_chunk() {
        Some((body, sum)) if xxh3_128(body).to_le_bytes() == *sum => decode(body),
        _ => Err(mismatch()),
    }
}

/// Seals a value that is kept outside the data directory, and so must say what its format is.
pub fn pack(value: &impl Serialize) -> Vec<u8> {
    [&FORMAT.to_le_bytes()[..], &seal(value)].concat()
}

/// Whether some release of histune packed these bytes.
pub fn is_packed(bytes: &[u8]) -> bool {
    bytes.get(size_of_val(&FORMAT)..).is_some_and(|sealed| unseal::<()>(sealed).is_ok())
}

pub fn unpack<T: DeserializeOwned>(bytes: &[u8], what: &str) -> Result<T> {
    let cause =
        match bytes.split_first_chunk().map(|(format, rest)| (u32::from_le_bytes(*format), rest)) {
            Some((FORMAT, sealed)) => match unseal(sealed) {
                Ok(value) => return Ok(value),
                Err(error) => error.to_string(),
            },
            Some((format, _)) => format!("its format is {format}, and this histune reads {FORMAT}"),
            None => "it is empty".to_owned(),
        };
    Err(Error::invalid(format!("cannot read {what}: {cause}")))
}

pub fn mismatch() -> Error {
    damaged("a checksum does not match")
}

pub fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Internal, format!("a record is damaged: {cause}"))
}
