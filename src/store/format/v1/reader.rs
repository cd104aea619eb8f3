//! The numbers, lists and options that records are made of.

use serde::de::DeserializeOwned;

use crate::error::Result;
use crate::store::format::convert::damaged;

/// The bytes that are yet to be read.
pub struct Reader<'a>(&'a [u8]);

/// Builds a message from its fields, in the order in which they are read. A field with no value is
/// a number, a truth value or text, or a list or an option of those.
macro_rules! read {
    ($r:ident => $($message:ident)::+ { $($field:ident $(: $value:expr)?),* $(,)? }) => {
        $($message)::+ { $($field: read!(@ $r $($value)?),)* ..Default::default() }
    };
    (@ $r:ident) => { $r.get()? };
    (@ $r:ident $value:expr) => { $value };
}

pub(super) use read;

/// Reads a record that must take up all of `bytes`.
pub fn whole<T>(bytes: &[u8], record: impl FnOnce(&mut Reader) -> Result<T>) -> Result<T> {
    let mut reader = Reader(bytes);
    let value = record(&mut reader)?;
    if reader.0.is_empty() { Ok(value) } else { Err(damaged("it goes on past its end")) }
}

pub fn unknown<T>(variant: u32) -> Result<T> {
    Err(damaged(format!("there is no variant {variant}")))
}

impl Reader<'_> {
    pub fn get<T: DeserializeOwned>(&mut self) -> Result<T> {
        let (value, rest) = postcard::take_from_bytes(self.0).map_err(damaged)?;
        self.0 = rest;
        Ok(value)
    }

    /// A number of 128 bits, as format 2 holds one.
    pub fn wide(&mut self) -> Result<Vec<u8>> {
        Ok(self.get::<u128>()?.to_le_bytes().into())
    }

    /// The variant of an enum that has no fields.
    pub fn one_of<T: Copy>(&mut self, variants: &[T]) -> Result<T> {
        let variant = self.get()?;
        variants.get(variant as usize).map_or_else(|| unknown(variant), |found| Ok(*found))
    }

    pub fn option<T>(&mut self, item: impl FnOnce(&mut Self) -> Result<T>) -> Result<Option<T>> {
        self.get::<bool>()?.then(|| item(self)).transpose()
    }

    /// A list, after its length. A map is a list of pairs.
    pub fn list<T>(&mut self, item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let length = self.get()?;
        self.array(length, item)
    }

    /// A list whose length is fixed, and so not stored.
    pub fn array<T>(
        &mut self,
        length: u64,
        mut item: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        (0..length).map(|_| item(self)).collect()
    }
}
