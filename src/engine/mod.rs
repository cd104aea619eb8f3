//! The running catalog: snapshots for readers, one writer, and background tuning.
//!
//! A reader loads the current [`Catalog`] and computes, with no lock and no disk. Every change is an
//! [`Order`] to the writer, which in a cluster goes by way of the log that all nodes follow.

mod cluster;
mod entry;
mod order;
mod recovery;
mod threads;
mod tuner;
mod writer;

use std::path::PathBuf;
use std::sync::Arc;
use std::thread::JoinHandle;

use arc_swap::ArcSwap;
use futures_util::future::Either;
use tokio::sync::{mpsc, oneshot};

pub use cluster::{Cluster, ClusterOptions};
pub use entry::{Applied, Entry, Operation, Write};
use order::{Done, Order, Stamp};
pub use threads::{blocking, contained};
use tuner::Tuner;
use writer::{Command, Writer};

use crate::query::{Error, ErrorKind, Result, TableName, TableRef};
use crate::stats::{Catalog, Table, Version};
use crate::store::{Cause, Manifest};

/// The commands that may wait for the writer. Past this, those who send more must wait too.
const WRITE_QUEUE: usize = 64;

pub struct Options {
    pub data_dir: PathBuf,
    pub max_tables: usize,
    pub compaction_slack_bytes: u64,
    pub cluster: Option<ClusterOptions>,
}

/// A handle on the engine. Clones share it.
#[derive(Clone)]
pub struct Engine {
    catalog: Arc<ArcSwap<Catalog>>,
    writer: mpsc::Sender<Command>,
    tuner: mpsc::Sender<tuner::Request>,
    cluster: Option<Arc<Cluster>>,
    max_tables: usize,
}

/// The engine's own tasks, for whoever started it to stop.
pub struct Workers {
    writer: JoinHandle<()>,
    tuner: tokio::task::JoinHandle<()>,
    /// Dropping the sender makes the node leave its cluster.
    follower: Option<(oneshot::Sender<()>, tokio::task::JoinHandle<()>)>,
    engine: Engine,
}

impl Engine {
    /// Opens the store, replays its journals, and starts the writer and the tuner.
    pub async fn open(options: Options) -> Result<(Self, Workers)> {
        let (writer, options) = blocking(move || Ok((Writer::open(&options)?, options))).await?;
        let cluster = match options.cluster {
            Some(nats) => Some(Cluster::join(nats, options.compaction_slack_bytes).await?),
            None => None,
        };
        let (commands, queue) = mpsc::channel(WRITE_QUEUE);
        let (requests, pending) = mpsc::channel(WRITE_QUEUE);
        let engine = Self {
            catalog: writer.published(),
            writer: commands,
            tuner: requests,
            cluster,
            max_tables: options.max_tables,
        };
        let writer = threads::spawn_lowly("histune-writer", move || writer.run(queue))?;
        let tuner = tokio::spawn(Tuner::new(engine.clone()).run(pending));
        let follower = engine.cluster.clone().map(|cluster| {
            let (stay, leave) = oneshot::channel();
            (stay, tokio::spawn(cluster::run(cluster, engine.clone(), leave)))
        });
        Ok((engine.clone(), Workers { writer, tuner, follower, engine }))
    }

    pub fn snapshot(&self) -> Arc<Catalog> {
        self.catalog.load_full()
    }

    pub fn cluster(&self) -> Option<&Cluster> {
        self.cluster.as_deref()
    }

    /// Queues an order, and returns its outcome to await. One caller's orders keep their sequence.
    async fn order(&self, order: Order) -> Result<impl Future<Output = Result<Done>> + use<>> {
        if let Some(cluster) = &self.cluster {
            return cluster.propose(order).await.map(Either::Left);
        }
        let (reply, outcome) = oneshot::channel();
        self.writer.send(Command::Order(order, reply)).await.map_err(stopped)?;
        Ok(Either::Right(async { outcome.await.map_err(stopped)? }))
    }

    /// Queues writes that commit together, and returns their outcomes to await.
    pub async fn append(
        &self,
        writes: Vec<Write>,
    ) -> Result<impl Future<Output = Result<Vec<Result<Applied>>>> + use<>> {
        let done =
            if writes.is_empty() { None } else { Some(self.order(Order::Append(writes)).await?) };
        Ok(async {
            let Some(done) = done else { return Ok(Vec::new()) };
            Ok(done.await?.writes)
        })
    }

    /// Makes one write, and waits for it.
    pub async fn write(&self, write: Write) -> Result<Applied> {
        self.append(vec![write]).await?.await?.pop().ok_or_else(|| stopped(()))?
    }

    pub async fn history(&self, name: TableRef) -> Result<Vec<Manifest>> {
        self.ask(move |writer| writer.history(&name)).await
    }

    pub async fn roll_back(&self, name: TableRef, version: Version) -> Result<Arc<Table>> {
        self.order(Order::RollBack(name, version)).await?.await?.table.ok_or_else(|| stopped(()))
    }

    /// Adds a table, in place of any that `name` stands for.
    pub async fn put(&self, name: TableRef, table: Table, cause: Cause) -> Result<Arc<Table>> {
        let order =
            Order::Put { name, table: Box::new(table.into()), cause, max_tables: self.max_tables };
        self.order(order).await?.await?.table.ok_or_else(|| stopped(()))
    }

    pub async fn drop_table(&self, name: TableRef) -> Result<()> {
        self.order(Order::Drop(name)).await?.await.map(drop)
    }

    /// Does the pending work of one table or of all, and returns the versions that it made.
    pub async fn tune(&self, only: Option<TableName>) -> Result<Vec<(TableName, Version)>> {
        if let Some(cluster) = &self.cluster {
            return cluster::tune(cluster, self, only).await;
        }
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
        let saved = match self.follower {
            // A checkpoint of its own would set this node's store apart from the others.
            Some((stay, follower)) => {
                drop(stay);
                follower.await.map_err(stopped)
            }
            None => self.engine.ask(Writer::save_all).await,
        };
        self.engine.writer.send(Command::Stop).await.ok();
        blocking(move || self.writer.join().map_err(stopped)).await.and(saved)
    }
}

fn stopped<E>(_: E) -> Error {
    Error::new(ErrorKind::Unavailable, "the daemon is shutting down")
}
