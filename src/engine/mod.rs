//! The running catalog: snapshots for readers, one writer, and background tuning.
//!
//! A reader loads the current [`Catalog`] and computes, with no lock and no disk. Every change goes
//! through the writer's queue.

mod entry;
mod tuner;
mod writer;

use std::path::Path;
use std::sync::Arc;
use std::thread::JoinHandle;

use arc_swap::ArcSwap;
use tokio::sync::{mpsc, oneshot};

pub use entry::{Applied, Entry, Operation, Write};
use tuner::Tuner;
use writer::{Command, Writer};

use crate::query::{Error, ErrorKind, Result, TableName, TableRef};
use crate::stats::{Catalog, Table, Version};
use crate::store::{Manifest, Store};

/// The commands that may wait for the writer. Past this, those who send more must wait too.
const WRITE_QUEUE: usize = 64;

/// A handle on the engine. Clones share it.
#[derive(Clone)]
pub struct Engine {
    catalog: Arc<ArcSwap<Catalog>>,
    writer: mpsc::Sender<Command>,
    tuner: mpsc::Sender<tuner::Request>,
}

/// The engine's own tasks, for whoever started it to stop.
pub struct Workers {
    writer: JoinHandle<()>,
    tuner: tokio::task::JoinHandle<()>,
    engine: Engine,
}

impl Engine {
    /// Opens the store, replays its journals, and starts the writer and the tuner.
    pub async fn open(data_dir: &Path) -> Result<(Self, Workers)> {
        let path = data_dir.to_owned();
        let writer = blocking(move || Writer::recover(Store::open(&path)?)).await?;
        let (commands, queue) = mpsc::channel(WRITE_QUEUE);
        let (requests, pending) = mpsc::channel(WRITE_QUEUE);
        let engine = Self { catalog: writer.published(), writer: commands, tuner: requests };
        let writer = (std::thread::Builder::new().name("histune-writer".into()))
            .spawn(move || writer.run(queue))
            .map_err(|error| {
                Error::new(ErrorKind::Unavailable, format!("cannot start a thread: {error}"))
            })?;
        let tuner = tokio::spawn(Tuner::new(engine.clone()).run(pending));
        Ok((engine.clone(), Workers { writer, tuner, engine }))
    }

    pub fn snapshot(&self) -> Arc<Catalog> {
        self.catalog.load_full()
    }

    /// Queues writes that commit together, and returns their outcomes to await. Writes that one
    /// caller queues are applied in that order.
    pub async fn append(
        &self,
        writes: Vec<Write>,
    ) -> Result<impl Future<Output = Result<Vec<Result<Applied>>>> + use<>> {
        let (reply, outcome) = oneshot::channel();
        self.writer.send(Command::Append(writes, reply)).await.map_err(stopped)?;
        Ok(async { outcome.await.map_err(stopped)? })
    }

    /// Makes one write, and waits for it.
    pub async fn write(&self, write: Write) -> Result<Applied> {
        self.append(vec![write]).await?.await?.pop().ok_or_else(|| stopped(()))?
    }

    pub async fn history(&self, name: TableRef) -> Result<Vec<Manifest>> {
        self.ask(move |writer| writer.history(&name)).await
    }

    pub async fn roll_back(&self, name: TableRef, version: Version) -> Result<Arc<Table>> {
        self.ask(move |writer| writer.roll_back(&name, version)).await
    }

    /// Adds a table, in place of any that `name` stands for.
    pub async fn put(&self, name: TableRef, table: Table) -> Result<Arc<Table>> {
        self.ask(move |writer| writer.put(&name, table)).await
    }

    pub async fn drop_table(&self, name: TableRef) -> Result<()> {
        self.ask(move |writer| writer.drop_table(&name)).await
    }

    /// Does the pending work of one table or of all, and returns the versions that it made.
    pub async fn tune(&self, only: Option<TableName>) -> Result<Vec<(TableName, Version)>> {
        let (reply, outcome) = oneshot::channel();
        self.tuner.send(tuner::Request::Tune(only, reply)).await.map_err(stopped)?;
        outcome.await.map_err(stopped)?
    }

    pub fn queue_depth(&self) -> usize {
        WRITE_QUEUE - self.writer.capacity()
    }

    /// Runs a task on the writer, between two commits.
    async fn ask<T: Send + 'static>(
        &self,
        task: impl FnOnce(&mut Writer) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let (reply, outcome) = oneshot::channel();
        let task =
            Box::new(move |writer: &mut Writer| drop(reply.send(contained(|| task(writer)))));
        self.writer.send(Command::Run(task)).await.map_err(stopped)?;
        outcome.await.map_err(stopped)?
    }
}

impl Workers {
    /// Finishes the queued writes, checkpoints every table and closes the store.
    pub async fn stop(self) -> Result<()> {
        // Either fails only if that worker has already ended.
        self.engine.tuner.send(tuner::Request::Stop).await.ok();
        self.tuner.await.ok();
        let saved = self.engine.ask(Writer::save_all).await;
        self.engine.writer.send(Command::Stop).await.ok();
        blocking(move || self.writer.join().map_err(stopped)).await.and(saved)
    }
}

/// Runs slow work off the runtime's threads.
pub async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    tokio::task::spawn_blocking(|| contained(work)).await.map_err(stopped)?
}

/// Turns a panic into an error. Work is done on copies, so none leaves a table half changed.
fn contained<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    std::panic::catch_unwind(std::panic::AssertUnwindSafe(work)).unwrap_or_else(|_| {
        metrics::counter!("histune_panics_total").increment(1);
        Err(Error::new(
            ErrorKind::Internal,
            "histune hit a fault of its own; its log has the details",
        ))
    })
}

fn stopped<E>(_: E) -> Error {
    Error::new(ErrorKind::Unavailable, "the daemon is shutting down")
}
