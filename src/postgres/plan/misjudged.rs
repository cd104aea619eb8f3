//! The node of a plan whose rows the planner misjudged most.

use itertools::Itertools;

use super::explain::{Plan, PlanNode};
use super::reading::{Reading, child_reading};
use crate::postgres::statement::without_constants;
use crate::stats::Statement;
use crate::types::{Rows, q_error};
use crate::wire::proto;

impl Plan {
    /// Of nodes that are off alike it is the lowest, where the error began.
    pub fn most_misjudged(&self, reading: Reading) -> Option<proto::MisjudgedNode> {
        let (mut pending, mut judged) = (vec![(&self.root, reading)], Vec::new());
        while let Some((node, reading)) = pending.pop() {
            pending.extend(
                node.children.iter().map(|it| (it, child_reading(node, it, reading, false))),
            );
            // Some nodes only hand rows on, or count none. One that stopped early shows only too low an estimate.
            let has_own_rows = !node.passes_rows_on()
                && !matches!(
                    &*node.kind,
                    "ModifyTable" | "BitmapAnd" | "BitmapOr" | "Bitmap Index Scan"
                );
            let shows = |planned: &f64| {
                reading == Reading::Whole || (reading == Reading::Part && node.rows > *planned)
            };
            let planned = node.planned_rows.filter(|it| {
                has_own_rows
                    && node.loops() > 0.0
                    && shows(it)
                    && Rows::new(it.min(node.rows)).is_ok()
            });
            judged.extend(planned.map(|planned| (node, planned)));
        }
        let error = |&(node, planned): &(&PlanNode, f64)| q_error(planned, node.rows);
        let (node, planner_rows) =
            judged.into_iter().max_by(|a, b| error(a).total_cmp(&error(b)))?;
        Some(proto::MisjudgedNode {
            node: describe(node),
            planner_rows: planner_rows.min(Rows::MOST),
            rows: node.rows.min(Rows::MOST),
        })
    }
}

fn describe(node: &PlanNode) -> String {
    let tables = node.all().filter_map(|it| it.relation.as_deref()).unique().join(", ");
    let conditions =
        [&node.condition, &node.join_filter, &node.filter].into_iter().flatten().join(" AND ");
    let parts = [("on", tables), ("by", node.group_keys.join(", ")), ("where", conditions)];
    let parts = parts.into_iter().filter(|(_, part)| !part.is_empty()).map(|(word, part)| {
        format!(
            " {word} {}",
            if word == "on" { part } else { without_constants(&part, Statement::LONGEST) }
        )
    });
    node.kind.clone() + &parts.collect::<String>()
}
