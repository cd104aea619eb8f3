//! Messages as bytes, with their checksums.

use prost::Message;
use xxhash_rust::xxh3::xxh3_128;

use super::convert::{Record, damaged};
use crate::error::{Error, Result};

/// The format that is written. It is 1 more with each change that an earlier release must not read.
pub const FORMAT: u32 = 2;

/// Reads the bytes of a record of format 1 as today's message.
pub type FromV1<M> = fn(&[u8]) -> Result<M>;

pub fn encode<T: Record>(value: &T) -> Vec<u8> {
    Record::message(value).encode_to_vec()
}

/// Reads a record of any format that has been released.
pub fn decode<T: Record>(format: u32, bytes: &[u8], from_v1: FromV1<T::Message>) -> Result<T> {
    T::restore(match format {
        1 => from_v1(bytes)?,
        FORMAT => Message::decode(bytes).map_err(damaged)?,
        _ => {
            let cause = format!("its format is {format}, and this histune reads up to {FORMAT}");
            return Err(Error::invalid(cause));
        }
    })
}

/// A message, followed by its checksum.
pub fn seal_message(message: &impl Message) -> Vec<u8> {
    let mut bytes = message.encode_to_vec();
    bytes.extend(xxh3_128(&bytes).to_le_bytes());
    bytes
}

/// The bytes before a checksum, if it matches them. That is the same in every format.
pub fn checked(sealed: &[u8]) -> Result<&[u8]> {
    match sealed.split_last_chunk() {
        Some((body, sum)) if xxh3_128(body).to_le_bytes() == *sum => Ok(body),
        _ => Err(damaged("a checksum does not match")),
    }
}

pub fn seal<T: Record>(value: &T) -> Vec<u8> {
    seal_message(&value.message())
}

pub fn unseal<T: Record>(sealed: &[u8]) -> Result<T> {
    T::restore(Message::decode(checked(sealed)?).map_err(damaged)?)
}

/// Seals a value that is kept outside the data directory, and so must say what its format is.
pub fn pack<T: Record>(value: &T) -> Vec<u8> {
    [&FORMAT.to_le_bytes()[..], &seal(value)].concat()
}

/// Whether some release of histune packed these bytes.
pub fn is_packed(bytes: &[u8]) -> bool {
    bytes.get(size_of_val(&FORMAT)..).is_some_and(|sealed| checked(sealed).is_ok())
}

/// `what` names the bytes in an error.
pub fn unpack<T: Record>(bytes: &[u8], what: &str, from_v1: FromV1<T::Message>) -> Result<T> {
    let value = match bytes.split_first_chunk() {
        Some((format, sealed)) => {
            checked(sealed).and_then(|body| decode(u32::from_le_bytes(*format), body, from_v1))
        }
        None => Err(Error::invalid("it is empty")),
    };
    value.map_err(|cause| Error::invalid(format!("cannot read {what}: {cause}")))
}
