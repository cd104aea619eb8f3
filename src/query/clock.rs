//! The time and the zone in which a query is read.

use std::hash::{Hash, Hasher};
use std::time::{SystemTime, UNIX_EPOCH};

use jiff::tz::TimeZone;
use smol_str::SmolStr;

use super::functions::{Datum, Type, cast, to_instant, to_local, zone};
use crate::error::{Error, Result};
use crate::types::MICROS_PER_DAY;

#[derive(Debug, Clone, PartialEq)]
pub struct Clock {
    /// Microseconds since 1970. `None` until the query is stamped.
    pub now: Option<i64>,
    pub(super) zone: TimeZone,
    pub(super) zone_name: SmolStr,
}

impl Hash for Clock {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (self.now, &self.zone_name).hash(state);
    }
}

/// For what has been bound once, and so has its times and its zone written out.
pub static UTC: Clock = Clock::DEFAULT;

pub fn micros_since_1970(time: SystemTime) -> i64 {
    match time.duration_since(UNIX_EPOCH) {
        Ok(after) => after.as_micros() as i64,
        Err(before) => -(before.duration().as_micros() as i64),
    }
}

impl Clock {
    pub const DEFAULT: Self =
        Self { now: None, zone: TimeZone::UTC, zone_name: SmolStr::new_static("UTC") };

    pub fn in_zone(self, name: &str) -> Result<Self> {
        let unknown = || {
            Error::invalid(format!(
                "no time zone {name:?}; give one such as \"Europe/Berlin\" or \"UTC\""
            ))
        };
        // Some, such as `CET` and `Japan`, are zones here although they name no place.
        let found = zone(name).or_else(|| TimeZone::get(name).ok()).ok_or_else(unknown)?;
        let is_utc = found.to_fixed_offset().is_ok_and(|it| it.is_zero())
            || name.eq_ignore_ascii_case("Etc/UTC");
        let (zone, zone_name) = match zone(name) {
            _ if is_utc => (TimeZone::UTC, UTC.zone_name.clone()),
            Some(_) => (found, name.into()),
            None => (found, smol_str::format_smolstr!("/{name}")),
        };
        Ok(Self { zone, zone_name, ..self })
    }

    /// With the present time, unless it has one.
    #[must_use]
    pub fn stamped(&self) -> Self {
        Self {
            now: self.now.or_else(|| Some(micros_since_1970(SystemTime::now()))),
            ..self.clone()
        }
    }

    pub fn is_utc(&self) -> bool {
        self.zone == TimeZone::UTC
    }

    /// The value of a function that reads the clock, if it is one.
    pub(super) fn read(&self, function: &str) -> Option<(Datum, Type)> {
        let kind = match function {
            "now"
            | "current_timestamp"
            | "transaction_timestamp"
            | "statement_timestamp"
            | "clock_timestamp" => Type::Instant,
            "localtimestamp" => Type::Timestamp,
            "current_date" => Type::Date,
            "localtime" => Type::Time,
            _ => return None,
        };
        Some((self.parse("now", kind)?, kind))
    }

    /// A literal as a value of some type. A time with no zone of its own is in this one.
    pub(super) fn parse(&self, text: &str, to: Type) -> Option<Datum> {
        if !matches!(to, Type::Date | Type::Time | Type::Timestamp | Type::Instant) {
            return cast(&text.into(), Type::Text, to)
                .filter(|_| self.is_utc() || to != Type::Array(&Type::Instant));
        }
        let local_now = || to_local(self.now?, &self.zone);
        let midnight = |days: i64| {
            local_now().map(|now| (now.div_euclid(MICROS_PER_DAY) + days) * MICROS_PER_DAY)
        };
        let (local, zone) = match text.trim_ascii() {
            word if word.eq_ignore_ascii_case("now") && to == Type::Instant => {
                return self.now.map(Datum::Micros);
            }
            word if word.eq_ignore_ascii_case("now") => (local_now()?, None),
            word if word.eq_ignore_ascii_case("today") => (midnight(0)?, None),
            word if word.eq_ignore_ascii_case("tomorrow") => (midnight(1)?, None),
            word if word.eq_ignore_ascii_case("yesterday") => (midnight(-1)?, None),
            _ if to == Type::Time => return cast(&text.into(), Type::Text, to),
            _ => super::functions::moment(text)?,
        };
        match to {
            Type::Instant => {
                to_instant(local, zone.as_ref().unwrap_or(&self.zone)).map(Datum::Micros)
            }
            _ => cast(&Datum::Micros(local), Type::Timestamp, to),
        }
    }
}
