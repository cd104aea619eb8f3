//! The one thread that holds the store and changes the catalog.
//!
//! It changes a copy, makes the change durable, publishes the copy, and only then answers. So no
//! reader sees what a crash could take back, and an entry that cannot be applied is never written.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use arc_swap::ArcSwap;
use itertools::Itertools;
use tokio::sync::mpsc;

use super::mutation::{Applied, Done, Mutation, Reply, Stamp, Write};
use super::options::EngineOptions;
use super::recovery::recover;
use super::threads::catch_panic;
use crate::error::{Error, ErrorKind, Result};
use crate::learn;
use crate::stats::{Catalog, Table, Version};
use crate::store::{Cause, Checkpoint, JournalEntry, Manifest, SealedEntry, Store};
use crate::types::{TableName, TableRef};

/// A commit takes no more waiting writes once it holds this much, or has taken this long.
const GROUP_BYTES: usize = 4 << 20;
const GROUP_TIME: Duration = Duration::from_millis(50);
/// The store's size is looked at no more often than this, and after a failed compaction than that.
const UPKEEP: (Duration, Duration) = (Duration::from_millis(100), Duration::from_secs(60));

pub enum WriterTask {
    Mutation(Mutation, Reply),
    Run(Box<dyn FnOnce(&mut Writer) + Send>),
    Stop,
}

pub struct Writer {
    pub store: Store,
    slack_bytes: u64,
    published: Arc<ArcSwap<Catalog>>,
    group: Option<GroupCommit>,
    next_upkeep: Instant,
}

/// Writes that will share one sync.
struct GroupCommit {
    /// The tables that they have changed.
    tables: HashMap<TableName, Table>,
    records: Vec<SealedEntry>,
    bytes: usize,
    replies: Vec<(Done, Reply)>,
    began: Instant,
}

impl Writer {
    pub fn open(options: &EngineOptions) -> Result<Self> {
        let store = Store::new(&options.data_dir)?;
        let mut writer = Self {
            store,
            slack_bytes: options.compaction_slack_bytes,
            published: Arc::default(),
            group: None,
            next_upkeep: Instant::now(),
        };
        writer.reopen()?;
        let has_tables = !writer.store.tables()?.is_empty();
        let misfit = match (options.cluster.is_some(), writer.store.position()?.is_some()) {
            (true, false) if has_tables => Some("a single node's store; serve it without --nats"),
            (false, true) => {
                Some("a copy of a cluster's store; serve it with --nats, which need not answer")
            }
            _ => None,
        };
        if let Some(misfit) = misfit {
            let path = options.data_dir.display();
            return Err(Error::invalid(format!(
                "{path} is {misfit}, and move its tables by export and import"
            )));
        }
        writer.maintain();
        Ok(writer)
    }

    pub fn published(&self) -> Arc<ArcSwap<Catalog>> {
        self.published.clone()
    }

    pub fn run(mut self, mut queue: mpsc::Receiver<WriterTask>) {
        loop {
            let has_room = self.group.as_ref().is_some_and(|group| {
                group.began.elapsed() < GROUP_TIME && group.bytes < GROUP_BYTES
            });
            let waiting = has_room.then(|| queue.try_recv().ok()).flatten();
            if !matches!(waiting, Some(WriterTask::Mutation(..))) {
                self.flush();
                self.maintain();
            }
            match waiting.or_else(|| queue.blocking_recv()) {
                Some(WriterTask::Mutation(mutation, reply)) => match self.reopen() {
                    Ok(_) => self.take(mutation, Stamp::now(), reply),
                    Err(error) => drop(reply.send(Err(error))),
                },
                Some(WriterTask::Run(task)) => task(&mut self),
                Some(WriterTask::Stop) | None => return,
            }
        }
    }

    /// Opens the store if it is closed, as it is after a failure, and returns whether it was.
    pub fn reopen(&mut self) -> Result<bool> {
        if self.store.disk.db().is_ok() {
            return Ok(false);
        }
        self.store.next_position = None;
        let lost = self.store.disk.open()?;
        if lost > 0 {
            metrics::counter!("histune_damaged_records_total").increment(lost);
            tracing::error!(lost, "the store's file is damaged, and its latest commits are lost");
        }
        // A write that was refused must not turn up after all. In a cluster it is still to come.
        if self.store.position()?.is_none() {
            for table in self.published.load().iter() {
                self.store.truncate(&table.schema.name, table.activity.sequence)?;
            }
        }
        self.reload().map(|()| true)
    }

    /// Publishes what the store holds.
    pub fn reload(&mut self) -> Result<()> {
        self.published.store(Arc::new(recover(&mut self.store)?));
        Ok(())
    }

