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
        let tables = client.tables().await?;
        let page = client
            .stub()
            .list_tables(proto::ListTablesRequest { page_size: 1, ..Default::default() })
            .await;
        let damaged = page.map_err(crate::Error::from)?.into_inner().damaged_tables;
        for name in &damaged {
            self.format
                .narrate(&format!("{name} is damaged in the store; load, import or drop it"))?;
        }
        match self.format {
            Format::Json => say_json([
                json!({ "tables": tables.iter().map(to_json).collect::<Vec<_>>(), "damaged_tables": damaged }),
            ])?,
            Format::Text if tables.is_empty() => {
                say("no tables yet; start one with `histune declare` or `histune load`")?
            }
            Format::Text => {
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
                say(&grid(&headings, tables.iter().map(to_row)))?;
                let contests = tables.iter().filter_map(|table| {
                    let cells = [table.planner?.planner, table.planner?.histune]
                        .into_iter()
                        .flat_map(error_cells);
                    Some([table.name.clone()].into_iter().chain(cells).collect_vec())
                });
                if tables.iter().any(|table| table.planner.is_some()) {
                    let headings = [
                        "on the same reports",
                        ">the planner's p50",
                        ">p95",
                        ">histune's p50",
                        ">p95",
                    ];
                    say(&format!("\n{}", grid(&headings, contests)))?;
                }
                let shapes = tables.iter().flat_map(worst_shapes).collect_vec();
                if !shapes.is_empty() {
                    say(&format!(
                        "\n{}",
                        grid(
                            &["table", ">reports", ">q-error", "shapes that add most to the error"],
                            shapes
                        )
                    ))?;
                }
            }
        }
        Ok(())
    }
}

fn start(table: &proto::Table) -> &'static str {
    if table.loaded { "loaded" } else { "blind" }
}

fn to_row(table: &proto::Table) -> Vec<String> {
    let [p50, p95] = error_cells(table.error);
    let notes = [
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

fn worst_shapes(table: &proto::Table) -> impl Iterator<Item = Vec<String>> {
    table.worst_shapes.iter().map(|worst| {
        vec![
            table.name.clone(),
            count(worst.feedback_count as f64),
            factor(worst.q_error),
            worst.shape.clone(),
        ]
    })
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
        "q_error": error_json(table.error),
        "planner_comparison": table.planner.map(|both| json!({ "planner": error_json(both.planner), "histune": error_json(both.histune) })),
    "worst_shapes": shapes.collect_vec(),
        "view": Some(&table.view).filter(|sql| !sql.is_empty()),
        "frozen": table.frozen,
        "drifted": table.drifted,
        "memory_bytes": table.memory_bytes,
        "needs_reload": table.needs_reload,
    })
}
