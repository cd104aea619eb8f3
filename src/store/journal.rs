//! What a table's journal holds, and what each entry does to the table.

use crate::error::{Error, ErrorKind, Result};
use crate::learn::{self, Change};
use crate::stats::{BatchId, Feedback, Statement, Table};
use crate::types::TableName;
use crate::yielding::yielding;

/// One step in a table's journal.
#[derive(Debug)]
pub struct JournalEntry {
    pub id: Option<BatchId>,
    pub operation: Operation,
}

#[derive(Debug)]
pub enum Operation {
    Feedback(Reports),
    Change(Change),
    Freeze(bool),
}

/// What one batch of feedback has for one table.
#[derive(Debug, Default)]
pub struct Reports {
    pub reports: Vec<Reported>,
    /// A digest of the columns that their indexes refer to.
    pub columns: u64,
    pub statements: Vec<Statement>,
    /// When it came, in seconds since 1970.
    pub time: f64,
}

#[derive(Debug)]
pub struct Reported {
    pub feedback: Feedback,
    /// The q-error of the front end's planner, if it gave its estimate.
    pub planner_error: Option<f64>,
    /// The query, if that is a scan to [keep as it was spelt](crate::stats::PlannedScans).
    pub sql: Option<String>,
}

impl Reports {
    /// Returns the q-error of each exact report.
    fn apply(self, table: &mut Table) -> Vec<f64> {
        let (most_statements, most_scans) = table.settings.most_statements_and_scans();
        table.activity.reported_at = self.time;
        self.statements
            .into_iter()
            .for_each(|it| table.activity.statements.add(it, most_statements));
        let errors =
            yielding(&self.reports).filter_map(|Reported { feedback, planner_error, sql }| {
                let own = learn::feedback(table, feedback)?;
                planner_error.inspect(|&planner| table.activity.compare(own, planner));
                sql.iter().for_each(|sql| table.activity.scans.add(sql, most_scans));
                Some(own)
            });
        errors.collect()
    }
}

impl JournalEntry {
    pub fn outdated(table: &TableName) -> Error {
        Error::new(ErrorKind::Conflict, format!("table {table} was dropped or replaced meanwhile"))
    }

    /// Applies the entry. Live writes and replay both come here, so they give the same table.
    pub fn apply(self, table: &mut Table) -> Result<Vec<f64>> {
        let errors = match self.operation {
            Operation::Feedback(Reports { columns, .. })
                if columns != table.schema.columns_digest() =>
            {
                return Err(Self::outdated(&table.schema.name));
            }
            Operation::Feedback(reports) => reports.apply(table),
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
