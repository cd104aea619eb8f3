//! A backend's connection to the daemon.
//!
//! The backend makes the calls that it waits for, and waits no longer than it chooses to. A thread that
//! never calls PostgreSQL sends its reports. Whichever of the two is at work drives the connection.

mod daemon;
mod executed;
mod failures;
mod reports;

use std::cell::{OnceCell, RefCell};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use pgrx::prelude::*;
use tokio::runtime::Runtime;

pub use daemon::Daemon;
pub use executed::{CountedPlan, Executed, ExecutedTable};
use reports::Reporter;

use crate::settings;

/// After a failure the daemon is left alone for this long.
const PAUSE: Duration = Duration::from_secs(5);
/// A wait looks for a cancel this often.
const SLICE: Duration = Duration::from_millis(10);

struct Link {
    runtime: Arc<Runtime>,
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

/// Makes some calls, and waits until the deadline. A failure starts a pause, unless they only lacked the time
/// that earlier calls had used.
pub fn wait_for<T>(
    calls: impl Future<Output = histune::Result<T>>,
    deadline: Instant,
) -> Option<T> {
    let runtime = with_link(|link| link.runtime.clone())?;
    let had_time = 2 * deadline.saturating_duration_since(Instant::now()) > settings::deadline();
    let mut calls = pin!(async {
        reports::catch_up().await;
        calls.await
    });
    let cause = loop {
        let end = deadline.min(Instant::now() + SLICE);
        let slice = async { tokio::time::timeout_at(end.into(), &mut calls).await };
        match without_signals(|| catch_unwind(AssertUnwindSafe(|| runtime.block_on(slice)))) {
            Ok(Ok(Ok(answer))) => return Some(answer),
            Ok(Ok(Err(error))) => break error.to_string(),
            Ok(Err(_)) if end < deadline => {
                check_for_interrupts!();
            }
            Ok(Err(_)) => break "no answer came within histune.deadline".to_owned(),
            Err(_) => break "the client hit a fault of its own".to_owned(),
        }
    };
    if had_time || Instant::now() < deadline {
        DAEMON
            .with_borrow_mut(|known| known.iter_mut().for_each(|it| it.1 = Instant::now() + PAUSE));
    }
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
    let runtime =
        Arc::new(tokio::runtime::Builder::new_current_thread().enable_all().build().ok()?);
    let reporter = without_signals(|| Reporter::start(runtime.clone())).ok()?;
    // SAFETY: `finish` takes no argument.
    unsafe { pg_sys::before_shmem_exit(Some(finish), 0.into()) };
    Some(Link { runtime, reporter })
}

/// Holds signals back from work that may start a thread, which would inherit that. So every signal goes on
/// being handled by the backend's own thread, as PostgreSQL's handlers require. The work must not panic.
fn without_signals<T>(work: impl FnOnce() -> T) -> T {
    // SAFETY: the sets are plain data.
    unsafe {
        let (mut held, mut usual) = (std::mem::zeroed(), std::mem::zeroed());
        libc::sigfillset(&mut held);
        for fault in [libc::SIGBUS, libc::SIGFPE, libc::SIGILL, libc::SIGSEGV] {
            libc::sigdelset(&mut held, fault);
        }
        libc::pthread_sigmask(libc::SIG_SETMASK, &held, &mut usual);
        let outcome = work();
        libc::pthread_sigmask(libc::SIG_SETMASK, &usual, std::ptr::null_mut());
        outcome
    }
}

#[pg_guard]
extern "C-unwind" fn finish(_code: i32, _argument: pg_sys::Datum) {
    reports::flush();
    failures::log_undelivered();
}
