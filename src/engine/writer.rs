//! The one thread that holds the store and changes the catalog.
//!
//! It changes a copy, makes the change durable, publishes the copy, and only then answers. So no
//! reader sees what a crash could take back, and an entry that cannot be applied is never written.

use std::collections::HashMap;
use std::sync::Arc;

use arc_swap::ArcSwap;
use itertools::Itertools;
use tokio::sync::{mpsc, oneshot};

use super::{Applied, Entry, Operation, Write, contained};
use crate::query::{Error, ErrorKind, Result, TableName, TableRef};
use crate::stats::{Catalog, Table, Version};
use crate::store::{Cause, Checkpoint, Manifest, Record, Store};

/// A commit takes no more waiting writes once it holds this much, or has taken this long.
const GROUP_BYTES: usize = 4 << 20;
const GROUP_TIME: std::time::Duration = std::time::Duration::from_millis(50);

type Outcomes = Vec<Result<Applied>>;

pub enum Command {
    Append(Vec<Write>, oneshot::Sender<Result<Outcomes>>),
    Run(Box<dyn FnOnce(&mut Writer) + Send>),
    Stop,
}

pub struct Writer {
    store: Store,
    published: Arc<ArcSwap<Catalog>>,
}

/// Writes that will share one sync.
struct Group {
    /// The tables that they have changed.
    tables: HashMap<TableName, Table>,
    records: Vec<Record>,
    replies: Vec<(Outcomes, oneshot::Sender<Result<Outcomes>>)>,
    began: std::time::Instant,
}

impl Writer {
    pub fn recover(store: Store) -> Result<Self> {
        let mut catalog = Catalog::default();
        for name in store.tables()? {
            let latest = store
                .history(&name)?
                .pop()
                .map(|manifest| caught_up(&store, store.read(&name, &manifest)?));
            if let Some(table) = latest {
                catalog.insert(table.map_err(|error| error.at(format_args!("table {name}")))?);
            }
        }
        let writer = Self { store, published: Arc::new(ArcSwap::from_pointee(catalog)) };
        writer.measure_disk();
        Ok(writer)
    }

    pub fn published(&self) -> Arc<ArcSwap<Catalog>> {
        self.published.clone()
    }

    pub fn run(mut self, mut queue: mpsc::Receiver<Command>) {
        let mut group = None;
        loop {
            let waiting = group
                .as_ref()
                .filter(|group: &&Group| group.has_room())
                .and_then(|_| queue.try_recv().ok());
            if !matches!(waiting, Some(Command::Append(..)))
                && let Some(group) = group.take()
            {
                self.commit(group);
            }
            match waiting.or_else(|| queue.blocking_recv()) {
                Some(Command::Append(writes, reply)) => {
                    let group = group.get_or_insert_with(Group::new);
                    let catalog = self.published.load();
                    let outcomes =
                        writes.into_iter().map(|write| group.add(&catalog, write)).collect();
                    group.replies.push((outcomes, reply));
                }
                Some(Command::Run(task)) => task(&mut self),
                Some(Command::Stop) | None => return,
            }
        }
    }

    fn commit(&mut self, group: Group) {
        let written =
            if group.records.is_empty() { Ok(()) } else { self.store.append(&group.records) };
        match &written {
            Ok(()) => {
                self.publish(|catalog| group.tables.into_values().for_each(|t| catalog.insert(t)))
            }
            Err(error) => tracing::error!(%error, "cannot write to the journal"),
        }
        for (outcomes, reply) in group.replies {
            reply.send(written.clone().map(|()| outcomes)).ok();
        }
    }

    fn publish(&mut self, change: impl FnOnce(&mut Catalog)) {
        let mut catalog = Catalog::clone(&self.published.load());
        change(&mut catalog);
        self.published.store(Arc::new(catalog));
        self.measure_disk();
    }

    fn measure_disk(&self) {
        if let Ok(bytes) = self.store.disk_bytes() {
            metrics::gauge!("histune_disk_bytes").set(bytes as f64);
        }
    }

    pub fn put(&mut self, name: &TableRef, mut table: Table) -> Result<Arc<Table>> {
        table.version.checkpoint = self.store.first_checkpoint()?;
        self.published.load().inherit(name, &mut table)?;
        let cause = if table.scan.is_some() { Cause::Loaded } else { Cause::Declared };
        self.replace(table, cause)
    }

