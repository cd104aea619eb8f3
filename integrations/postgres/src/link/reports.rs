//! The queue of plans whose counts are to be reported, and the thread that sends them.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread::Thread;
use std::time::{Duration, Instant};

use tokio::runtime::Runtime;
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
/// With nothing to send, the thread looks this often whether the daemon has pinged it or is closing.
const IDLE: Duration = Duration::from_secs(2);
/// A table that another has replaced in the daemon could be taught for this long.
const DIRECTORY_AGE: Duration = Duration::from_secs(1);

/// Of the plans that have been handed over and not yet reported.
static UNREPORTED_BYTES: AtomicUsize = AtomicUsize::new(0);

type Queued = (Arc<Daemon>, Executed);

pub struct Reporter {
    queue: mpsc::Sender<Queued>,
    thread: Thread,
}

impl Reporter {
    /// Its thread leaves the runtime whenever it can, so that the backend's calls need not wake it.
    pub fn start(runtime: Arc<Runtime>) -> std::io::Result<Self> {
        let (queue, mut queued) = mpsc::channel(MOST_QUEUED);
        let thread = std::thread::Builder::new().name("histune".into()).spawn(move || {
            loop {
                std::thread::park_timeout(IDLE);
                runtime.block_on(catch_up());
                send_all(&runtime, &mut queued);
            }
        })?;
        Ok(Self { queue, thread: thread.thread().clone() })
    }

    pub fn queue(&self, daemon: Arc<Daemon>, describe: impl FnOnce() -> Option<Executed>) {
        match self.queue.try_reserve() {
            Ok(place) if UNREPORTED_BYTES.load(Relaxed) < MOST_BYTES => {
                let Some(plan) = describe() else { return };
                UNREPORTED_BYTES.fetch_add(plan.bytes(), Relaxed);
                place.send((daemon, plan));
                self.thread.unpark();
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

/// Lets the connection see what came while nobody drove it, so that no call goes out on one that is closed.
pub async fn catch_up() {
    // The first turn finds the sockets that are ready, and the second runs their tasks.
    tokio::task::yield_now().await;
    tokio::task::yield_now().await;
}

/// Reports together all the plans that came while the last call was out. Those that fail are dropped.
fn send_all(runtime: &Runtime, queue: &mut mpsc::Receiver<Queued>) {
    let mut waiting = Vec::new();
    while !waiting.is_empty()
        || (!queue.is_empty() && queue.blocking_recv_many(&mut waiting, MOST_QUEUED) > 0)
    {
        let daemon = waiting[0].0.clone();
        let same = waiting.extract_if(.., |(other, _)| Arc::ptr_eq(other, &daemon));
        let plans: Vec<_> = same.map(|(_, plan)| plan).collect();
        let (count, bytes) = (plans.len(), plans.iter().map(Executed::bytes).sum());
        let failed =
            send(runtime, &daemon, plans).map_err(|cause| note_undelivered(count, cause)).is_err();
        UNREPORTED_BYTES.fetch_sub(bytes, Relaxed);
        if failed {
            std::thread::sleep(PAUSE);
        }
    }
}

/// The plans are read outside the runtime, where that would hold up a call of the backend's.
fn send(runtime: &Runtime, daemon: &Daemon, plans: Vec<Executed>) -> Result<(), String> {
    let paths = plans.iter().flat_map(|plan| &plan.tables).map(|table| table.path.clone());
    call(runtime, daemon.look_up(paths.collect(), DIRECTORY_AGE))?;
    let batches: Vec<_> =
        plans.into_iter().filter_map(|plan| plan.into_batch(&daemon.directory)).collect();
    if batches.is_empty() {
        return Ok(());
    }
    call(runtime, async { daemon.client().await?.feedback_batches(batches).await.map(drop) })
}

fn call(runtime: &Runtime, call: impl Future<Output = histune::Result<()>>) -> Result<(), String> {
    match runtime.block_on(async { tokio::time::timeout(TIMEOUT, call).await }) {
        Ok(outcome) => outcome.map_err(|error| error.to_string()),
        Err(_) => Err(format!("no answer came within {} seconds", TIMEOUT.as_secs())),
    }
}
