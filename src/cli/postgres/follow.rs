//! `histune postgres follow`.

use std::path::PathBuf;

use anyhow::Result;
use itertools::Itertools;
use serde_json::json;

use crate::cli::output::{Format, complain, grid, say, say_json};
use crate::cli::signal::stop_signal;
use crate::client::Client;
use crate::display::{count, counted};
use crate::postgres::{LogFollower, Notice, Totals};

/// Learn from the plans that auto_explain logs. A plan counts once, however often it is read
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  histune postgres follow /var/log/postgresql/postgresql-15-main.log"
)]
pub struct Follow {
    /// A plain, CSV or JSON log, or the folder that the server writes its logs to
    log: PathBuf,
    /// Read what is there, and exit
    #[arg(long)]
    once: bool,
    /// Take only the plans of this database. A plain log must name it in its line prefix
    #[arg(long, value_name = "NAME")]
    database: Option<String>,
    #[arg(from_global)]
    format: Format,
}

impl Follow {
    pub async fn run(self, client: &Client) -> Result<()> {
        let (mut totals, stop) = (Totals::default(), stop_signal()?);
        let follower =
            LogFollower { log: self.log.clone(), once: self.once, database: self.database.clone() };
        let tell = |notice: Notice| match notice {
            Notice::WillRetry(error) => {
                complain(&format!("will try again: {error}"));
                Ok(())
            }
            Notice::PassedOver(fault) => {
                complain(fault);
                Ok(())
            }
            Notice::Progress(totals) => self.print(totals),
        };
        let outcome = tokio::select! {
            outcome = follower.run(client, &mut totals, tell) => outcome,
            () = stop => Ok(()),
        };
        if outcome.is_ok() || totals.plans > 0 {
            self.print(&totals)?;
        }
        outcome
    }

    fn print(&self, totals: &Totals) -> Result<()> {
        let Totals { plans, exact, lower_bounds, skipped } = totals;
        if self.format == Format::Json {
            return Ok(say_json([
                json!({ "plans": plans, "exact": exact, "lower_bounds": lower_bounds, "skipped": skipped }),
            ])?);
        }
        let [read, exact, bounds] =
            [(plans, "plan"), (exact, "exact count"), (lower_bounds, "lower bound")]
                .map(|(&n, noun)| counted(n as f64, noun));
        say(&format!("read {read}: learnt {exact} and {bounds}"))?;
        if *plans == 0 && skipped.is_empty() {
            say(
                "to log plans, load auto_explain and set its log_min_duration, log_analyze, log_verbose and log_format = json",
            )?;
        }
        if !skipped.is_empty() {
            let reasons = skipped.iter().sorted_by_key(|(_, n)| std::cmp::Reverse(**n));
            say(&grid(
                &[">skipped", ""],
                reasons.map(|(reason, &n)| vec![count(n as f64), reason.clone()]),
            ))?;
        }
        Ok(())
    }
}
