//! An operator's controls over learning: tune, freeze, unfreeze, history and rollback.

use anyhow::Result;
use itertools::Itertools;
use serde_json::json;

use super::output::{Format, enum_name, grid, say, say_json};
use super::status::{error_cells, error_json, to_json};
use crate::client::Client;
use crate::display::count;
use crate::wire::proto;

/// Do all pending background work now
#[derive(clap::Args)]
#[command(after_help = "Example:\n  histune tune orders")]
pub struct Tune {
    /// The one table to tune [default: all]
    table: Option<String>,
    #[arg(from_global)]
    format: Format,
}

impl Tune {
    pub async fn run(self, client: &Client) -> Result<()> {
        let bar = super::progress::bar("tuning", None, "");
        let versions = client.tune(self.table.as_deref()).await?;
        drop(bar);
        let versions = versions
            .into_iter()
            .map(|tuned| (tuned.table, tuned.version.unwrap_or_default().to_string()))
            .collect_vec();
        let text = versions
            .iter()
            .map(|(table, version)| format!("tuned {table}: version {version}"))
            .join("\n");
        let json = json!({ "versions": versions.into_iter().collect::<serde_json::Value>() });
        self.format.print(if text.is_empty() { "no work was pending" } else { &text }, json)
    }
}

#[derive(clap::Args)]
pub struct Freeze {
    /// The table's name
    table: String,
    #[arg(from_global)]
    format: Format,
}

impl Freeze {
    pub async fn run(self, client: &Client, frozen: bool) -> Result<()> {
        let table = client.freeze(&self.table, frozen).await?;
        let state = if frozen {
            "is frozen: it scores feedback, but learns nothing"
        } else {
            "learns from feedback"
        };
        self.format.print(&format!("{} {state}", table.name), to_json(&table))
    }
}

/// List the versions of a table that it can be rolled back to
#[derive(clap::Args)]
#[command(after_help = "Example:\n  histune history orders")]
pub struct History {
    /// The table's name
    table: String,
    #[arg(from_global)]
    format: Format,
}

impl History {
    pub async fn run(self, client: &Client) -> Result<()> {
        let history = client.history(&self.table).await?;
        let labels = |kept: &proto::Checkpoint| {
            let time = jiff::Timestamp::from_second(kept.unix_time).unwrap_or_default();
            [
                kept.version.unwrap_or_default().to_string(),
                time.to_string(),
                enum_name(kept.cause().as_str_name()),
            ]
        };
        if self.format == Format::Json {
            let versions = history.iter().map(|kept| {
                let [version, time, cause] = labels(kept);
                json!({
                    "version": version,
                    "time": time,
                    "cause": cause,
                    "rows": kept.rows,
                    "feedback_count": kept.feedback_count,
                    "q_error": error_json(kept.q_error),
                })
            });
            return Ok(say_json([json!({ "versions": versions.collect::<Vec<_>>() })])?);
        }
        let rows = history.iter().map(|kept| {
            let counts = [kept.rows, kept.feedback_count as f64].map(count);
            labels(kept).into_iter().chain(counts).chain(error_cells(kept.q_error)).collect()
        });
        Ok(say(&grid(
            &["version", "time", "cause", ">rows", ">reports", ">q-error p50", ">p95"],
            rows,
        ))?)
    }
}

/// Take a table back to a version in its history
#[derive(clap::Args)]
#[command(
    after_help = "Freeze the table first if it is to stay so.\n\nExample:\n  histune rollback orders 7.0"
)]
pub struct Rollback {
    /// The table's name
    table: String,
    /// As `history` lists it; 7 is short for 7.0
    #[arg(value_parser = version)]
    version: proto::Version,
    #[arg(from_global)]
    format: Format,
}

impl Rollback {
    pub async fn run(self, client: &Client) -> Result<()> {
        let table = client.roll_back(&self.table, self.version).await?;
        let now = table.version.unwrap_or_default();
        self.format.print(
            &format!("rolled {} back to {}, as version {now}", table.name, self.version),
            to_json(&table),
        )
    }
}

fn version(text: &str) -> Result<proto::Version> {
    let (checkpoint, position) = text.split_once('.').unwrap_or((text, "0"));
    Ok(proto::Version { checkpoint: checkpoint.parse()?, position: position.parse()? })
}
