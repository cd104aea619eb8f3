//! What the rest of the daemon can ask of the engine.

use std::sync::Arc;

use arc_swap::ArcSwap;
use futures_util::future::Either;
use tokio::sync::{mpsc, oneshot};

use super::cluster::{self, Cluster};
use super::mutation::{Applied, Done, Mutation, Write};
use super::threads::{catch_panic, stopped};
use super::writer::{Writer, WriterTask};
use crate::error::Result;
use crate::stats::{Catalog, Table, Version};
use crate::store::{Cause, Manifest};
use crate::types::{TableName, TableRef};

/// The commands that may wait for the writer. Past this, those who send more must wait too.
pub const WRITE_QUEUE: usize = 64;

/// A handle on the engine. Clones share it.
#[derive(Clone)]
pub struct Engine {
    pub(super) catalog: Arc<ArcSwap<Catalog>>,
    pub(super) writer: mpsc::Sender<WriterTask>,
    pub(super) tuner: mpsc::Sender<TunerTask>,
    pub(super) cluster: Option<Arc<Cluster>>,
    pub(super) max_tables: usize,
}

pub enum TunerTask {
    Tune(Option<TableName>, oneshot::Sender<Result<Vec<(TableName, Version)>>>),
    Stop,
}

impl Engine {
    pub fn snapshot(&self) -> Arc<Catalog> {
        self.catalog.load_full()
    }

    pub fn cluster(&self) -> Option<&Cluster> {
        self.cluster.as_deref()
    }

    /// Queues a mutation, and returns its outcome to await. One caller's mutations keep their sequence.
    pub(super) async fn mutation(
        &self,
        mutation: Mutation,
    ) -> Result<impl Future<Output = Result<Done>> + use<>> {
        if let Some(cluster) = &self.cluster {
            return cluster.propose(mutation).await.map(Either::Left);
        }
        let (reply, outcome) = oneshot::channel();
        self.writer.send(WriterTask::Mutation(mutation, reply)).await.map_err(stopped)?;
        Ok(Either::Right(async { outcome.await.map_err(stopped)? }))
    }

    /// Queues writes that commit together, and returns their outcomes to await.
    pub async fn append(
        &self,
        writes: Vec<Write>,
    ) -> Result<impl Future<Output = Result<Vec<Result<Applied>>>> + use<>> {
        let done = if writes.is_empty() {
            None
        } else {
            Some(self.mutation(Mutation::Append(writes)).await?)
        };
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
        self.mutation(Mutation::RollBack(name, version))
            .await?
            .await?
            .table
            .ok_or_else(|| stopped(()))
    }

    /// Adds a table, in place of any that `name` stands for.
    pub async fn put(&self, name: TableRef, table: Table, cause: Cause) -> Result<Arc<Table>> {
        let mutation =
            Mutation::Put { name, table: Box::new(table), cause, max_tables: self.max_tables };
        self.mutation(mutation).await?.await?.table.ok_or_else(|| stopped(()))
    }

    pub async fn drop_table(&self, name: TableRef) -> Result<()> {
        self.mutation(Mutation::Drop(name)).await?.await.map(drop)
    }

    /// Does the pending work of one table or of all, and returns the versions that it made.
    pub async fn tune(&self, only: Option<TableName>) -> Result<Vec<(TableName, Version)>> {
        if let Some(cluster) = &self.cluster {
            return cluster::tune(cluster, &self.catalog, only).await;
        }
        let (reply, outcome) = oneshot::channel();
        self.tuner.send(TunerTask::Tune(only, reply)).await.map_err(stopped)?;
        outcome.await.map_err(stopped)?
    }

    pub fn queue_depth(&self) -> usize {
        WRITE_QUEUE - self.writer.capacity()
    }

    /// Runs a task on the writer, between two commits.
    pub(super) async fn ask<T: Send + 'static>(
        &self,
        task: impl FnOnce(&mut Writer) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let (reply, outcome) = oneshot::channel();
        let task =
            Box::new(move |writer: &mut Writer| drop(reply.send(catch_panic(|| task(writer)))));
        self.writer.send(WriterTask::Run(task)).await.map_err(stopped)?;
        outcome.await.map_err(stopped)?
    }
}
