//! A statement that has been run, as a backend hands it to the thread, and the reports that it gives.

use std::collections::BTreeMap;

use histune::postgres::auto::Unreported;
use histune::postgres::source::{ColumnId, TableId};
use histune::postgres::statement::statement;
use histune::postgres::{
    Directory, Hazard, Plan, PlanTable, PlanTables, Reading, SessionClock, Skip, TablePath,
};
use histune::proto;

pub struct Executed {
    pub query_id: i64,
    /// With its constants.
    pub text: String,
    pub runs: Unreported,
    /// Empty if it has none.
    pub verdict: String,
    pub tables: Vec<ExecutedTable>,
    /// `None` unless its counts can teach.
    pub plan: Option<CountedPlan>,
}

pub struct CountedPlan {
    /// As EXPLAIN writes it.
    pub json: String,
    pub reading: Reading,
    pub parameters: Vec<Option<String>>,
    pub clock: SessionClock,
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
    pub(super) fn bytes(&self) -> usize {
        1 + self.text.len() + self.plan.as_ref().map_or(0, |plan| plan.json.len())
    }

    /// Its reports and its runs, unless none of its tables has been imported. The directory must know them.
    pub(super) fn into_batch(self, directory: &Directory) -> Option<proto::FeedbackRequest> {
        let imported = self
            .tables
            .iter()
            .filter_map(|table| Some((table.as_imported(directory)?.name, &table.path.database)));
        let (table, database) = imported.min()?;
        let (reports, misjudged) =
            self.plan.and_then(|plan| plan.judge(&self.tables, directory)).unwrap_or_default();
        let Unreported { runs, cost, saved } = self.runs;
        let statement = proto::Statement {
            table,
            runs,
            seconds: cost / 1e3,
            saved_seconds: saved / 1e3,
            verdict: self.verdict,
            misjudged,
            ..statement(database.clone().unwrap_or_default(), self.query_id, &self.text)
        };
        Some(proto::FeedbackRequest { reports, statements: vec![statement], ..Default::default() })
    }
}

impl CountedPlan {
    /// Its reports, and the node that PostgreSQL misjudged most if the estimates were its own.
    fn judge(
        mut self,
        read: &[ExecutedTable],
        directory: &Directory,
    ) -> Option<(Vec<proto::Report>, Option<proto::MisjudgedNode>)> {
        let mut plan = Plan::parse(&self.json).ok()?;
        (plan.parameters, plan.subquery_columns) = (self.parameters, self.subquery_columns);
        if read.iter().filter_map(|table| directory.get(&table.path)).any(|it| !it.knows_zones()) {
            self.clock.zone = None;
        }
        let mut tables = PlanTables::new();
        for table in read {
            let imported = table.as_imported(directory).ok_or(Skip::NotImported);
            // A partition that is read both through its table and by its own name teaches neither.
            let is_read_otherwise =
                read.iter().any(|it| it.scanned == table.scanned && it.id != table.id);
            tables.insert(
                table.scanned.clone(),
                if is_read_otherwise { Err(Skip::Partition) } else { imported },
            );
        }
        let mut reports = plan.reports(self.reading, &tables, &self.clock).reports;
        for report in reports.iter_mut().filter(|_| !self.own_estimates) {
            report.planner_rows = None;
        }
        Some((reports, self.own_estimates.then(|| plan.most_misjudged(self.reading)).flatten()))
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
            whole_indexes: None,
            hazards: hazards.collect(),
            is_partition: (&self.path.schema, &self.path.table)
                != (&self.scanned.0, &self.scanned.1),
        })
    }
}
