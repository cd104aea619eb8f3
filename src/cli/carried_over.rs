//! Says what a table has kept of the learning of the one that it replaced.

use itertools::Itertools;
use serde_json::{Value, json};

use crate::display::counted;
use crate::wire::proto;

/// A line to follow the one that announces the table, or nothing.
pub fn text(table: &proto::Table) -> String {
    let Some(carried) = &table.carried_over else { return String::new() };
    let reports = |count: u64| counted(count as f64, "report");
    let joins = "what any joins of it have taught";
    let kept =
        if carried.kept_joins == Some(true) { format!(", and {joins}") } else { String::new() };
    let dropped = [
        (carried.contradicted_reports > 0).then(|| {
            format!("{} that the table now rules out", reports(carried.contradicted_reports))
        }),
        (carried.orphaned_reports > 0).then(|| {
            let columns = carried.lost_columns.join(", ");
            format!(
                "{} on columns that are gone or have another type ({columns})",
                reports(carried.orphaned_reports)
            )
        }),
        (carried.kept_joins == Some(false)).then(|| joins.to_owned()),
    ];
    let dropped = dropped.into_iter().flatten().map(|what| format!("\ndropped {what}")).join("");
    format!("\nkept {}{kept}{dropped}", reports(carried.kept_reports))
}

/// Adds the same to a JSON object.
pub fn added_to(mut object: Value, table: &proto::Table) -> Value {
    if let Some(carried) = &table.carried_over {
        object["carried_over"] = json!({
            "kept_reports": carried.kept_reports,
            "contradicted_reports": carried.contradicted_reports,
            "orphaned_reports": carried.orphaned_reports,
            "lost_columns": carried.lost_columns,
            "kept_joins": carried.kept_joins,
        });
    }
    object
}