    /// Measures the store, and compacts it if it is due.
    pub fn maintain(&mut self) {
        let disk = &self.store.disk;
        metrics::gauge!("histune_store_failing").set(f64::from(disk.db().is_err()));
        if Instant::now() < self.next_upkeep {
            return;
        }
        let mut pause = UPKEEP.0;
        if disk.is_bloated(self.slack_bytes) == Ok(true) {
            match catch_panic(|| self.store.compact()) {
                Ok(()) => metrics::counter!("histune_compactions_total").increment(1),
                Err(error) => {
                    tracing::error!(%error, "cannot compact the store");
                    pause = UPKEEP.1;
                }
            }
        }
        if let Ok(bytes) = self.store.disk.bytes() {
            metrics::gauge!("histune_disk_bytes").set(bytes as f64);
        }
        self.next_upkeep = Instant::now() + pause;
    }

    /// Carries out a mutation. Appended writes are answered only at the next [`Self::flush`].
    pub fn take(&mut self, mutation: Mutation, stamp: Stamp, reply: Reply) {
        let outcome = match mutation {
            Mutation::Append(writes) => {
                let (catalog, group) =
                    (self.published.load(), self.group.get_or_insert_with(GroupCommit::new));
                let writes = writes.into_iter().map(|write| group.add(&catalog, write)).collect();
                group.replies.push((Done { writes, table: None }, reply));
                self.store.next_position = stamp.position;
                return;
            }
            Mutation::Put { name, table, cause, max_tables } => self.alone(|writer| {
                writer.check_room(&name, max_tables)?;
                writer.put(&name, *table, cause, stamp).map(Some)
            }),
            Mutation::RollBack(name, version) => {
                self.alone(|writer| writer.roll_back(&name, version, stamp).map(Some))
            }
            Mutation::Drop(name) => {
                self.alone(|writer| writer.drop_table(&name, stamp).map(|()| None))
            }
            Mutation::Adopt { base, checkpoint, table } => {
                self.alone(|writer| writer.adopt(base, *checkpoint, table, stamp))
            }
        };
        if let Err(error) = self.store.disk.db() {
            tracing::error!(%error, "cannot write a checkpoint");
        }
        reply.send(outcome.map(|table| Done { table, ..Done::default() })).ok();
    }

