//! `histune postgres follow`.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::Result;
use itertools::Itertools;
use serde_json::json;

use super::tail::Tail;
use crate::cli::output::{Format, complain, grid, say, say_json};
use crate::cli::serve::stop_signal;
use crate::client::Client;
use crate::display::{count, counted};
use crate::postgres::{PARTIAL_INDEXES, Plan};
use crate::query::{Error, ErrorKind};
use crate::wire::proto;

const POLL: Duration = Duration::from_millis(250);
const RETRY: Duration = Duration::from_secs(2);
/// How often the totals are written and the tables' partial indexes are looked up.
const ROUND: Duration = Duration::from_secs(60);
/// The plans that go out in one call.
const PLANS_AT_ONCE: usize = 512;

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
    /// Take only the plans of this database. A plain log does not say which that is
    #[arg(long, value_name = "NAME")]
    database: Option<String>,
    #[arg(from_global)]
    format: Format,
}

#[derive(Default)]
struct Totals {
    plans: u64,
    exact: u64,
    lower_bounds: u64,
    skipped: BTreeMap<String, u64>,
}

impl Follow {
    pub async fn run(self, client: &Client) -> Result<()> {
        let (mut totals, stop) = (Totals::default(), stop_signal()?);
        let outcome = tokio::select! {
            outcome = self.follow(client, &mut totals) => outcome,
            () = stop => Ok(()),
        };
        if outcome.is_ok() || totals.plans > 0 {
            self.print(&totals)?;
        }
        outcome
    }

    async fn follow(&self, client: &Client, totals: &mut Totals) -> Result<()> {
        let mut tail = Tail::new(&self.log);
        let (mut partial, mut round, mut printed) =
            (partial_indexes(client).await?, Instant::now(), 0);
        loop {
            tail.refresh()?;
            while let Some(batches) = self.read(&mut tail, &partial, totals)? {
                let responses = loop {
                    match client.feedback_batches(batches.clone()).await {
                        Err(error) if error.kind() == ErrorKind::Unavailable && !self.once => {
                            complain(&format!("will try again: {error}"));
                            tokio::time::sleep(RETRY).await;
                        }
                        outcome => break outcome?,
                    }
                };
                batches
                    .iter()
                    .zip(responses)
                    .for_each(|(batch, response)| totals.add(batch, response));
            }
            if self.once {
                return Ok(());
            }
            if round.elapsed() >= ROUND {
                (partial, round) =
                    (partial_indexes(client).await.unwrap_or(partial), Instant::now());
                if std::mem::replace(&mut printed, totals.plans) != totals.plans {
                    self.print(totals)?;
                }
            }
            tokio::time::sleep(POLL).await;
        }
    }

    /// A batch for each of the next plans that teach anything, or `None` at the end of the log.
    fn read(
        &self,
        tail: &mut Tail,
        partial: &BTreeSet<String>,
        totals: &mut Totals,
    ) -> Result<Option<Vec<proto::FeedbackRequest>>> {
        let mut batches = Vec::new();
        while batches.len() < PLANS_AT_ONCE
            && let Some((id, logged)) = tail.next_plan()?
        {
            if self.database.is_some() {
                anyhow::ensure!(logged.database.is_some(), "--database needs a CSV or a JSON log");
                if logged.database != self.database {
                    continue;
                }
            }
            totals.plans += 1;
            let lessons = Plan::parse(&logged.plan).map(|plan| {
                plan.lessons(plan.reading(logged.nested), &[], &|index| partial.contains(index))
            });
            let (reports, skipped) = lessons
                .map_or_else(|skip| (Vec::new(), vec![skip]), |all| (all.reports, all.skipped));
            skipped.into_iter().for_each(|skip| totals.skip(&skip.to_string(), 1));
            if !reports.is_empty() {
                batches.push(proto::FeedbackRequest {
                    reports,
                    id: Some(id),
                    validate_only: false,
                });
            }
        }
        Ok(Some(batches).filter(|batches| !batches.is_empty()))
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
        if *plans == 0 {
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

impl Totals {
    fn skip(&mut self, reason: &str, nodes: u64) {
        *self.skipped.entry(reason.to_owned()).or_default() += nodes;
    }

    fn add(&mut self, batch: &proto::FeedbackRequest, response: proto::FeedbackResponse) {
        let is_rejected =
            |at: usize| response.rejections.iter().any(|rejection| rejection.index as usize == at);
        let bounds = batch
            .reports
            .iter()
            .positions(|report| report.stopped_early)
            .filter(|&at| !is_rejected(at));
        let bounds = (bounds.count() as u64).min(response.accepted.into());
        (self.lower_bounds, self.exact) =
            (self.lower_bounds + bounds, self.exact + u64::from(response.accepted) - bounds);
        if response.duplicates > 0 {
            self.skip("counted before", response.duplicates.into());
        }
        for rejection in response.rejections {
            // The message could hold a constant, so only its class is kept.
            self.skip(
                match Error::from(rejection.failure.unwrap_or_default()).kind() {
                    ErrorKind::NotFound => "on a table that has not been imported",
                    _ => {
                        "on a column that has not been imported, or in SQL that histune cannot read"
                    }
                },
                1,
            );
        }
    }
}

async fn partial_indexes(client: &Client) -> Result<BTreeSet<String>> {
    let tables = client.tables().await?;
    let lists = tables.iter().filter_map(|table| table.annotations.get(PARTIAL_INDEXES));
    Ok(lists.flat_map(|names| names.lines().map(String::from)).collect())
}
