//! A plan that has been run, as a backend hands it to the thread, and the reports that it gives.

use std::collections::BTreeMap;

use histune::postgres::source::{ColumnId, TableId};
use histune::postgres::{
    Directory, Hazard, Plan, PlanTable, PlanTables, Reading, SessionClock, Skip, TablePath,
};
use histune::proto;

pub struct Executed {
    /// As EXPLAIN writes it.
    pub json: String,
    pub reading: Reading,
    pub parameters: Vec<Option<String>>,
    pub clock: SessionClock,
    pub tables: Vec<ExecutedTable>,
    /// Those of each named subquery.
    pub subquery_columns: BTreeMap<String, Vec<String>>,
    /// Whether the estimates in it are PostgreSQL's own.
    pub own_estimates: bool,
}

/// A table as it was when the plan ran.
pub struct ExecutedTable {
    /// The schema and the name of the table that was scanned, which may be a partition of this one.
    pub scanned: (String, String),
    pub path: TablePath,
    pub id: TableId,
    pub columns: Vec<(String, ColumnId)>,
    pub partial_indexes: Vec<String>,
}

impl Executed {
    /// The directory must know its tables.
    pub(super) fn reports(mut self, directory: &Directory) -> Vec<proto::Report> {
        let Ok(mut plan) = Plan::parse(&self.json) else { return Vec::new() };
        (plan.parameters, plan.subquery_columns) = (self.parameters, self.subquery_columns);
        if self
            .tables
            .iter()
            .filter_map(|table| directory.get(&table.path))
            .any(|it| !it.knows_zones())
        {
            self.clock.zone = None;
        }
        let mut tables = PlanTables::new();
        for table in &self.tables {
            let imported = table.as_imported(directory).ok_or(Skip::NotImported);
            // A partition that is read both through its table and by its own name teaches neither.
            let is_read_otherwise =
                self.tables.iter().any(|it| it.scanned == table.scanned && it.id != table.id);
            tables.insert(
                table.scanned.clone(),
                if is_read_otherwise { Err(Skip::Partition) } else { imported },
            );
        }
        let mut reports = plan.reports(self.reading, &tables, &self.clock).reports;
        for report in reports.iter_mut().filter(|_| !self.own_estimates) {
            report.planner_rows = None;
        }
        reports
    }
}

impl ExecutedTable {
    fn as_imported(&self, directory: &Directory) -> Option<PlanTable> {
        let imported = directory.get(&self.path).filter(|imported| imported.is_of(&self.id))?;
        let hazards = self.columns.iter().filter_map(|(name, id)| {
            let hazard =
                if imported.holds(name, id) { Hazard::of(id)? } else { Hazard::OtherColumn };
            Some((name.clone(), hazard))
        });
        Some(PlanTable {
            name: imported.name.clone(),
            partial_indexes: self.partial_indexes.clone(),
            hazards: hazards.collect(),
            is_partition: (&self.path.schema, &self.path.table)
                != (&self.scanned.0, &self.scanned.1),
        })
    }
}
