//! Which of a plan's counts are the sizes of their results, and which are lower bounds.

use super::explain::{Plan, PlanNode};
use super::shape::{Names, Shape};
use super::skip::Skip;
use crate::wire::proto;

/// The total of several processes is known to half a row each. It is exact if that is under 1 %.
const EXACT_FROM_ROWS: f64 = 50.0;

/// How much of a node's result its parent read.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reading {
    /// Some rows may have been counted more than once.
    Repeated,
    /// It may have stopped early.
    Part,
    Whole,
}

/// What a plan teaches, and why each of its other scans and joins teaches nothing.
#[derive(Debug, Default)]
pub struct PlanReports {
    pub reports: Vec<proto::Report>,
    pub skipped: Vec<Skip>,
}

struct Judge<'a> {
    names: Names<'a>,
    is_partial_index: &'a dyn Fn(&str) -> bool,
    modifies: bool,
    found: PlanReports,
}

impl Plan {
    /// How a logged plan was read, as far as its text tells. A `nested` one ran inside a function.
    pub fn reading(&self, nested: bool) -> Reading {
        let text = self.text.to_ascii_lowercase();
        let words: Vec<_> = text
            .split(|c: char| !c.is_alphanumeric() && c != '_')
            .filter(|w| !w.is_empty())
            .collect();
        if !(words.contains(&"declare") && words.contains(&"cursor")) {
            return if nested { Reading::Part } else { Reading::Whole };
        }
        // Unless it is forbidden to, a cursor can go back over its rows. A join stops it.
        let one_way = words.windows(2).any(|pair| pair == ["no", "scroll"]) || self.root.is_join();
        if one_way { Reading::Part } else { Reading::Repeated }
    }

    /// `parameters` are SQL for the values of `$1`, `$2` and so on, as far as they are known.
    pub fn reports(
        &self,
        reading: Reading,
        parameters: &[Option<String>],
        is_partial_index: &dyn Fn(&str) -> bool,
    ) -> PlanReports {
        let nodes = || self.root.all();
        // The values of subplans are written as `$1` too.
        let parameters = if nodes().any(PlanNode::is_subplan) { &[] } else { parameters };
        let mut judge = Judge {
            names: Names {
                aliases: nodes().map(|node| node.alias.as_str()).collect(),
                parameters,
                has_outer_values: nodes()
                    .any(|node| node.kind == "Nested Loop" || node.is_subplan()),
            },
            is_partial_index,
            modifies: nodes().any(|node| node.kind == "ModifyTable" && node.operation != "Insert"),
            found: PlanReports::default(),
        };
        judge.visit(&self.root, reading, None).ok();
        judge.found
    }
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
            Shape::of_scan(
                node,
                &self.names,
                node.index.as_deref().is_some_and(self.is_partial_index),
            )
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
        let report = proto::Report::new(shape.sql(), rows);
        Ok(proto::Report { stopped_early: !exact, planner_rows: planned, ..report })
    }
}

/// How a node that was itself read so far read one of its children.
fn child_reading(
    node: &PlanNode,
    child: &PlanNode,
    reading: Reading,
    inner_is_fixed: bool,
) -> Reading {
    let (at_most_part, is_inner) = (reading.min(Reading::Part), child.relationship == "Inner");
    if child.is_subplan() {
        return Reading::Part;
    }
    match node.kind.as_str() {
        "Sort" | "Hash" => Reading::Whole,
        "Aggregate" | "SetOp" if matches!(node.strategy.as_str(), "Plain" | "Hashed") => {
            Reading::Whole
        }
        // It keeps what it has read, and never asks for a row twice.
        "Materialize" => reading.max(Reading::Part),
        // It goes back to a mark for each outer row that has the same key.
        "Merge Join" if is_inner => Reading::Repeated,
        "Nested Loop"
            if is_inner
                && (node.inner_unique || matches!(node.join_type.as_str(), "Semi" | "Anti")) =>
        {
            at_most_part
        }
        "Hash Join" if !is_inner => {
            // With nothing to match, it stops. A mean over loops could hide that in some of them.
            let has_rows = node.child("Inner").is_some_and(|hash| hash.rows > 0.0);
            if has_rows && (inner_is_fixed || node.loops() == 1.0) { reading } else { at_most_part }
        }
        "WindowAgg" if node.run_condition.is_none() => reading,
        "Hash Join" | "Nested Loop" | "Aggregate" | "SetOp" | "Group" | "Unique" | "Append"
        | "Merge Append" | "Gather" | "Gather Merge" | "Incremental Sort" | "Subquery Scan"
        | "ProjectSet" | "Result" | "LockRows" | "ModifyTable" => reading,
        // Among these are Limit, and the outer side of a merge join.
        _ => at_most_part,
    }
}
