//! A backend's connection to the daemon, on a thread that never calls PostgreSQL.
//!
//! The backend only hands that thread work, and waits no longer than it chooses to.

mod daemon;
mod executed;
mod failures;
mod reports;

use std::cell::{OnceCell, RefCell};
use std::sync::Arc;
use std::sync::mpsc::{RecvTimeoutError, sync_channel};
use std::time::{Duration, Instant};

use pgrx::prelude::*;
use tokio::runtime::Handle;

pub use daemon::Daemon;
pub use executed::{Executed, ExecutedTable};
use reports::Reporter;

use crate::settings;

/// After a failure the daemon is left alone for this long.
const PAUSE: Duration = Duration::from_secs(5);
/// A wait looks for a cancel this often.
const SLICE: Duration = Duration::from_millis(10);

struct Link {
    runtime: Handle,
    reporter: Reporter,
}

thread_local! {
    static LINK: OnceCell<Option<Link>> = const { OnceCell::new() };
    /// The daemon of the latest settings, and the end of any pause in asking it.
    static DAEMON: RefCell<Option<(Arc<Daemon>, Instant)>> = const { RefCell::new(None) };
}

/// The daemon that the settings name, unless it has just failed.
pub fn daemon() -> Option<Arc<Daemon>> {
    let (daemon, paused_until) = current_daemon();
    (Instant::now() >= paused_until).then_some(daemon)
}

fn current_daemon() -> (Arc<Daemon>, Instant) {
    let target = settings::target();
    DAEMON.with_borrow_mut(|known| {
        known.take_if(|(daemon, _)| daemon.target != target);
        known.get_or_insert_with(|| (Arc::new(Daemon::new(target)), Instant::now())).clone()
    })
}

/// Has the thread make some calls, and waits until the deadline. A failure starts a pause.
pub fn wait_for<T: Send + 'static>(
    calls: impl Future<Output = histune::Result<T>> + Send + 'static,
    deadline: Instant,
) -> Option<T> {
    let (reply, answer) = sync_channel(1);
    let task = async move {
        if let Ok(outcome) = tokio::time::timeout_at(deadline.into(), calls).await {
            // The backend may have stopped waiting.
            reply.try_send(outcome).ok();
        }
    };
    with_link(|link| link.runtime.spawn(task))?;
    let cause = loop {
        match answer.recv_timeout(deadline.saturating_duration_since(Instant::now()).min(SLICE)) {
            Ok(Ok(answer)) => return Some(answer),
            Ok(Err(error)) => break error.to_string(),
            Err(RecvTimeoutError::Timeout) if Instant::now() < deadline => {
                check_for_interrupts!();
            }
            Err(_) => break "no answer came within histune.deadline".to_owned(),
        }
    };
    DAEMON.with_borrow_mut(|known| known.iter_mut().for_each(|it| it.1 = Instant::now() + PAUSE));
    failures::log_unanswered(&cause);
    None
}

/// Queues a plan for its counts to be reported. `describe` is not called if the queue is full.
pub fn report(describe: impl FnOnce() -> Option<Executed>) {
    let daemon = current_daemon().0;
    with_link(|link| link.reporter.queue(daemon, describe));
    failures::log_undelivered();
}

fn with_link<T>(work: impl FnOnce(&Link) -> T) -> Option<T> {
    LINK.with(|link| link.get_or_init(start).as_ref().map(work))
}

fn start() -> Option<Link> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().ok()?;
    let (reporter, reporting) = reports::start();
    let link = Link { runtime: runtime.handle().clone(), reporter };
    // SAFETY: the sets are plain data. A thread inherits its mask, so every signal goes on being
    // handled by the backend's own thread, as PostgreSQL's handlers require.
    unsafe {
        let (mut all, mut usual) = (std::mem::zeroed(), std::mem::zeroed());
        libc::sigfillset(&mut all);
        libc::pthread_sigmask(libc::SIG_SETMASK, &all, &mut usual);
        let thread = std::thread::Builder::new().name("histune".into());
        let started = thread.spawn(move || runtime.block_on(reporting));
        libc::pthread_sigmask(libc::SIG_SETMASK, &usual, std::ptr::null_mut());
        pg_sys::before_shmem_exit(Some(finish), 0.into());
        started.ok().map(|_| link)
    }
}

#[pg_guard]
extern "C-unwind" fn finish(_code: i32, _argument: pg_sys::Datum) {
    reports::flush();
    failures::log_undelivered();
}
