//! One node's side of the cluster: how far it has followed the log, and how it appends to it.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::sync::{oneshot, watch};
use tokio::time::timeout;

use super::failure::failed;
use super::log::{ClusterLog, ClusterOptions};
use super::members::Members;
use super::message::{Body, LogMessage};
use crate::engine::mutation::{Done, Mutation, Reply};
use crate::engine::threads::blocking;
use crate::error::{Error, ErrorKind, Result};
use crate::store::{FORMAT, encode, pack};
use crate::types::TableName;

/// How long a call waits for this node to reach a place in the log.
const PATIENCE: Duration = Duration::from_secs(20);
/// And how long for its first sight of the log.
const FIRST_CONTACT: Duration = Duration::from_secs(3);

pub struct Cluster {
    pub(super) log: ClusterLog,
    /// Drawn afresh for each run.
    pub id: u64,
    pub name: String,
    /// The log is trimmed once it is this much larger than the last snapshot.
    pub(super) slack_bytes: u64,
    numbers: AtomicU64,
    /// Those who wait for this node's own mutations, by their numbers.
    waiting: Mutex<HashMap<u64, Reply>>,
    pub(super) progress: watch::Sender<Progress>,
}

/// How far this node has followed the log.
#[derive(Clone, Default)]
pub struct Progress {
    pub applied: u64,
    /// The messages that were known to lie ahead.
    pub lag: u64,
    /// How long after its arrival in the log the latest message had its effect, by two clocks.
    pub delay: Duration,
    /// It has reached the end of the log since it last had to start reading again.
    pub is_following: bool,
    pub members: Members,
    /// Why it cannot follow, if that is no passing fault.
    pub(super) refusal: Option<Error>,
}

impl Cluster {
    /// It returns even if NATS is down, and connects when it can.
    pub async fn join(options: ClusterOptions, slack_bytes: u64) -> Result<Arc<Self>> {
        Ok(Arc::new(Self {
            log: ClusterLog::connect(&options).await?,
            id: rand::random(),
            name: options.node_name,
            slack_bytes,
            numbers: AtomicU64::new(0),
            waiting: Mutex::default(),
            progress: watch::Sender::default(),
        }))
    }

    pub fn progress(&self) -> Progress {
        let progress = self.progress.borrow().clone();
        Progress { is_following: progress.is_following && self.log.is_connected(), ..progress }
    }

    pub fn owns(&self, table: &TableName) -> bool {
        let progress = self.progress.borrow();
        progress.is_following && progress.members.owner(Some(table)) == Some(self.id)
    }

    pub(super) fn heartbeat(&self) -> Body {
        Body::Heartbeat { name: self.name.clone(), applied: self.progress.borrow().applied }
    }

    /// Fails unless the log is known to be the one that this node's store came from.
    async fn check_fit(&self) -> Result<()> {
        let mut progress = self.progress.subscribe();
        let is_known =
            |now: &Progress| now.is_following || now.applied > 0 || now.refusal.is_some();
        let known =
            timeout(FIRST_CONTACT, progress.wait_for(is_known)).await.ok().and_then(Result::ok);
        match known.map(|now| now.refusal.clone()) {
            Some(None) => Ok(()),
            Some(Some(cause)) => Err(Error::new(ErrorKind::Unavailable, cause.to_string())),
            None => Err(failed("this node has not reached its cluster's log")),
        }
    }

    pub(super) fn waiting(&self) -> MutexGuard<'_, HashMap<u64, Reply>> {
        self.waiting.lock().unwrap_or_else(PoisonError::into_inner)
    }

    async fn append(&self, number: u64, part: usize, body: Body) -> Result<()> {
        let id = format!("{:x}-{number}-{part}", self.id);
        self.log.append(&id, pack(&LogMessage { node: self.id, number, body })).await
    }

    pub(super) async fn announce(&self, body: Body) -> Result<()> {
        self.append(self.numbers.fetch_add(1, Ordering::Relaxed), 0, body).await
    }

    /// Returns once JetStream has the mutation, with the outcome to await from this node's own writer.
    pub async fn propose(
        &self,
        mutation: Mutation,
    ) -> Result<impl Future<Output = Result<Done>> + use<>> {
        self.check_fit().await?;
        let bytes = blocking(move || Ok(encode(&mutation))).await?;
        let (number, (reply, outcome)) =
            (self.numbers.fetch_add(1, Ordering::Relaxed), oneshot::channel());
        self.waiting().retain(|_, reply| !reply.is_closed());
        self.waiting().insert(number, reply);
        let parts = bytes.chunks(self.log.part_bytes());
        let of = parts.len();
        for (index, part) in parts.enumerate() {
            self.append(
                number,
                index,
                Body::Part { format: FORMAT, index, of, bytes: part.to_vec() },
            )
            .await?;
        }
        Ok(async {
            timeout(PATIENCE, outcome)
                .await
                .ok()
                .and_then(Result::ok)
                .unwrap_or_else(|| Err(behind()))
        })
    }

    /// Waits until this node has all that the log has now.
    pub async fn catch_up(&self) -> Result<()> {
        self.check_fit().await?;
        let last = self.log.last_sequence().await?;
        let mut progress = self.progress.subscribe();
        timeout(PATIENCE, progress.wait_for(|progress| progress.applied >= last))
            .await
            .map(drop)
            .map_err(|_| behind())
    }
}

fn behind() -> Error {
    Error::new(ErrorKind::Unavailable, "this node is behind its cluster; try again")
}
