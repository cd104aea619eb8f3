//! A table's whole state as one value, for an export or a cluster's log.

use serde::{Deserialize, Serialize};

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
