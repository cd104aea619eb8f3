//! A whole query: its operators, its subqueries, and the clock that it reads.

use std::str::FromStr;
use std::time::SystemTime;

use super::clock::{Clock, micros_since_1970};
use super::relation::Relation;
use crate::error::{Error, Result};

/// A query that is ready to be estimated. Parse one from SQL with [`str::parse`].
#[derive(Debug, Clone, PartialEq)]
pub struct Query {
    pub(crate) root: Relation,
    /// Those of WITH and those within expressions, to which both refer by their places here.
    pub(crate) subqueries: Vec<Relation>,
    pub(crate) clock: Clock,
}

impl FromStr for Query {
    type Err = Error;

    fn from_str(sql: &str) -> Result<Self> {
        super::sql::parse(sql).map(|(root, subqueries)| Self { subqueries, ..Self::of(root) })
    }
}

impl Query {
    pub(crate) const fn of(root: Relation) -> Self {
        Self { root, subqueries: Vec::new(), clock: Clock::DEFAULT }
    }

    /// The same query, with the time that `now()` gives in it. Otherwise that is the time of each call.
    #[must_use]
    pub fn at(mut self, now: SystemTime) -> Self {
        self.clock.now = Some(micros_since_1970(now));
        self
    }

    /// The same query in a session's time zone, such as `Europe/Berlin`. Otherwise it is in UTC.
    pub fn in_time_zone(self, zone: &str) -> Result<Self> {
        Ok(Self { clock: self.clock.in_zone(zone)?, ..self })
    }
}
