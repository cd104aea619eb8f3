//! `histune postgres sync`.

use std::time::Duration;

use anyhow::{Result, ensure};
use serde_json::json;

use super::import::{ImportFlags, Target, check_names, headline, to_json};
use crate::cli::carried_over;
use crate::cli::output::{Format, complain};
use crate::cli::signal::stop_signal;
use crate::client::Client;
use crate::display::counted;
use crate::postgres::sync::{Event, SyncOptions, Syncer};

pub const INTERVAL_SECONDS: u32 = 60;
pub const SHARE_PERCENT: u8 = 5;

/// Keep the daemon's tables in step with a database's. It only reads
#[derive(clap::Args)]
#[command(
    after_help = "A table that the daemon has is read again in the way that it was imported.\n\nExample:\n  histune postgres sync postgresql://reader@localhost/shop"
)]
pub struct SyncTables {
    #[command(flatten)]
    target: Target,
    /// Do all that is due now, without a rest, and exit
    #[arg(long)]
    once: bool,
    /// The time between two looks at the database
    #[arg(long, default_value_t = INTERVAL_SECONDS, value_name = "SECONDS", value_parser = clap::value_parser!(u32).range(1..), conflicts_with = "once")]
    interval: u32,
    /// The most of the time for which its one connection may be at work
    #[arg(long, default_value_t = SHARE_PERCENT, value_name = "PERCENT", value_parser = clap::value_parser!(u8).range(1..=100), conflicts_with = "once")]
    share: u8,
    #[command(flatten)]
    flags: ImportFlags,
    #[arg(from_global)]
    format: Format,
}

impl SyncTables {
    pub async fn run(self, client: &Client) -> Result<()> {
        check_names(&self.target.tables)?;
        let (format, Target { dsn, tables }) = (self.format, self.target);
        let (interval, share) =
            (Duration::from_secs(self.interval.into()), f64::from(self.share) / 100.0);
        let options = SyncOptions { dsn, tables, import: self.flags.options(), interval, share };
        let mut syncer = Syncer::new(&options, client, |event: Event| print(format, event));
        if !self.once {
            return tokio::select! {
                outcome = syncer.run(false) => outcome.map(drop),
                () = stop_signal()? => Ok(()),
            };
        }
        let round = syncer.round().await?;
        let others = if round.passed_over > 0 {
            format!(", and {} passed over", round.passed_over)
        } else {
            String::new()
        };
        format.print(
            &format!("{} in step{others}", counted(round.in_step as f64, "table")),
            json!({ "in_step": round.in_step, "passed_over": round.passed_over, "failed": round.failed }),
        )?;
        ensure!(
            round.failed == 0,
            "{} could not be imported",
            counted(round.failed as f64, "table")
        );
        Ok(())
    }
}

fn print(format: Format, event: Event) -> Result<()> {
    match event {
        Event::Imported(table, due) => {
            let mut object = to_json(table);
            object["reason"] = json!(due.to_string());
            format.print(
                &format!("{}; {due}{}", headline(table), carried_over::text(table)),
                object,
            )?;
        }
        Event::Dropped(name) => format.print(
            &format!("dropped {name}; it is gone from the database"),
            json!({ "dropped": name }),
        )?,
        Event::PassedOver(text) => complain(text),
        Event::Failed(text) => complain(&format!("error: {text}")),
        Event::Outage(Some(cause)) => complain(&format!("error: {cause}; will try again")),
        Event::Outage(None) => complain("the sync goes on"),
    }
    Ok(())
}
