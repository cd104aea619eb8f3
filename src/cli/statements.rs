//! `histune statements`.

use anyhow::Result;
use itertools::Itertools;
use serde_json::json;

use super::output::Format;
use crate::client::Client;
use crate::display::{counted, duration, misjudgement, plain};
use crate::wire::proto;
use crate::wire::proto::list_statements_request::Order;

/// List the statements that have been run, what the planner misjudges in each, and the time saved
#[derive(clap::Args)]
#[command(after_help = "Example:\n  histune statements --sort saved")]
pub struct Statements {
    /// What to rank them by
    #[arg(long, value_enum, default_value = "time")]
    sort: Sort,
    /// How many to list
    #[arg(long, default_value_t = 20, value_parser = clap::value_parser!(u32).range(1..=5000))]
    limit: u32,
    #[arg(from_global)]
    format: Format,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Sort {
    Time,
    Runs,
    Error,
    Saved,
}

impl Statements {
    pub async fn run(self, client: &Client) -> Result<()> {
        let order = match self.sort {
            Sort::Time => Order::Unspecified,
            Sort::Runs => Order::Runs,
            Sort::Error => Order::Error,
            Sort::Saved => Order::Saved,
        };
        let request = proto::ListStatementsRequest { order: order.into(), limit: self.limit };
        let proto::ListStatementsResponse { statements, runs, seconds, saved_seconds } =
            client.statements(request).await?;
        let whole = match runs {
            0 => {
                "no statements yet; they come from `histune postgres follow`, or from the extension"
                    .to_owned()
            }
            _ => format!("in all: {}", totals(runs, seconds, saved_seconds)),
        };
        self.format.print(
            &statements.iter().map(to_text).chain([whole]).join("\n\n"),
            json!({
                "statements": statements.iter().map(to_json).collect_vec(),
                "runs": runs,
                "seconds": seconds,
                "saved_seconds": saved_seconds,
            }),
        )
    }
}

fn totals(runs: u64, seconds: f64, saved_seconds: f64) -> String {
    let gain = match saved_seconds {
        0.0 => String::new(),
        ..0.0 => format!("; histune lost {}", duration(-saved_seconds)),
        _ => format!("; histune saved {}", duration(saved_seconds)),
    };
    format!("{} in {}{gain}", counted(runs as f64, "run"), duration(seconds))
}

fn to_text(statement: &proto::Statement) -> String {
    let proto::Statement { text, runs, seconds, saved_seconds, verdict, misjudged, .. } = statement;
    let node = misjudged
        .as_ref()
        .map(|it| format!("{}: {}", misjudgement(it.planner_rows, it.rows), it.node));
    let lines = [text.clone(), totals(*runs, *seconds, *saved_seconds), verdict.clone()]
        .into_iter()
        .chain(node);
    lines.filter(|line| !line.is_empty()).map(|line| plain(&line)).join("\n    ")
}

fn to_json(statement: &proto::Statement) -> serde_json::Value {
    let node = |it: &proto::MisjudgedNode| json!({ "node": it.node, "planner_rows": it.planner_rows, "rows": it.rows });
    json!({
        "database": statement.database,
        "id": statement.id,
        "text": statement.text,
        "table": statement.table,
        "runs": statement.runs,
        "seconds": statement.seconds,
        "saved_seconds": statement.saved_seconds,
        "verdict": Some(&statement.verdict).filter(|verdict| !verdict.is_empty()),
        "misjudged": statement.misjudged.as_ref().map(node),
        "unix_time": statement.unix_time,
    })
}
