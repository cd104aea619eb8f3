//! Turns each logged plan into a batch of feedback, and sends it.

use std::collections::{BTreeSet, HashMap};
use std::path::PathBuf;
use std::time::{Duration, Instant, UNIX_EPOCH};

use anyhow::Result;
use itertools::Itertools;

use super::imports::Imports;
use super::prefix;
use super::tail::{LogEntry, Tail};
use super::totals::Totals;
use crate::client::Client;
use crate::error::{Error, ErrorKind};
use crate::postgres::directory::{Directory, Imported, TablePath};
use crate::postgres::plan::{Caller, Hazard, Plan, PlanReports, PlanTable, PlanTables, Skip};
use crate::postgres::session::SessionClock;
use crate::postgres::source::Source;
use crate::postgres::statement::statement;
use crate::wire::proto;

const POLL: Duration = Duration::from_millis(250);
const RETRY: Duration = Duration::from_secs(2);
/// How often the totals are written and the imports are looked up.
const ROUND: Duration = Duration::from_secs(60);
/// The plans that go out in one call stop at this many, or at this many bytes.
const PLANS_AT_ONCE: usize = 512;
const BYTES_AT_ONCE: usize = 16 << 20;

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
    /// A file of the folder cannot be read. Each is told once.
    PassedOver(&'a str),
    Progress(&'a Totals),
}

/// A plan that has been read, and is yet to be judged.
struct LoggedPlan {
    plan: Plan,
    entry: LogEntry,
    database: Option<String>,
}

impl LogFollower {
    /// Reports plans until it is dropped, or with `once` to the end of the log.
    pub async fn run(
        &self,
        client: &Client,
        totals: &mut Totals,
        mut tell: impl FnMut(Notice) -> Result<()>,
    ) -> Result<()> {
        let (mut tail, mut faults) = (Tail::new(&self.log), BTreeSet::new());
        let (mut imports, mut round, mut told) = (Imports::fetch(client).await?, Instant::now(), 0);
        loop {
            tail.refresh()?;
            while let Some(plans) = self.read(&mut tail, &imports.prefixes, totals)? {
                while let Err(error) = teach(client, &plans, &imports, totals).await {
                    let may_pass =
                        matches!(error.kind(), ErrorKind::Unavailable | ErrorKind::Exhausted);
                    anyhow::ensure!(may_pass && !self.once, error);
                    tell(Notice::WillRetry(error))?;
                    tokio::time::sleep(RETRY).await;
                }
            }
            for fault in tail.faults.drain(..).map(|fault| format!("{fault:#}")) {
                if faults.insert(fault.clone()) {
                    tell(Notice::PassedOver(&fault))?;
                }
            }
            if self.once {
                return Ok(());
            }
            if round.elapsed() >= ROUND {
                (imports, round) =
                    (Imports::fetch(client).await.unwrap_or(imports), Instant::now());
                if std::mem::replace(&mut told, totals.plans) != totals.plans {
                    tell(Notice::Progress(totals))?;
                }
            }
            tokio::time::sleep(POLL).await;
        }
    }

    /// The next plans of the database, or `None` at the end of the log.
    fn read(
        &self,
        tail: &mut Tail,
        prefixes: &[String],
        totals: &mut Totals,
    ) -> Result<Option<Vec<LoggedPlan>>> {
        let (mut plans, mut bytes) = (Vec::new(), 0);
        while plans.len() < PLANS_AT_ONCE
            && bytes < BYTES_AT_ONCE
            && let Some(entry) = tail.next_plan()?
        {
            let (logged, wanted) = (&entry.logged, self.database.as_deref());
            let database = (logged.database.as_deref())
                .or_else(|| prefix::database(&logged.prefix, prefixes))
                .or_else(|| prefix::words(&logged.prefix).find(|&word| Some(word) == wanted));
            if wanted.is_some() && database != wanted {
                let reason = match database {
                    Some(_) => "it is of another database",
                    None => "its line does not name the database; see log_line_prefix",
                };
                totals.skip(reason, 1);
                continue;
            }
            totals.plans += 1;
            bytes += logged.plan.len();
            let database = database.map(String::from);
            match Plan::parse(&logged.plan) {
                Ok(plan) => plans.push(LoggedPlan { plan, entry, database }),
                Err(_) if logged.is_cut() => totals.skip(&Skip::TooLarge.to_string(), 1),
                Err(skip) => totals.skip(&skip.to_string(), 1),
            }
        }
        Ok(Some(plans).filter(|plans| !plans.is_empty()))
    }
}

/// Sends a batch for each plan that reads an imported table. If it fails, it can be called again.
async fn teach(
    client: &Client,
    plans: &[LoggedPlan],
    imports: &Imports,
    totals: &mut Totals,
) -> Result<(), Error> {
    // Any table may have been imported again since the last call.
    let directory = Directory::default();
    let with_parent =
        |path| imports.parent_of(&path).map(|it| it.path.clone()).into_iter().chain([path]);
    directory
        .refresh(
            client,
            plans.iter().flat_map(LoggedPlan::paths).flat_map(with_parent),
            Duration::ZERO,
        )
        .await?;
    let (mut batches, mut skipped) = (Vec::new(), Vec::new());
    for plan in plans {
        let (found, run) = plan.reports(&directory, imports);
        skipped.extend(found.skipped);
        batches.extend(run.map(|run| proto::FeedbackRequest {
            reports: found.reports,
            statements: vec![run],
            id: Some(plan.entry.id.clone()),
            validate_only: false,
        }));
    }
    let responses = client.feedback_batches(batches.clone()).await?;
    batches.iter().zip(responses).for_each(|(batch, response)| totals.add(batch, response));
    skipped.into_iter().for_each(|skip| totals.skip(&skip.to_string(), 1));
    Ok(())
}

impl LoggedPlan {
    fn paths(&self) -> impl Iterator<Item = TablePath> {
        let path = |(schema, table)| TablePath { database: self.database.clone(), schema, table };
        self.plan.tables().map(path)
    }

    /// What it teaches, and the run itself unless none of its tables has been imported.
    fn reports(
        &self,
        directory: &Directory,
        imports: &Imports,
    ) -> (PlanReports, Option<proto::Statement>) {
        let (mut tables, mut caller) = (PlanTables::new(), self.entry.logged.caller);
        let (mut clock, mut read) = (SessionClock::default(), Vec::new());
        // This takes long for a table of many partitions, so it is found once for all of them.
        let mut names_partition = HashMap::new();
        for path in self.paths() {
            let parent = imports.parent_of(&path).filter(|_| directory.get(&path).is_none());
            let Some(imported) = directory.get(parent.map_or(&path, |it| &it.path)) else {
                continue;
            };
            // The log has neither the start of its transaction, which `now()` gives, nor its zone.
            let ended = imported
                .source
                .as_ref()
                .and_then(|it| prefix::time(&self.entry.logged.prefix, &it.log.zones));
            clock.now = clock
                .now
                .or(ended.map(|ended| (1e6 * ended - 1e3 * self.entry.logged.milliseconds) as i64));
            let is_terse = imported.source.as_ref().is_some_and(|source| source.log.is_terse);
            if is_terse && caller == Caller::LikelyClient {
                caller = Caller::Function;
            }
            let names = parent.into_iter().flat_map(|it| &it.partitions).map(|(_, name)| &**name);
            let is_named = names_partition.entry(parent.map(|it| &it.path));
            let table = match *is_named.or_insert_with(|| self.plan.may_name(&names.collect_vec()))
            {
                true => Err(Skip::Partition),
                false => self.table(&imported, parent.is_some()),
            };
            tables.insert((path.schema, path.table), table);
            read.push(imported);
        }
        let reading = self.plan.reading(caller);
        let run = read.iter().min_by_key(|it| &it.name).map(|first| {
            let database =
                self.database.clone().or(first.source.as_ref().map(|it| it.database.clone()));
            proto::Statement {
                table: first.name.clone(),
                runs: 1,
                seconds: self.entry.logged.milliseconds / 1e3,
                misjudged: self.plan.most_misjudged(reading),
                ..statement(database.unwrap_or_default(), self.plan.query_id, &self.plan.text)
            }
        });
        (self.plan.reports(reading, &tables, &clock), run)
    }

    fn table(&self, imported: &Imported, is_partition: bool) -> Result<PlanTable, Skip> {
        if imported.source.as_ref().is_some_and(|source| !self.began_after(source)) {
            return Err(Skip::OlderThanImport);
        }
        let hazards = imported
            .source_columns()
            .filter_map(|(name, id)| Some((name.clone(), Hazard::of(id)?)));
        Ok(PlanTable {
            name: imported.name.clone(),
            partial_indexes: imported.partial_indexes.clone(),
            whole_indexes: imported.whole_indexes.clone(),
            hazards: hazards.collect(),
            is_partition,
        })
    }

    fn began_after(&self, source: &Source) -> bool {
        let LogEntry { logged, written_after, .. } = &self.entry;
        let ended = prefix::time(&logged.prefix, &source.log.zones).or_else(|| {
            Some(written_after.as_ref()?.duration_since(UNIX_EPOCH).ok()?.as_secs_f64())
        });
        ended.is_some_and(|ended| ended - logged.milliseconds / 1000.0 >= source.taken_at)
    }
}
