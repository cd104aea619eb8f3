//! Turns each logged plan into a batch of feedback, and sends it.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::Result;
use itertools::Itertools;

use super::tail::Tail;
use crate::client::Client;
use crate::error::{Error, ErrorKind};
use crate::postgres::names::PARTIAL_INDEXES;
use crate::postgres::plan::Plan;
use crate::wire::proto;

const POLL: Duration = Duration::from_millis(250);
const RETRY: Duration = Duration::from_secs(2);
/// How often the totals are written and the tables' partial indexes are looked up.
const ROUND: Duration = Duration::from_secs(60);
/// The plans that go out in one call.
const PLANS_AT_ONCE: usize = 512;

pub struct LogFollower {
    /// A log, or the folder that the server writes its logs to.
    pub log: PathBuf,
    /// Stop at the end of the log.
    pub once: bool,
    /// Take only the plans of this database.
    pub database: Option<String>,
}

/// What a follower has to say while it runs.
pub enum Notice<'a> {
    WillRetry(Error),
    Progress(&'a Totals),
}

/// What has come of the plans so far.
#[derive(Default)]
pub struct Totals {
    pub plans: u64,
    pub exact: u64,
    pub lower_bounds: u64,
    pub skipped: BTreeMap<String, u64>,
}

impl LogFollower {
    /// Reports plans until it is dropped, or with `once` to the end of the log.
    pub async fn run(
        &self,
        client: &Client,
        totals: &mut Totals,
        mut tell: impl FnMut(Notice) -> Result<()>,
    ) -> Result<()> {
        let mut tail = Tail::new(&self.log);
        let (mut partial, mut round, mut told) =
            (partial_indexes(client).await?, Instant::now(), 0);
        loop {
            tail.refresh()?;
            while let Some(batches) = self.read(&mut tail, &partial, totals)? {
                let responses = loop {
                    match client.feedback_batches(batches.clone()).await {
                        Err(error) if error.kind() == ErrorKind::Unavailable && !self.once => {
                            tell(Notice::WillRetry(error))?;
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
                if std::mem::replace(&mut told, totals.plans) != totals.plans {
                    tell(Notice::Progress(totals))?;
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
            let found = Plan::parse(&logged.plan).map(|plan| {
                plan.reports(plan.reading(logged.nested), &[], &|index| partial.contains(index))
            });
            let (reports, skipped) = found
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
