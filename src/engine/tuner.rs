//! Decides when a table is due for background work, and has it done on a copy.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::mpsc;

use super::handle::{Engine, TunerTask};
use super::mutation::Mutation;
use super::threads::Patience;
use crate::error::{ErrorKind, Result};
use crate::learn::{self, DUE_REPORTS};
use crate::stats::{Table, Version};
use crate::store::{Cause, Checkpoint};
use crate::types::TableName;

const TICK: Duration = Duration::from_millis(500);

/// A table is due after [`DUE_REPORTS`] journal entries, or once this share of its rows has changed.
const DUE_CHANGE: f64 = 0.01;

/// And however little is pending, once that has waited this long.
const DUE_AGE: Duration = Duration::from_secs(300);

/// After its work a table rests this many times as long, so that no one table fills a core.
const REST: u32 = 4;
/// But no longer than this. On a busy machine the work is slow, and the journal grows all the while.
const LONGEST_REST: Duration = Duration::from_secs(10);
/// For the same reason, the work yields to other programs for no longer than this.
const PATIENCE: Duration = Duration::from_secs(10);

pub struct Tuner {
    engine: Engine,
    patience: Patience,
    /// Since when each table has had work pending.
    waiting: HashMap<TableName, Instant>,
    /// Until when each table rests.
    resting: HashMap<TableName, Instant>,
}

impl Tuner {
    pub fn new(engine: Engine) -> Self {
        let patience = Patience::new(PATIENCE);
        Self { engine, patience, waiting: HashMap::new(), resting: HashMap::new() }
    }

    pub async fn run(mut self, mut requests: mpsc::Receiver<TunerTask>) {
        let mut pause = TICK;
        loop {
            match tokio::time::timeout(pause, requests.recv()).await {
                Ok(Some(TunerTask::Tune(only, reply))) => {
                    drop(reply.send(self.tune_now(only).await))
                }
                Ok(Some(TunerTask::Stop) | None) => return,
                Err(_) => pause = if self.tune_one_due().await { Duration::ZERO } else { TICK },
            }
        }
    }

    fn has_work(&self, table: &Table) -> bool {
        table.has_pending()
            && self.engine.cluster().is_none_or(|cluster| cluster.owns(&table.schema.name))
    }

    async fn tune_now(&mut self, only: Option<TableName>) -> Result<Vec<(TableName, Version)>> {
        let catalog = self.engine.snapshot();
        let named =
            catalog.iter().filter(|t| only.as_ref().is_none_or(|name| *name == t.schema.name));
        let mut versions = Vec::new();
        for table in named {
            if !self.has_work(table) {
                continue;
            }
            versions.extend(
                self.tune(table.clone()).await?.map(|version| (table.schema.name.clone(), version)),
            );
        }
        versions.sort();
        Ok(versions)
    }

    /// Tunes the due table that has waited longest. Returns whether there was one.
    async fn tune_one_due(&mut self) -> bool {
        let (catalog, now) = (self.engine.snapshot(), Instant::now());
        self.resting.retain(|_, until| *until > now);
        self.waiting.retain(|name, _| catalog.get(name).is_some_and(|table| table.has_pending()));
        let pending: Vec<_> = catalog.iter().filter(|table| self.has_work(table)).collect();
        let due = pending.into_iter().filter_map(|table| {
            let since = *self.waiting.entry(table.schema.name.clone()).or_insert(now);
            let due = table.activity.pending_reports.max(table.version.position) >= DUE_REPORTS
                || table.activity.pending_rows as f64 > DUE_CHANGE * table.rows()
                || now - since >= DUE_AGE;
            (due && !self.resting.contains_key(&table.schema.name)).then_some((since, table))
        });
        let Some((_, table)) = due.min_by_key(|(since, _)| *since) else { return false };
        if let Err(error) = self.tune(table.clone()).await {
            tracing::error!(table = %table.schema.name, %error, "background work failed");
            // A fault of its own would only come again, but a disk may soon have room.
            let rest = if error.kind() == ErrorKind::Internal { DUE_AGE } else { 10 * TICK };
            self.resting.insert(table.schema.name.clone(), now + rest);
        }
        true
    }

    async fn tune(&mut self, table: Arc<Table>) -> Result<Option<Version>> {
        let (name, base, began) = (table.schema.name.clone(), table.version, Instant::now());
        let catalog = self.engine.snapshot();
        let work = move || {
            // A build for tests can be told to fail here.
            assert!(
                !(cfg!(debug_assertions)
                    && std::env::var("HISTUNE_TEST_PANIC")
                        .is_ok_and(|name| name == table.schema.name.bare()))
            );
            let mut table = Table::clone(&table);
            learn::tune(&mut table, &catalog);
            table.version = base.next_checkpoint();
            let checkpoint = Checkpoint::new(&table, Cause::Tuned);
            Ok((table, checkpoint))
        };
        let (tuned, mut checkpoint) = self.patience.run(work).await?;
        if self.engine.cluster.is_some() {
            // Every node has the very bytes of the last version that an owner published.
            let history = self.engine.history((&name).into()).await.unwrap_or_default();
            let published = history
                .iter()
                .find(|old| old.cause == Cause::Tuned && old.version.checkpoint == base.checkpoint);
            checkpoint = published.into_iter().fold(checkpoint, Checkpoint::beyond);
        }
        let mutation =
            Mutation::Adopt { base, checkpoint: checkpoint.into(), table: Some(tuned.into()) };
        let version = self.engine.mutation(mutation).await?.await?.table.map(|table| table.version);
        metrics::histogram!("histune_tuning_duration_seconds").record(began.elapsed());
        self.waiting.remove(&name);
        self.resting
            .insert(name, Instant::now() + (began.elapsed() * REST).clamp(2 * TICK, LONGEST_REST));
        Ok(version)
    }
}