    /// Does work that makes a commit of its own, after the writes that came before it.
    fn alone<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.flush();
        catch_panic(|| work(self))
    }

    /// Commits the writes that have been taken, and answers them.
    pub fn flush(&mut self) {
        let Some(group) = self.group.take() else { return };
        let written =
            if group.records.is_empty() { Ok(()) } else { self.store.append(&group.records) };
        match &written {
            Ok(()) => self.publish(|catalog| {
                group.tables.into_values().for_each(|table| catalog.insert(table))
            }),
            Err(error) => tracing::error!(%error, "cannot write to the journal"),
        }
        for (done, reply) in group.replies {
            reply.send(written.clone().map(|()| done)).ok();
        }
    }

    fn publish(&self, change: impl FnOnce(&mut Catalog)) {
        let mut catalog = Catalog::clone(&self.published.load());
        change(&mut catalog);
        self.published.store(Arc::new(catalog));
    }

    fn check_room(&self, name: &TableRef, max_tables: usize) -> Result<()> {
        let catalog = self.published.load();
        if catalog.find(name)?.is_none() && catalog.len() >= max_tables {
            let message = format!("the daemon is at its limit of {max_tables} tables");
            return Err(Error::new(ErrorKind::Exhausted, message));
        }
        Ok(())
    }

    fn put(
        &mut self,
        name: &TableRef,
        mut table: Table,
        cause: Cause,
        stamp: Stamp,
    ) -> Result<Arc<Table>> {
        let catalog = self.published.load_full();
        if let Some(damaged) = catalog.damaged(name) {
            self.drop_table(&damaged.into(), Stamp { position: None, ..stamp })?;
        }
        let exported = (cause == Cause::Imported).then(|| table.clone());
        table.version = Version { checkpoint: self.store.first_checkpoint()?, position: 0 };
        if let Some(old) = catalog.find(name)?.filter(|_| exported.is_none()) {
            learn::catch_up(&mut table, old);
        }
        catalog.inherit(name, &mut table)?;
        if let Some(exported) = exported {
            table.resume(exported);
        }
        self.replace(table, cause, stamp)
    }

    pub fn history(&self, name: &TableRef) -> Result<Vec<Manifest>> {
        self.store.history(&self.published.load().resolve(name)?.schema.name)
    }

    fn roll_back(&mut self, name: &TableRef, version: Version, stamp: Stamp) -> Result<Arc<Table>> {
        let (current, history) =
            (self.published.load().resolve(name)?.clone(), self.history(name)?);
        let Some(manifest) = history.iter().find(|manifest| manifest.version == version) else {
            let kept = history.iter().map(|manifest| manifest.version).format(", ");
            let message = format!(
                "version {version} of {} is not kept; these are: {kept}",
                current.schema.name
            );
            return Err(Error::new(ErrorKind::NotFound, message));
        };
        let past = self.store.read(&Checkpoint::stored(&current.schema.name, manifest.clone()))?;
        self.replace(current.rolled_back_to(past), Cause::RolledBack, stamp)
    }

    /// Publishes new statistics. The old ones are saved first, so that this can be undone.
    fn replace(&mut self, table: Table, cause: Cause, stamp: Stamp) -> Result<Arc<Table>> {
        if let Some(old) = self.published.load_full().get(&table.schema.name) {
            self.save(old, stamp.time)?;
        }
        self.checkpoint(Checkpoint::new(&table, cause), table, stamp)
    }

    fn checkpoint(
        &mut self,
        checkpoint: Checkpoint,
        table: Table,
        stamp: Stamp,
    ) -> Result<Arc<Table>> {
        self.store.next_position = stamp.position;
        self.store.save(&checkpoint.made_at(stamp.time), &[])?;
        self.publish(|catalog| catalog.insert(table.clone()));
        Ok(Arc::new(table))
    }

    fn drop_table(&mut self, name: &TableRef, stamp: Stamp) -> Result<()> {
        let catalog = self.published.load_full();
        let name = catalog
            .damaged(name)
            .map_or_else(|| Ok::<_, Error>(&catalog.resolve(name)?.schema.name), Ok)?;
        self.store.next_position = stamp.position;
        self.store.remove(name)?;
        self.publish(|catalog| catalog.remove(name));
        Ok(())
    }

    /// Publishes the result of background work on the version `base`, after catching up with what
    /// came meanwhile. If the table was replaced, dropped or frozen instead, the work is discarded.
    fn adopt(
        &mut self,
        base: Version,
        checkpoint: Checkpoint,
        table: Option<Box<Table>>,
        stamp: Stamp,
    ) -> Result<Option<Arc<Table>>> {
        let catalog = self.published.load_full();
        let current =
            catalog.get(&checkpoint.table).filter(|now| now.version.checkpoint == base.checkpoint);
        let Some(current) = current else { return Ok(None) };
        let mut table = table.map_or_else(|| self.store.read(&checkpoint), |table| Ok(*table))?;
        if current.frozen && !table.frozen {
            return Ok(None);
        }
        self.store.replay(
            &checkpoint.table,
            table.activity.sequence,
            |_, entry: Result<JournalEntry>| entry?.apply(&mut table).map(drop),
        )?;
        self.checkpoint(checkpoint, table, stamp).map(Some)
    }

    pub fn save_all(&mut self) -> Result<()> {
        self.reopen()?;
        self.published.load_full().iter().try_for_each(|table| self.save(table, Stamp::now().time))
    }

    /// Checkpoints a table as it stands, unless its journal is empty.
    fn save(&mut self, table: &Table, time: i64) -> Result<()> {
        let saved = table.version.position == 0
            || self.store.history(&table.schema.name)?.iter().any(|m| m.version == table.version);
        if saved {
            Ok(())
        } else {
            self.store.save(&Checkpoint::new(table, Cause::Saved).made_at(time), &[])
        }
    }
}

impl GroupCommit {
    fn new() -> Self {
        Self {
            tables: HashMap::new(),
            records: Vec::new(),
            bytes: 0,
            replies: Vec::new(),
            began: Instant::now(),
        }
    }

    fn add(&mut self, catalog: &Catalog, Write { table: name, entry }: Write) -> Result<Applied> {
        let current = self.tables.get(&name).or_else(|| catalog.get(&name).map(Arc::as_ref));
        let current = current.ok_or_else(|| JournalEntry::outdated(&name))?;
        if let Some(id) = entry.id
            && current.activity.batches.holds(id)?
        {
            return Ok(Applied::Already);
        }
        let record = SealedEntry::new(&name, current.activity.sequence + 1, &entry);
        let mut table = current.clone();
        let errors = catch_panic(|| entry.apply(&mut table))?;
        self.tables.insert(name, table);
        self.bytes += record.len();
        self.records.push(record);
        Ok(Applied::Now(errors))
    }
}
