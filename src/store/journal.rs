//! What a table's journal holds, and what each entry does to the table.

use crate::error::{Error, ErrorKind, Result};
use crate::learn::{self, Change};
use crate::stats::{BatchId, Feedback, Table};
use crate::types::TableName;

/// One step in a table's journal.
#[derive(Debug)]
pub struct JournalEntry {
    pub id: Option<BatchId>,
    pub operation: Operation,
}

#[derive(Debug)]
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

impl JournalEntry {
    pub fn outdated(table: &TableName) -> Error {
        Error::new(ErrorKind::Conflict, format!("table {table} was dropped or replaced meanwhile"))
    }

    /// Applies the entry. Live writes and replay both come here, so they give the same table.
    pub fn apply(self, table: &mut Table) -> Result<Vec<f64>> {
        let errors = match self.operation {
            Operation::Feedback { columns, .. } if columns != table.schema.columns_digest() => {
                return Err(Self::outdated(&table.schema.name));
            }
            Operation::Feedback { reports, .. } => {
                let errors = reports.iter().filter_map(|(report, planner)| {
                    let own = learn::feedback(table, report)?;
                    planner.inspect(|&planner| table.activity.compare(own, planner));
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
        self.id.inspect(|&id| table.activity.batches.add(id));
        table.activity.sequence += 1;
        table.version.position += 1;
        Ok(errors)
    }
}
