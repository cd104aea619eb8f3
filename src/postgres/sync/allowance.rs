//! Keeps work within a share of the time that passes.

use std::time::{Duration, Instant};

/// So many seconds of work can be saved up, and are there at the start.
const BURST_SECONDS: f64 = 60.0;

/// A token bucket, in seconds of work.
pub struct Allowance {
    share: f64,
    left: f64,
    counted_at: Instant,
}

impl Allowance {
    pub fn new(share: f64, now: Instant) -> Self {
        Self { share, left: BURST_SECONDS, counted_at: now }
    }

    /// Charges for the work from `began` until `now`, and returns how long it is until more is allowed.
    ///
    /// ```text
    /// left = min(burst, left + share · the time since the last call) − the work
    /// ```
    pub fn charge(&mut self, began: Instant, now: Instant) -> Duration {
        let earned = self.share * (now - self.counted_at).as_secs_f64();
        self.left = (self.left + earned).min(BURST_SECONDS) - (now - began).as_secs_f64();
        self.counted_at = now;
        Duration::from_secs_f64((-self.left / self.share).max(0.0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn endless_work_takes_its_share_of_the_time_after_the_burst() {
        let (start, work) = (Instant::now(), Duration::from_secs(7));
        let (mut allowance, mut now) = (Allowance::new(0.05, start), start);
        for _ in 0..1000 {
            now += work + allowance.charge(now, now + work);
        }
        assert_eq!((100.0 * (7000.0 - BURST_SECONDS) / (now - start).as_secs_f64()).round(), 5.0);
    }
}
