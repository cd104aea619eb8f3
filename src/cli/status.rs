//! `histune status`.

use anyhow::Result;
use itertools::Itertools;
use serde_json::json;

use super::output::{Format, grid, say, say_json};
use crate::client::Client;
use crate::display::{bytes, count, factor};
use crate::wire::proto;

/// List the tables, and how well each is estimated
#[derive(clap::Args)]
#[command(after_help = "Example:\n  histune status --format json")]
pub struct Status {
    #[arg(from_global)]
    format: Format,
}

impl Status {
    pub async fn run(self, client: &Client) -> Result<()> {
        let proto::ListTablesResponse { tables, damaged_tables: damaged, .. } =
            client.listing().await?;
        for name in &damaged {
            self.format
                .narrate(&format!("{name} is damaged in the store; load, import or drop it"))?;
        }
        let cluster = client.cluster().await?;
        match self.format {
            Format::Json => {
                let tables = tables.iter().map(to_json).collect_vec();
                say_json([
                    json!({ "tables": tables, "damaged_tables": damaged, "cluster": cluster.as_ref().map(cluster_json) }),
                ])?
            }
            Format::Text => {
                let sections = [
                    Some(overview(&tables)),
                    contests(&tables),
                    worst_shapes(&tables),
                    cluster.as_ref().map(nodes),
                ];
                say(&sections.iter().flatten().map(|section| section.trim_end()).join("\n\n"))?
            }
        }
        Ok(())
    }
}

fn overview(tables: &[proto::Table]) -> String {
    if tables.is_empty() {
        return "no tables yet; start one with `histune declare` or `histune load`".to_owned();
    }
    let headings = [
        "table",
        ">rows",
        "start",
        ">sample",
        ">reports",
        ">q-error p50",
        ">p95",
        ">memory",
        "version",
        "",
    ];
    grid(&headings, tables.iter().map(to_row))
}

/// The planner's error beside histune's, where reports gave both.
fn contests(tables: &[proto::Table]) -> Option<String> {
    let rows = tables.iter().filter_map(|table| {
        let cells = [table.planner_comparison?.planner, table.planner_comparison?.histune]
            .into_iter()
            .flat_map(error_cells);
        Some([table.name.clone()].into_iter().chain(cells).collect_vec())
    });
    let headings = ["on the same reports", ">the planner's p50", ">p95", ">histune's p50", ">p95"];
    rows.clone().next().map(|_| grid(&headings, rows))
}

fn worst_shapes(tables: &[proto::Table]) -> Option<String> {
    let rows = tables.iter().flat_map(|table| {
        table.worst_shapes.iter().map(|worst| {
            vec![
                table.name.clone(),
                count(worst.feedback_count as f64),
                factor(worst.q_error),
                worst.shape.clone(),
            ]
        })
    });
    let headings = ["table", ">reports", ">q-error", "shapes that add most to the error"];
    rows.clone().next().map(|_| grid(&headings, rows))
}

fn nodes(cluster: &proto::GetClusterResponse) -> String {
    let rows = cluster.nodes.iter().map(|node| {
        let note = if node.name == cluster.node { "this node" } else { "" };
        vec![node.name.clone(), count(node.tables as f64), count(node.lag as f64), note.to_owned()]
    });
    let warning = if cluster.following {
        ""
    } else {
        "this node is not following its cluster, so all of this may be out of date\n"
    };
    warning.to_owned() + &grid(&["node", ">tables owned", ">messages behind", ""], rows)
}

fn cluster_json(cluster: &proto::GetClusterResponse) -> serde_json::Value {
    let nodes = cluster
        .nodes
        .iter()
        .map(|node| json!({ "name": node.name, "tables": node.tables, "lag": node.lag }));
    json!({ "node": cluster.node, "following": cluster.following, "lag": cluster.lag, "nodes": nodes.collect_vec() })
}

fn start(table: &proto::Table) -> &'static str {
    if table.loaded { "loaded" } else { "blind" }
}

fn to_row(table: &proto::Table) -> Vec<String> {
    let [p50, p95] = error_cells(table.q_error);
    let owner = format!("owned by {}", table.owner);
    let notes = [
        (!table.owner.is_empty(), owner.as_str()),
        (!table.view.is_empty(), "a view"),
        (table.frozen, "frozen"),
        (table.drifted, "drifted"),
        (table.needs_reload, "a reload would help"),
    ];
    vec![
        table.name.clone(),
        count(table.rows),
        start(table).to_owned(),
        count(table.sample_rows as f64),
        count(table.feedback_count as f64),
        p50,
        p95,
        bytes(table.memory_bytes),
        table.version.unwrap_or_default().to_string(),
        notes.into_iter().filter_map(|(holds, note)| holds.then_some(note)).join("; "),
    ]
}

pub fn error_cells(error: Option<proto::ErrorSummary>) -> [String; 2] {
    error.map_or(["-".into(), "-".into()], |error| [error.p50, error.p95].map(factor))
}

pub fn error_json(error: Option<proto::ErrorSummary>) -> serde_json::Value {
    json!(error.map(|error| json!({ "p50": error.p50, "p95": error.p95 })))
}

pub fn to_json(table: &proto::Table) -> serde_json::Value {
    let shapes = table.worst_shapes.iter().map(|worst| {
        json!({ "shape": worst.shape, "feedback_count": worst.feedback_count, "q_error": worst.q_error })
    });
    json!({
        "name": table.name,
        "rows": table.rows,
        "start": start(table),
        "version": table.version.unwrap_or_default().to_string(),
        "sample_rows": table.sample_rows,
        "feedback_count": table.feedback_count,
        "q_error": error_json(table.q_error),
        "planner_comparison": table.planner_comparison.map(|both| json!({ "planner": error_json(both.planner), "histune": error_json(both.histune) })),
        "worst_shapes": shapes.collect_vec(),
        "view": Some(&table.view).filter(|sql| !sql.is_empty()),
        "owner": Some(&table.owner).filter(|node| !node.is_empty()),
        "frozen": table.frozen,
        "drifted": table.drifted,
        "memory_bytes": table.memory_bytes,
        "needs_reload": table.needs_reload,
    })
}