    pub fn history(&self, name: &TableRef) -> Result<Vec<Manifest>> {
        self.store.history(&self.published.load().resolve(name)?.schema.name)
    }

    pub fn roll_back(&mut self, name: &TableRef, version: Version) -> Result<Arc<Table>> {
        let current = self.published.load().resolve(name)?.clone();
        let history = self.history(name)?;
        let Some(manifest) = history.iter().find(|manifest| manifest.version == version) else {
            let kept = history.iter().map(|manifest| manifest.version).format(", ");
            let message = format!(
                "version {version} of {} is not kept; these are: {kept}",
                current.schema.name
            );
            return Err(Error::new(ErrorKind::NotFound, message));
        };
        let past = self.store.read(&current.schema.name, manifest)?;
        self.replace(current.rolled_back_to(past), Cause::RolledBack)
    }

    /// Publishes new statistics. The old ones are saved first, so that this can be undone.
    fn replace(&mut self, table: Table, cause: Cause) -> Result<Arc<Table>> {
        if let Some(old) = self.published.load().get(&table.schema.name) {
            self.save(old)?;
        }
        self.store.save(&Checkpoint::new(&table, cause))?;
        self.publish(|catalog| catalog.insert(table.clone()));
        Ok(Arc::new(table))
    }

    pub fn drop_table(&mut self, name: &TableRef) -> Result<()> {
        let table = self.published.load().resolve(name)?.clone();
        self.store.remove(&table.schema.name, table.version)?;
        self.publish(|catalog| catalog.remove(&table.schema.name));
        Ok(())
    }

    /// Publishes the result of background work on the version `base`, after catching up with what
    /// came meanwhile. If the table was replaced, dropped or frozen instead, the work is discarded.
    pub fn adopt(
        &mut self,
        base: Version,
        table: Table,
        checkpoint: &Checkpoint,
    ) -> Result<Option<Version>> {
        let stands = |current: &Arc<Table>| {
            current.version.checkpoint == base.checkpoint && (table.frozen || !current.frozen)
        };
        if !self.published.load().get(&table.schema.name).is_some_and(stands) {
            return Ok(None);
        }
        let table = caught_up(&self.store, table)?;
        self.store.save(checkpoint)?;
        let version = table.version;
        self.publish(|catalog| catalog.insert(table));
        Ok(Some(version))
    }

    pub fn save_all(&mut self) -> Result<()> {
        self.published.load().iter().try_for_each(|table| self.save(table))
    }

    /// Checkpoints a table as it stands, unless its journal is empty.
    fn save(&self, table: &Table) -> Result<()> {
        let saved = table.version.position == 0
            || self.store.history(&table.schema.name)?.iter().any(|m| m.version == table.version);
        if saved { Ok(()) } else { self.store.save(&Checkpoint::new(table, Cause::Saved)) }
    }
}

fn caught_up(store: &Store, mut table: Table) -> Result<Table> {
    let name = table.schema.name.clone();
    store
        .replay(&name, table.activity.sequence, |entry: Entry| entry.apply(&mut table).map(drop))?;
    Ok(table)
}

impl Group {
    fn new() -> Self {
        Self {
            tables: HashMap::new(),
            records: Vec::new(),
            replies: Vec::new(),
            began: std::time::Instant::now(),
        }
    }

    fn has_room(&self) -> bool {
        self.began.elapsed() < GROUP_TIME
            && self.records.iter().map(Record::len).sum::<usize>() < GROUP_BYTES
    }

    fn add(&mut self, catalog: &Catalog, Write { schema, entry }: Write) -> Result<Applied> {
        let name = &schema.name;
        let current = self.tables.get(name).or_else(|| catalog.get(name).map(Arc::as_ref));
        // Rows say what types they have, so only reports depend on the columns being the same.
        let fits = |table: &&Table| {
            table.schema == schema || !matches!(entry.operation, Operation::Feedback(_))
        };
        let Some(current) = current.filter(fits) else {
            return Err(Error::new(
                ErrorKind::Conflict,
                format!("table {name} was dropped or replaced meanwhile"),
            ));
        };
        if let Some(id) = entry.id
            && current.activity.receipts.holds(id)?
        {
            return Ok(Applied::Already);
        }
        let record = Record::new(name, current.activity.sequence + 1, &entry);
        let mut table = current.clone();
        let errors = contained(|| entry.apply(&mut table))?;
        self.tables.insert(name.clone(), table);
        self.records.push(record);
        Ok(Applied::Now(errors))
    }
}
