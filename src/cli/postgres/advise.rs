//! `histune postgres advise`.

use anyhow::Result;
use serde_json::json;

use super::import::{Target, check_names};
use crate::cli::output::{Format, complain};
use crate::client::Client;
use crate::postgres::Database;
use crate::postgres::advice::{advise, script};

/// Print SQL for the statistics that would help a stock server's planner. It changes nothing itself
#[derive(clap::Args)]
#[command(
    after_help = "Import the tables and follow the log first.\n\nExample:\n  histune postgres advise shop > advice.sql && psql shop -f advice.sql"
)]
pub struct Advise {
    #[command(flatten)]
    target: Target,
    #[arg(from_global)]
    format: Format,
}

impl Advise {
    pub async fn run(self, client: &Client) -> Result<()> {
        check_names(&self.target.tables)?;
        let outcome =
            advise(&Database::connect(&self.target.dsn).await?, client, &self.target.tables)
                .await?;
        outcome.passed_over.iter().for_each(|text| complain(text));
        if outcome.scans == 0 && outcome.passed_over.is_empty() {
            complain(
                "no scan has been reported with the planner's estimate; run `histune postgres follow` on the log",
            );
        }
        let script = script(&outcome.advice);
        self.format.print(
            &script,
            json!({
                "advice": outcome.advice,
                "scans": outcome.scans,
                "passed_over": outcome.passed_over.len(),
                "script": script,
            }),
        )
    }
}
