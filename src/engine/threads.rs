//! Runs slow work off the runtime's threads, and keeps its panics from spreading.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};
use std::thread::JoinHandle;
use std::time::Duration;

use futures_util::FutureExt;
use tokio::time::sleep;

use crate::error::{Error, ErrorKind, Result};

/// Runs work that a caller is waiting for.
pub async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    tokio::task::spawn_blocking(|| catch_panic(work)).await.map_err(stopped)?
}

/// Runs work that can wait for as long as other threads and programs want every core.
pub async fn in_background<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    let (reply, outcome) = tokio::sync::oneshot::channel();
    spawn("histune-tuner", move || {
        // Elsewhere a thread has no priority of its own. Only root could raise it again.
        #[cfg(target_os = "linux")]
        rustix::process::setpriority_process(Some(rustix::thread::gettid()), 19).ok();
        reply.send(catch_panic(work)).ok();
    })?;
    outcome.await.map_err(stopped)?
}

/// Runs work in the background, and at the usual priority too once it has been starved for too long.
pub struct Patience {
    limit: Duration,
    /// The file in which Linux times the latest run in the background, which holds a clone until it ends.
    latest: Arc<OnceLock<PathBuf>>,
}

impl Patience {
    pub fn new(limit: Duration) -> Self {
        Self { limit, latest: Arc::default() }
    }

    /// Gives the first outcome. While an earlier run is still starved, none is begun beside it.
    pub async fn run<T: Send + 'static>(
        &mut self,
        work: impl FnOnce() -> Result<T> + Clone + Send + 'static,
    ) -> Result<T> {
        if Arc::strong_count(&self.latest) > 1 {
            return blocking(work).await;
        }
        self.latest = Arc::default();
        let (run, patient) = (self.latest.clone(), work.clone());
        let timed = move || {
            run.get_or_init(|| {
                std::fs::canonicalize("/proc/thread-self/schedstat").unwrap_or_default()
            });
            patient()
        };
        tokio::select! {
            outcome = in_background(timed) => outcome,
            outcome = self.starved().then(|()| blocking(work)) => outcome,
        }
    }

    /// Ends once the run has waited for a core for half of the limit. Where that is not known, it has.
    async fn starved(&self) {
        let waited = || {
            let times = std::fs::read_to_string(self.latest.get()?).ok()?;
            times.split(' ').nth(1)?.parse().ok().map(Duration::from_nanos)
        };
        loop {
            sleep(self.limit).await;
            if waited().is_none_or(|waited| waited >= self.limit / 2) {
                return;
            }
        }
    }
}

pub fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> Result<JoinHandle<()>> {
    std::thread::Builder::new().name(name.to_owned()).spawn(work).map_err(|error| {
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

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use std::sync::Barrier;

    use super::*;

    fn is_in_background() -> bool {
        rustix::process::getpriority_process(Some(rustix::thread::gettid())) == Ok(19)
            && std::thread::current().name() == Some("histune-tuner")
    }

    #[tokio::test]
    async fn starved_work_is_done_at_the_usual_priority() {
        let mut patience = Patience::new(Duration::MAX);
        assert_eq!(patience.run(|| Ok(is_in_background())).await, Ok(true));

        let core = Arc::new(Barrier::new(2));
        let (mut patience, awaited) = (Patience::new(Duration::ZERO), core.clone());
        let starved = move || Ok(is_in_background().then(|| awaited.wait()).is_some());
        assert_eq!(patience.run(starved).await, Ok(false));
        patience.limit = Duration::MAX;
        assert_eq!(patience.run(|| Ok(is_in_background())).await, Ok(false));
        core.wait();
    }
}
