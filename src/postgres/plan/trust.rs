//! Which of a plan's counts are the sizes of their results, and which are lower bounds.

use std::collections::BTreeMap;

use prost::Message;

use super::aliases::{Aliases, partitions, table_of};
use super::condition::Names;
use super::explain::{Plan, PlanNode};
use super::node_query::NodeQuery;
use super::reading::{Reading, child_reading};
use super::skip::Skip;
use super::tables::PlanTables;
use super::tokens::LONGEST;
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
    plan: &'a Plan,
    /// The node that defines each named subquery, and its query.
    named: BTreeMap<&'a str, (&'a PlanNode, NodeQuery)>,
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
            plan: self,
            named: BTreeMap::new(),
            names: Names {
                aliases: Aliases::new(self, tables),
                parameters: self.known_parameters(),
                clock,
                has_outer_values: nodes()
                    .any(|node| node.kind == "Nested Loop" || node.is_subplan()),
            },
            tables,
            modifies: nodes().any(|node| node.kind == "ModifyTable" && node.operation != "Insert"),
            found: PlanReports::default(),
        };
        judge.visit(&self.root, reading, Above::default()).ok();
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

/// The Gather that a node runs under, and how that was read.
type Gather<'a> = Option<(&'a PlanNode, Reading)>;

#[derive(Clone, Copy, Default)]
struct Above<'a> {
    gather: Gather<'a>,
    /// Whether the node is in a member of an Append. A partition may then have others beside it.
    has_append: bool,
    /// Whether that is the Append of a table's partitions, which answers for them.
    is_of_partitions: bool,
}

impl<'a> Judge<'a> {
    /// Judges a node and all below it, and returns the query that it answers.
    fn visit(
        &mut self,
        node: &'a PlanNode,
        reading: Reading,
        above: Above<'a>,
    ) -> Result<NodeQuery, Skip> {
        let is_of_partitions = partitions(node, self.tables).is_some();
        let below = Above {
            gather: if node.is_gather() { Some((node, reading)) } else { above.gather },
            has_append: above.has_append || node.is_append(),
            is_of_partitions: above.is_of_partitions || is_of_partitions,
        };
        let (mut outer, mut inner, mut members) =
            (Err(Skip::Inexpressible), Err(Skip::Inexpressible), Vec::new());
        // A named subquery goes before its scans, and the inner side before the outer, since how that was
        // read can depend on it.
        let (definitions, others): (Vec<_>, Vec<_>) =
            node.children.iter().partition(|it| it.defined_name().is_some());
        for child in definitions.into_iter().chain(others.into_iter().rev()) {
            let own =
                child_reading(node, child, reading, inner.as_ref().is_ok_and(NodeQuery::is_closed));
            let query = self.visit(
                child,
                own,
                if child.is_subplan() {
                    Above { gather: below.gather, ..Above::default() }
                } else {
                    below
                },
            );
            match (child.relationship.as_str(), child.defined_name()) {
                (_, Some(name)) => self.named.extend(query.map(|query| (name, (child, query)))),
                ("Outer", _) => outer = query,
                ("Inner", _) => inner = query,
                ("Member", _) => members.push(query),
                _ => {}
            }
        }
        let query = if node.is_scan() {
            let table = table_of(node, self.tables);
            let is_apart =
                |is_partition| is_partition && above.has_append && !above.is_of_partitions;
            let table = table.and_then(|table| {
                if is_apart(table.is_partition) { Err(Skip::Partition) } else { Ok(table) }
            });
            let query = table.and_then(|table| NodeQuery::of_scan(node, table, &self.names));
            if above.is_of_partitions {
                return query;
            }
            query
        } else if is_of_partitions {
            members.into_iter().collect::<Result<_, _>>().and_then(NodeQuery::of_partitions)
        } else if node.is_join() {
            outer.and_then(|outer| NodeQuery::of_join(node, outer, inner?, &self.names))
        } else if let Some(name) = &node.named_subquery {
            let (definition, rows) = self.named.get(&**name).ok_or(Skip::Inexpressible)?;
            Ok(NodeQuery::of_named(
                node,
                definition,
                rows,
                self.plan.columns_of(definition),
                &self.names,
            )?)
        } else if node.partial_mode == "Partial"
            || (!node.group_keys.is_empty() && node.is_partial())
        {
            // Each process makes groups of its share. A node above makes the whole ones of them.
            return outer;
        } else if !node.group_keys.is_empty() {
            Ok(outer?.grouped(node, &self.names)?)
        } else if node.passes_rows_on() {
            let is_of_groups = || {
                node.all()
                    .any(|below| below.partial_mode == "Partial" || !below.group_keys.is_empty())
            };
            if let Some(query) = outer.as_ref().ok().filter(|_| node.is_gather() && !is_of_groups())
            {
                self.improve_last(node, query, reading);
            }
            return outer;
        } else {
            return Err(Skip::Inexpressible);
        };
        match query
            .as_ref()
            .map_err(|skip| *skip)
            .and_then(|query| self.report(node, query, reading, above.gather))
        {
            Ok(report) => self.found.reports.push(report),
            Err(skip) => self.found.skipped.push(skip),
        }
        query
    }

    /// A Gather has the exact total of the workers' rounded counts.
    fn improve_last(&mut self, gather: &PlanNode, query: &NodeQuery, reading: Reading) {
        let exact =
            self.report(gather, query, reading, None).ok().filter(|report| !report.stopped_early);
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
        query: &NodeQuery,
        reading: Reading,
        gather: Gather,
    ) -> Result<proto::Report, Skip> {
        let faults = [
            (node.loops() == 0.0, Skip::NeverRun),
            (self.modifies, Skip::Modified),
            (!query.is_closed(), Skip::Parameterised),
            (reading == Reading::Repeated, Skip::Reread),
        ];
        faults.into_iter().try_for_each(|(holds, skip)| if holds { Err(skip) } else { Ok(()) })?;
        let (mut rows, mut planned) = (node.rows, node.planned_rows);
        let mut exact = reading == Reading::Whole && !query.narrowed;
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
        let report = proto::Report::new(self.names.clock.query(query.sql()), rows);
        Ok(proto::Report { stopped_early: !exact, planner_rows: planned, ..report })
    }
}
