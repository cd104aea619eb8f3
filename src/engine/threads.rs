//! Runs slow work off the runtime's threads, and keeps its panics from spreading.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::thread::JoinHandle;

use crate::error::{Error, ErrorKind, Result};

/// Runs work that a caller is waiting for.
pub async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    tokio::task::spawn_blocking(|| catch_panic(work)).await.map_err(stopped)?
}

/// Runs work on a thread of its own that gives way to estimates.
pub async fn in_background<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    let (reply, outcome) = tokio::sync::oneshot::channel();
    spawn_low_priority("histune-tuner", move || drop(reply.send(catch_panic(work))))?;
    outcome.await.map_err(stopped)?
}

/// Starts a thread with the least priority, where a thread can have one of its own.
pub fn spawn_low_priority(
    name: &str,
    work: impl FnOnce() + Send + 'static,
) -> Result<JoinHandle<()>> {
    let started = std::thread::Builder::new().name(name.to_owned()).spawn(|| {
        #[cfg(target_os = "linux")]
        rustix::process::setpriority_process(Some(rustix::thread::gettid()), 19).ok();
        work();
    });
    started.map_err(|error| {
        Error::new(ErrorKind::Unavailable, format!("cannot start a thread: {error}"))
    })
}

/// Turns a panic into an error. Work is done on copies, so none leaves a table half changed.
pub fn catch_panic<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| {
        metrics::counter!("histune_panics_total").increment(1);
        Err(Error::new(ErrorKind::Internal, "histune hit a fault of its own; its log says where"))
    })
}

/// The error of a call whose worker has ended.
pub fn stopped<E>(_: E) -> Error {
    Error::new(ErrorKind::Unavailable, "the daemon is shutting down")
}
