//! How often a short statement's counts are reported, since a report can cost more than its run.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// A report takes about a quarter of a millisecond, which is 2 % of a run this long. Such runs are
/// all reported.
const LONG_RUN_MS: f64 = 12.0;
/// The shortest statement is reported once in this long, after a burst of so many reports.
const INTERVAL_MS: f64 = 500.0;
const BURST: f64 = 64.0;

/// A leaky bucket, held as the time at which it will be empty, in milliseconds since 1970. A run
/// that is not reported only reads it, so backends can share one without contention.
#[derive(Default)]
pub struct Pace(AtomicU64);

impl Pace {
    pub const fn new() -> Self {
        Self(AtomicU64::new(0))
    }

    /// `now` is in seconds since 1970.
    pub fn allows(&self, now: f64) -> bool {
        self.0.load(Relaxed) as f64 <= 1000.0 * now + BURST * INTERVAL_MS
    }

    /// Whether a run that took this long is to be reported. If so, it is charged for that.
    pub fn admits(&self, now: f64, milliseconds: f64) -> bool {
        let charge = INTERVAL_MS * (1.0 - milliseconds / LONG_RUN_MS);
        let allowed = self.allows(now);
        if allowed && charge > 0.0 {
            self.0.fetch_max((1000.0 * now) as u64, Relaxed);
            self.0.fetch_add(charge as u64, Relaxed);
        }
        allowed || charge <= 0.0
    }
}
