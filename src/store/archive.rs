//! A table's whole state as one value, and as the bytes of an export.

use serde::{Deserialize, Serialize};

use super::directory::FORMAT;
use super::seal::{seal, unseal};
use crate::query::{Error, Result};
use crate::stats::{Learnt, Log, Scan, Table};

/// A table with the large parts that it does not serialise by itself.
#[derive(Debug, Serialize, Deserialize)]
pub struct Archive(Table, Option<Scan>, Learnt, Log);

impl From<Table> for Archive {
    fn from(table: Table) -> Self {
        Self(table.clone(), table.scan, table.learnt, table.log)
    }
}

impl From<Archive> for Table {
    fn from(Archive(head, scan, learnt, log): Archive) -> Self {
        Self { scan, learnt, log, ..head }
    }
}

impl Archive {
    /// The format's version, and then the sealed state.
    pub fn to_bytes(&self) -> Vec<u8> {
        [&FORMAT.to_le_bytes()[..], &seal(self)].concat()
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        match bytes
            .split_first_chunk()
            .map(|(format, sealed)| (u32::from_le_bytes(*format), sealed))
        {
            Some((FORMAT, sealed)) => unseal(sealed)
                .map_err(|error| Error::invalid(format!("cannot read the export: {error}"))),
            Some((format, _)) => Err(Error::invalid(format!(
                "the export's format is {format}, and this histune reads {FORMAT}"
            ))),
            None => Err(Error::invalid("the export is empty")),
        }
    }
}
