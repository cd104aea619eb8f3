//! `histune feedback`.

use std::path::PathBuf;

use anyhow::{Result, bail};
use itertools::Itertools;

use super::clock::ClockOptions;
use super::output::Format;
use crate::client::{Client, Receipt};
use crate::display::counted;
use crate::files::{FileOptions, read_workload};
use crate::wire::proto;

/// How many bad reports of a file are listed.
const LISTED: usize = 10;

/// Report how many rows a query returned
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("reports").required(true))]
#[command(
    after_help = "Example:\n  histune feedback \"SELECT * FROM orders WHERE price < 10\" 4210"
)]
pub struct FeedbackCommand {
    /// One SELECT
    #[arg(group = "reports", requires = "rows")]
    sql: Option<String>,
    /// The rows that it returned
    #[arg(allow_hyphen_values = true)]
    rows: Option<f64>,
    /// A file with the columns `query` and `rows`. If any report is bad, none is learnt
    #[arg(long, group = "reports")]
    file: Option<PathBuf>,
    /// The queries were stopped early, so the counts are lower bounds
    #[arg(long)]
    stopped_early: bool,
    #[arg(from_global)]
    format: Format,
    #[command(flatten)]
    clock: ClockOptions,
    #[command(flatten)]
    reading: FileOptions,
}

impl FeedbackCommand {
    pub async fn run(self, client: &Client) -> Result<()> {
        let report = |sql: &str, rows| proto::Report {
            stopped_early: self.stopped_early,
            ..proto::Report::new(self.clock.query(sql), rows)
        };
        let receipt = if let Some(file) = &self.file {
            let queries = read_workload(file, true, &self.reading)?;
            let _bar = super::progress::bar("reporting", None, "");
            let reports = queries.iter().map(|query| report(&query.sql, query.rows)).collect_vec();
            let settle = |receipt: Receipt| {
                if receipt.rejected.is_empty() {
                    return Ok(receipt);
                }
                let causes = receipt
                    .rejected
                    .iter()
                    .take(LISTED)
                    .map(|(at, error)| format!("{}: {error}", queries[*at].place));
                let (bad, learnt) = (receipt.rejected.len(), receipt.accepted);
                bail!(
                    "{}\n{bad} of {} refused, and {learnt} learnt",
                    causes.format("\n"),
                    counted(queries.len() as f64, "report")
                )
            };
            settle(client.check_feedback(reports.clone()).await?)?;
            settle(client.feedback(reports).await?)?
        } else {
            let only =
                report(self.sql.as_deref().unwrap_or_default(), self.rows.unwrap_or_default());
            let mut receipt = client.feedback(vec![only]).await?;
            if let Some((_, error)) = receipt.rejected.pop() {
                return Err(error.into());
            }
            receipt
        };
        self.format.print(
            &format!("accepted {}", counted(receipt.accepted as f64, "report")),
            serde_json::json!({ "accepted": receipt.accepted }),
        )
    }
}
