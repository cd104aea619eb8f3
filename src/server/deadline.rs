//! A caller's deadline, and how a call stands against it.

use std::time::{Duration, Instant};

use tokio_util::sync::CancellationToken;

use crate::estimate::Urgency;

/// Past this share of its time a call makes do with cheap methods, which leaves the rest for those and
/// for the answer's way back.
const CALM_SHARE: f64 = 0.8;

/// When a call must hurry. tonic itself ends it once its time is up.
#[derive(Debug, Clone, Copy)]
pub struct Deadline(Option<Instant>);

impl Deadline {
    pub const NONE: Self = Self(None);

    pub fn of<T>(request: &tonic::Request<T>) -> Self {
        let header = request.metadata().get("grpc-timeout").and_then(|it| it.to_str().ok());
        let calm = header.and_then(timeout).map(|timeout| timeout.mul_f64(CALM_SHARE));
        Self(calm.and_then(|calm| Instant::now().checked_add(calm)))
    }

    pub fn urgency(self, abandoned: &CancellationToken) -> Urgency {
        match self.0 {
            _ if abandoned.is_cancelled() => Urgency::Abandoned,
            Some(calm_until) if Instant::now() >= calm_until => Urgency::Hurried,
            _ => Urgency::Calm,
        }
    }
}

/// gRPC writes a timeout as up to eight digits and a unit.
fn timeout(header: &str) -> Option<Duration> {
    let (digits, unit) = header.split_at_checked(header.len().checked_sub(1)?)?;
    let unit = match unit {
        "H" => Duration::from_hours(1),
        "M" => Duration::from_mins(1),
        "S" => Duration::from_secs(1),
        "m" => Duration::from_millis(1),
        "u" => Duration::from_micros(1),
        "n" => Duration::from_nanos(1),
        _ => return None,
    };
    unit.checked_mul(digits.parse().ok()?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_timeout_is_read_in_its_unit() {
        assert_eq!(timeout("50m"), Some(Duration::from_millis(50)));
        assert_eq!(timeout("49999000n"), Some(Duration::from_micros(49_999)));
        assert_eq!(timeout("99999999H"), Some(Duration::from_hours(99_999_999)));
        assert_eq!(["", "m", "5", "-5m", "5é"].map(timeout), [None; 5]);
    }
}
