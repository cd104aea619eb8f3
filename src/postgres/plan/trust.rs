//! Which of a plan's counts are the sizes of their results, and which are lower bounds.

use prost::Message;

use super::condition::{LONGEST, Names};
use super::explain::{Plan, PlanNode};
use super::reading::{Reading, child_reading};
use super::shape::Shape;
use super::skip::Skip;
use super::tables::{PlanTable, PlanTables};
use crate::postgres::session::SessionClock;
use crate::wire::proto;

/// A plan's reports go out in one message, of which the daemon takes 4 MiB and 10,000 reports.
const MOST_BYTES: usize = 3 << 20;
const MOST_REPORTS: usize = 10_000;

/// The total of several processes is known to half a row each. It is exact if that is under 1 %.
const EXACT_FROM_ROWS: f64 = 50.0;

/// What a plan teaches, and why each of its other scans and joins teaches nothing.
#[derive(Debug, Default)]
pub struct PlanReports {
    pub reports: Vec<proto::Report>,
    pub skipped: Vec<Skip>,
}

struct Judge<'a> {
    names: Names<'a>,
    tables: &'a PlanTables,
    modifies: bool,
    found: PlanReports,
}

impl Plan {
    pub fn reports(
        &self,
        reading: Reading,
        tables: &PlanTables,
        clock: &SessionClock,
    ) -> PlanReports {
        let nodes = || self.root.all();
        let mut judge = Judge {
            names: Names {
                aliases: nodes().map(|node| (&*node.alias, table_of(node, tables).ok())).collect(),
                parameters: self.known_parameters(),
                clock,
                has_outer_values: nodes()
                    .any(|node| node.kind == "Nested Loop" || node.is_subplan()),
            },
            tables,
            modifies: nodes().any(|node| node.kind == "ModifyTable" && node.operation != "Insert"),
            found: PlanReports::default(),
        };
        judge.visit(&self.root, reading, None).ok();
        judge.found.within_limits()
    }
}

impl PlanReports {
    fn within_limits(mut self) -> Self {
        let (all, mut room) = (self.reports.len(), MOST_BYTES);
        self.reports.retain(|report| {
            let left = room.checked_sub(report.encoded_len());
            left.filter(|_| report.encoded_len() <= LONGEST).map(|left| room = left).is_some()
        });
        self.reports.truncate(MOST_REPORTS);
        self.skipped.extend(vec![Skip::TooLarge; all - self.reports.len()]);
        self
    }
}

fn table_of<'a>(node: &PlanNode, tables: &'a PlanTables) -> Result<&'a PlanTable, Skip> {
    let path = node.table().ok_or(Skip::SystemTable)?;
    tables.get(&path).ok_or(Skip::NotImported)?.as_ref().map_err(|skip| *skip)
}

/// The Gather that a node runs under, and how that was read.
type Gather<'a> = Option<(&'a PlanNode, Reading)>;

impl Judge<'_> {
    /// Judges a node and all below it, and returns the query that it answers.
    fn visit(&mut self, node: &PlanNode, reading: Reading, gather: Gather) -> Result<Shape, Skip> {
        let below = if node.is_gather() { Some((node, reading)) } else { gather };
        let (mut outer, mut inner) = (Err(Skip::Inexpressible), Err(Skip::Inexpressible));
        // The inner side goes first, since how the outer side was read can depend on it.
        for child in node.children.iter().rev() {
            let own =
                child_reading(node, child, reading, inner.as_ref().is_ok_and(Shape::is_closed));
            let shape = self.visit(child, own, below);
            match child.relationship.as_str() {
                "Outer" => outer = shape,
                "Inner" => inner = shape,
                _ => {}
            }
        }
        let shape = if node.is_scan() {
            table_of(node, self.tables).and_then(|table| Shape::of_scan(node, table, &self.names))
        } else if node.is_join() {
            outer.and_then(|outer| Shape::of_join(node, outer, inner?, &self.names))
        } else if node.passes_rows_on() {
            if let Some(shape) = outer.as_ref().ok().filter(|_| node.is_gather()) {
                self.improve_last(node, shape, reading);
            }
            return outer;
        } else {
            return Err(Skip::Inexpressible);
        };
        match shape
            .as_ref()
            .map_err(|skip| *skip)
            .and_then(|shape| self.report(node, shape, reading, gather))
        {
            Ok(report) => self.found.reports.push(report),
            Err(skip) => self.found.skipped.push(skip),
        }
        shape
    }

    /// A Gather has the exact total of the workers' rounded counts.
    fn improve_last(&mut self, gather: &PlanNode, shape: &Shape, reading: Reading) {
        let exact =
            self.report(gather, shape, reading, None).ok().filter(|report| !report.stopped_early);
        let Some(exact) = exact else { return };
        match self.found.reports.last_mut().filter(|last| last.query == exact.query) {
            Some(last) => *last = exact,
            None => {
                self.found.skipped.pop();
                self.found.reports.push(exact);
            }
        }
    }

    fn report(
        &self,
        node: &PlanNode,
        shape: &Shape,
        reading: Reading,
        gather: Gather,
    ) -> Result<proto::Report, Skip> {
        let faults = [
            (node.loops() == 0.0, Skip::NeverRun),
            (self.modifies, Skip::Modified),
            (!shape.is_closed(), Skip::Parameterised),
            (reading == Reading::Repeated, Skip::Reread),
        ];
        faults.into_iter().try_for_each(|(holds, skip)| if holds { Err(skip) } else { Ok(()) })?;
        let (mut rows, mut planned) = (node.rows, node.planned_rows);
        let mut exact = reading == Reading::Whole && !shape.narrowed;
        if let Some((gather, gathered)) = gather.filter(|_| node.is_partial()) {
            // A worker that was still running when its Gather stopped is left out of the counts.
            exact &= gathered == Reading::Whole && (node.loops() == 1.0 || rows >= EXACT_FROM_ROWS);
            let rounding = if exact || node.loops() == 1.0 { 0.0 } else { 0.5 };
            rows = ((rows - rounding) * node.loops()).ceil();
            // The planner divided its estimate among the workers and a part of the leader.
            let workers = gather.workers_planned;
            planned = planned.map(|rows| rows * (workers + (1.0 - 0.3 * workers).max(0.0)));
            if gather.loops() != 1.0 {
                return Err(Skip::Reread);
            }
        }
        if !exact && rows <= 0.0 {
            return Err(Skip::NoRows);
        }
        let report = proto::Report::new(self.names.clock.query(shape.sql()), rows);
        Ok(proto::Report { stopped_early: !exact, planner_rows: planned, ..report })
    }
}
