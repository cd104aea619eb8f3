//! How much of each node's result was read.

use super::explain::{Plan, PlanNode};

/// How much of a node's result its parent read.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reading {
    /// Some rows may have been counted more than once.
    Repeated,
    /// It may have stopped early.
    Part,
    Whole,
}

/// Who ran a logged plan. A function may stop reading at any row.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Caller {
    Client,
    Function,
    /// A plain log gives it no context. That shows a client, unless `log_error_verbosity` was terse.
    LikelyClient,
}

impl Plan {
    /// How a logged plan was read, as far as its text tells.
    pub fn reading(&self, caller: Caller) -> Reading {
        let text = self.text.to_ascii_lowercase();
        let words: Vec<_> = text
            .split(|c: char| !c.is_alphanumeric() && c != '_')
            .filter(|w| !w.is_empty())
            .collect();
        if words.contains(&"declare") && words.contains(&"cursor") {
            // Unless it is forbidden to, a cursor can go back over its rows. A join stops it.
            let one_way = words.windows(2).any(|it| it == ["no", "scroll"]) || self.root.is_join();
            return if one_way { Reading::Part } else { Reading::Repeated };
        }
        // PL/pgSQL takes one row or two for an INTO, and ten and then fifty at a time for a loop.
        let may_have_stopped = matches!(self.root.rows, 1.0 | 2.0) || self.root.rows % 50.0 == 10.0;
        match caller {
            Caller::Function => Reading::Part,
            Caller::LikelyClient if may_have_stopped => Reading::Part,
            Caller::Client | Caller::LikelyClient => Reading::Whole,
        }
    }
}

/// How a node that was itself read so far read one of its children.
pub fn child_reading(
    node: &PlanNode,
    child: &PlanNode,
    reading: Reading,
    inner_is_fixed: bool,
) -> Reading {
    let (at_most_part, is_inner) = (reading.min(Reading::Part), child.relationship == "Inner");
    if child.is_subplan() {
        return Reading::Part;
    }
    // Such a node gives no row until it has read all of its input. If it has no loop, it was cancelled before that.
    let blocking = if node.loops() > 0.0 { Reading::Whole } else { Reading::Part };
    match node.kind.as_str() {
        "Sort" | "Hash" => blocking,
        "Aggregate" | "SetOp" if matches!(node.strategy.as_str(), "Plain" | "Hashed") => blocking,
        // From version 18 it has two sides, and is done once its outer one is.
        "SetOp" if is_inner => at_most_part,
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
