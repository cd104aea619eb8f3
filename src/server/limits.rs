//! Bounds on what callers can have the daemon do at once.

use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio_util::sync::CancellationToken;

use crate::engine::blocking;
use crate::error::{Error, ErrorKind, Result};

/// The largest request. Decoding one can take a hundred times its size.
pub const REQUEST_BYTES: usize = 4 << 20;
/// The calls that one connection may have open. More wait their turn at the client.
pub const CALLS_PER_CONNECTION: u32 = 256;
const BATCH_ITEMS: usize = 10_000;

/// Some number of permits. A call that finds none is refused.
#[derive(Clone)]
pub struct Permits {
    free: Arc<Semaphore>,
    all: usize,
    what: &'static str,
}

impl Permits {
    fn new(all: usize, what: &'static str) -> Self {
        Self { free: Arc::new(Semaphore::new(all)), all, what }
    }

    pub fn take(&self) -> Result<OwnedSemaphorePermit> {
        let Self { all, what, .. } = self;
        let full = |_| {
            Error::new(
                ErrorKind::Exhausted,
                format!("the daemon is at its limit of {all} {what}; try again later"),
            )
        };
        self.free.clone().try_acquire_owned().map_err(full)
    }
}

#[derive(Clone)]
pub struct Limits {
    pub streams: Permits,
    /// Each holds a table's worth of memory, or several.
    pub transfers: Permits,
    waiting: Permits,
    working: Arc<Semaphore>,
}

impl Limits {
    pub fn new() -> Self {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        Self {
            streams: Permits::new(4096, "open streams"),
            transfers: Permits::new(16, "loads, exports and imports at once"),
            waiting: Permits::new(256, "slow calls in its queue"),
            working: Arc::new(Semaphore::new(2 * cores)),
        }
    }

    /// Does slow work off the runtime's threads, when its turn comes. If the caller has gone or its
    /// deadline has passed, the work is not begun, or else the token that it is given is cancelled.
    pub async fn run_blocking<T: Send + 'static>(
        &self,
        work: impl FnOnce(CancellationToken) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let _place = self.waiting.take()?;
        let (turn, abandoned) =
            (self.working.clone().acquire_owned().await, CancellationToken::new());
        let _guard = abandoned.clone().drop_guard();
        blocking(move || (work(abandoned), turn).0).await
    }
}

pub fn check_batch(items: usize) -> Result<()> {
    match items {
        ..=BATCH_ITEMS => Ok(()),
        _ => Err(Error::invalid(format!("a batch of {items} is past the limit of {BATCH_ITEMS}"))),
    }
}
