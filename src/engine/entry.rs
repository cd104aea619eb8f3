//! What the journal holds, and what it does to a table.

use serde::{Deserialize, Serialize};

use crate::estimate::Feedback;
use crate::learn::{self, Change};
use crate::query::{Error, ErrorKind, Result, TableName};
use crate::stats::{BatchId, Table, digest};

/// One step in a table's journal.
#[derive(Debug, Serialize, Deserialize)]
pub struct Entry {
    pub id: Option<BatchId>,
    pub operation: Operation,
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Operation {
    /// Each report comes with the q-error of the front end's planner, if it gave its estimate.
    Feedback {
        reports: Vec<(Feedback, Option<f64>)>,
        /// A digest of the columns that their indexes refer to.
        columns: u64,
    },
    Change(Change),
    Freeze(bool),
}

/// An entry for a table.
#[derive(Serialize, Deserialize)]
pub struct Write {
    pub table: TableName,
    pub entry: Entry,
}

pub enum Applied {
    /// With the q-error of each exact report, before it was learnt.
    Now(Vec<f64>),
    /// The batch had come before.
    Already,
}

impl Entry {
    pub fn outdated(table: &TableName) -> Error {
        Error::new(ErrorKind::Conflict, format!("table {table} was dropped or replaced meanwhile"))
    }

    /// Applies the entry. Live writes and replay both come here, so they give the same table.
    pub fn apply(self, table: &mut Table) -> Result<Vec<f64>> {
        let errors = match self.operation {
            Operation::Feedback { columns, .. } if columns != digest(&table.schema.columns) => {
                return Err(Self::outdated(&table.schema.name));
            }
            Operation::Feedback { reports, .. } => {
                let errors = reports.iter().filter_map(|(report, planner)| {
                    let own = learn::feedback(table, report)?;
                    planner.inspect(|&planner| table.activity.compare([own, planner]));
                    Some(own)
                });
                errors.collect()
            }
            Operation::Change(change) => learn::change(table, change).map(|()| Vec::new())?,
            Operation::Freeze(frozen) => {
                table.frozen = frozen;
                Vec::new()
            }
        };
        self.id.inspect(|&id| table.activity.receipts.add(id));
        table.activity.sequence += 1;
        table.version.position += 1;
        Ok(errors)
    }
}
