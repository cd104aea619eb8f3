//! Starts the engine's own tasks, and stops them.

use std::thread::JoinHandle;

use tokio::sync::{mpsc, oneshot};

use super::cluster::{self, Cluster};
use super::handle::{Engine, TunerTask, WRITE_QUEUE};
use super::options::EngineOptions;
use super::threads::{blocking, spawn, stopped};
use super::tuner::Tuner;
use super::warmer;
use super::writer::{Writer, WriterTask};
use crate::error::Result;

/// The engine's own tasks, for whoever started it to stop.
pub struct Workers {
    writer: JoinHandle<()>,
    tuner: tokio::task::JoinHandle<()>,
    warmer: tokio::task::JoinHandle<()>,
    /// Dropping the sender makes the node leave its cluster.
    follower: Option<(oneshot::Sender<()>, tokio::task::JoinHandle<()>)>,
    engine: Engine,
}

/// Opens the store, replays its journals, and starts the writer, the tuner and the warmer.
pub async fn start(options: EngineOptions) -> Result<(Engine, Workers)> {
    let (writer, options) = blocking(move || Ok((Writer::open(&options)?, options))).await?;
    let cluster = match options.cluster {
        Some(nats) => Some(Cluster::join(nats, options.compaction_slack_bytes).await?),
        None => None,
    };
    let (commands, queue) = mpsc::channel(WRITE_QUEUE);
    let (requests, pending) = mpsc::channel(WRITE_QUEUE);
    let engine = Engine {
        catalog: writer.published(),
        writer: commands,
        tuner: requests,
        cluster,
        max_tables: options.max_tables,
    };
    let writer = spawn("histune-writer", move || writer.run(queue))?;
    let tuner = tokio::spawn(Tuner::new(engine.clone()).run(pending));
    let warmer = tokio::spawn(warmer::run(engine.clone(), options.budget));
    let follower = engine.cluster.clone().map(|cluster| {
        let (stay, leave) = oneshot::channel();
        (stay, tokio::spawn(cluster::run(cluster, engine.clone(), leave)))
    });
    Ok((engine.clone(), Workers { writer, tuner, warmer, follower, engine }))
}

impl Workers {
    /// Finishes the queued writes, checkpoints every table and closes the store.
    pub async fn stop(self) -> Result<()> {
        self.warmer.abort();
        // Either fails only if that worker has already ended.
        self.engine.tuner.send(TunerTask::Stop).await.ok();
        self.tuner.await.ok();
        let saved = match self.follower {
            // A checkpoint of its own would set this node's store apart from the others.
            Some((stay, follower)) => {
                drop(stay);
                follower.await.map_err(stopped)
            }
            None => self.engine.ask(Writer::save_all).await,
        };
        self.engine.writer.send(WriterTask::Stop).await.ok();
        blocking(move || self.writer.join().map_err(stopped)).await.and(saved)
    }
}
