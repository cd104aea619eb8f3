//! The databases that `serve` keeps up with by itself, as its config file gives them.

use std::convert::Infallible;
use std::num::NonZeroU32;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, ensure};
use serde::Deserialize;

use super::import::{check_names, headline};
use super::sync::{INTERVAL_SECONDS, SHARE_PERCENT};
use crate::cli::carried_over;
use crate::client::Client;
use crate::postgres::sync::{Event, SyncOptions, Syncer};
use crate::postgres::{ImportOptions, LogFollower, Notice, Totals};
use crate::server::Outages;

/// One `[[postgres]]` of the file. It has no `Debug`, since it may hold a password.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Upkeep {
    dsn: String,
    #[serde(default)]
    tables: Vec<String>,
    #[serde(default)]
    exclude: Vec<String>,
    #[serde(default)]
    blind: bool,
    #[serde(default)]
    all_rows: bool,
    #[serde(default)]
    qualify: bool,
    interval: Option<NonZeroU32>,
    share: Option<u8>,
    log: Option<PathBuf>,
}

impl Upkeep {
    pub fn check(&self) -> Result<()> {
        ensure!(
            self.share.is_none_or(|share| (1..=100).contains(&share)),
            "share must be from 1 to 100"
        );
        ensure!(!self.blind || !self.all_rows, "blind and all_rows cannot both be set");
        check_names(&self.tables)
    }

    /// Syncs, and follows the log if there is one, until it is dropped. Whatever fails is logged and tried again.
    /// It goes by its `place` in the file, since any part of its `dsn` might be a password.
    #[tracing::instrument(name = "postgres", skip_all, fields(section = place))]
    pub async fn run(self, place: usize, client: Client, outages: &Outages) {
        let Self { dsn, tables, exclude, blind, all_rows, qualify, interval, share, log } = self;
        let interval =
            Duration::from_secs(interval.map_or(INTERVAL_SECONDS, NonZeroU32::get).into());
        let (import, share) = (
            ImportOptions { blind, all_rows, qualify, exclude },
            f64::from(share.unwrap_or(SHARE_PERCENT)) / 100.0,
        );
        let options = SyncOptions { dsn, tables, import, interval, share };
        let follow = async {
            if let Some(log) = log {
                let subject = format!("The log of [[postgres]] {place}");
                follow(log, &client, interval, |cause| outages.set(&subject, cause)).await;
            }
        };
        let tell = |event: Event| {
            if let Event::Outage(cause) = event {
                outages.set(&format!("The sync of [[postgres]] {place}"), cause);
            }
            record(event);
            Ok(())
        };
        let (_never, ()) = tokio::join!(Syncer::new(&options, &client, tell).run(true), follow);
    }
}

fn record(event: Event) {
    match event {
        Event::Imported(table, due) => {
            tracing::info!(outcome = ?format!("{}; {due}{}", headline(table), carried_over::text(table).replace('\n', "; ")), "sync");
        }
        Event::Dropped(table) => {
            tracing::info!(table, "sync dropped a table that is gone from the database")
        }
        Event::PassedOver(cause) => tracing::warn!(cause, "sync"),
        Event::Failed(cause) => tracing::error!(cause, "sync"),
        Event::Outage(Some(cause)) => tracing::error!(cause, "sync will try again"),
        Event::Outage(None) => tracing::info!("sync goes on"),
    }
}

async fn follow(
    log: PathBuf,
    client: &Client,
    pause: Duration,
    set_outage: impl Fn(Option<&str>),
) -> Infallible {
    let (follower, mut told) = (LogFollower { log, once: false, database: None }, String::new());
    let tell = |notice: Notice| {
        match notice {
            Notice::WillRetry(error) => {
                tracing::warn!(cause = error.to_string(), "follow will try again")
            }
            Notice::PassedOver(cause) => tracing::warn!(cause, "follow"),
            Notice::Progress(totals) => {
                tracing::debug!(plans = totals.plans, skipped = ?totals.skipped, "follow")
            }
        }
        Ok(())
    };
    loop {
        set_outage(None);
        if let Err(error) = follower.run(client, &mut Totals::default(), tell).await {
            let cause = format!("{error:#}");
            if cause != told {
                tracing::error!(cause, "follow will try again");
            }
            set_outage(Some(&cause));
            told = cause;
        }
        tokio::time::sleep(pause).await;
    }
}
