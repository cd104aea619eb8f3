//! Tells the server's log what has failed, once a minute at most for each kind.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

use pgrx::log;

use crate::server::now;
use crate::shared::rates;

const QUIET_SECONDS: u64 = 60;

/// Why this backend last lost a plan. Only the backend's own thread may write to the log.
static CAUSE: Mutex<Option<String>> = Mutex::new(None);

pub fn log_unanswered(cause: &str) {
    if is_due(&rates().complained_of_planning) {
        log!("histune: planning with PostgreSQL's own estimates: {cause}");
    }
}

/// This may be called on either thread.
pub fn note_undelivered(plans: usize, cause: String) {
    rates().undelivered.fetch_add(plans as u64, Relaxed);
    *CAUSE.lock().unwrap_or_else(PoisonError::into_inner) = Some(cause);
}

pub fn log_undelivered() {
    let is_due = |_: &mut String| is_due(&rates().complained_of_reports);
    let cause = CAUSE.lock().unwrap_or_else(PoisonError::into_inner).take_if(is_due);
    if let Some(cause) = cause {
        let plans = rates().undelivered.swap(0, Relaxed);
        log!("histune: plans whose counts could not be reported: {plans}; the last cause: {cause}");
    }
}

fn is_due(last: &AtomicU64) -> bool {
    let now = now() as u64;
    last.fetch_update(Relaxed, Relaxed, |last| (now.abs_diff(last) >= QUIET_SECONDS).then_some(now))
        .is_ok()
}
