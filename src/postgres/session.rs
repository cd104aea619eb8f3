//! The clock of the session that plans or ran a query, as far as it is known.

use crate::query::Clock;
use crate::wire::proto;

#[derive(Debug, Clone, Default)]
pub struct SessionClock {
    /// What `now()` gives, in microseconds since 1970.
    pub now: Option<i64>,
    pub zone: Option<String>,
}

impl SessionClock {
    /// A zone that histune does not have counts as not known.
    pub fn new(now: i64, zone: String) -> Self {
        Self { now: Some(now), zone: Clock::DEFAULT.in_zone(&zone).is_ok().then_some(zone) }
    }

    pub fn query(&self, sql: String) -> proto::Query {
        proto::Query {
            now: self.now,
            time_zone: self.zone.clone().unwrap_or_default(),
            ..sql.into()
        }
    }
}
