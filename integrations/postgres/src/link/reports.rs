//! The queue of plans whose counts are to be reported, and the task that sends them.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use tokio::sync::mpsc;

use super::daemon::Daemon;
use super::executed::Executed;
use super::failures::note_undelivered;

/// Past this many plans, or this many bytes of them, new ones are dropped.
const MOST_QUEUED: usize = 256;
const MOST_BYTES: usize = 16 << 20;
const TIMEOUT: Duration = Duration::from_secs(5);
const PAUSE: Duration = Duration::from_secs(1);
/// How long a backend that is exiting waits for its last reports to go out.
const FLUSH: Duration = Duration::from_millis(500);
/// A table that another has replaced in the daemon could be taught for this long.
const DIRECTORY_AGE: Duration = Duration::from_secs(1);

/// Of the plans that have been handed over and not yet reported.
static UNREPORTED_BYTES: AtomicUsize = AtomicUsize::new(0);

type Queued = (Arc<Daemon>, Executed);

pub struct Reporter(mpsc::Sender<Queued>);

pub fn start() -> (Reporter, impl Future<Output = ()>) {
    let (sender, receiver) = mpsc::channel(MOST_QUEUED);
    (Reporter(sender), send_all(receiver))
}

impl Reporter {
    pub fn queue(&self, daemon: Arc<Daemon>, describe: impl FnOnce() -> Option<Executed>) {
        match self.0.try_reserve() {
            Ok(place) if UNREPORTED_BYTES.load(Relaxed) < MOST_BYTES => {
                let Some(plan) = describe() else { return };
                UNREPORTED_BYTES.fetch_add(plan.json.len(), Relaxed);
                place.send((daemon, plan));
            }
            _ => note_undelivered(1, "the daemon has fallen behind".to_owned()),
        }
    }
}

pub fn flush() {
    let began = Instant::now();
    while UNREPORTED_BYTES.load(Relaxed) > 0 {
        if began.elapsed() > FLUSH {
            return note_undelivered(
                1,
                "the daemon had not answered when the session ended".to_owned(),
            );
        }
        std::thread::sleep(Duration::from_millis(1));
    }
}

/// Reports together all the plans that came while the last call was out. Those that fail are dropped.
async fn send_all(mut queue: mpsc::Receiver<Queued>) {
    let mut waiting = Vec::new();
    while !waiting.is_empty() || queue.recv_many(&mut waiting, MOST_QUEUED).await > 0 {
        let daemon = waiting[0].0.clone();
        let same = waiting.extract_if(.., |(other, _)| Arc::ptr_eq(other, &daemon));
        let plans: Vec<_> = same.map(|(_, plan)| plan).collect();
        let (count, bytes) = (plans.len(), plans.iter().map(|plan| plan.json.len()).sum());
        let failure = match tokio::time::timeout(TIMEOUT, send(&daemon, plans)).await {
            Ok(outcome) => outcome.err().map(|error| error.to_string()),
            Err(_) => Some(format!("no answer came within {} seconds", TIMEOUT.as_secs())),
        };
        let failed = failure.map(|cause| note_undelivered(count, cause)).is_some();
        UNREPORTED_BYTES.fetch_sub(bytes, Relaxed);
        if failed {
            tokio::time::sleep(PAUSE).await;
        }
    }
}

async fn send(daemon: &Daemon, plans: Vec<Executed>) -> histune::Result<()> {
    let paths = plans.iter().flat_map(|plan| &plan.tables).map(|table| table.path.clone());
    daemon.look_up(paths.collect(), DIRECTORY_AGE).await?;
    let reports: Vec<_> =
        plans.into_iter().flat_map(|plan| plan.reports(&daemon.directory)).collect();
    if !reports.is_empty() {
        daemon.client().await?.feedback(reports).await?;
    }
    Ok(())
}
