//! SQL's intervals: months, days and a time, none of which is a fixed number of another.

use std::fmt;

use crate::types::MICROS_PER_DAY;

pub const SECOND: i64 = 1_000_000;
pub const MINUTE: i64 = 60 * SECOND;
pub const HOUR: i64 = 60 * MINUTE;

/// What a month is worth where it has to be compared or divided.
const DAYS_PER_MONTH: f64 = 30.0;

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Interval {
    pub months: i32,
    pub days: i32,
    pub micros: i64,
}

impl Interval {
    pub const MONTH: Self = Self { months: 1, days: 0, micros: 0 };
    pub const DAY: Self = Self { months: 0, days: 1, micros: 0 };

    pub const fn of_micros(micros: i64) -> Self {
        Self { months: 0, days: 0, micros }
    }

    /// The time between two moments, with its whole days apart.
    pub fn between(later: i64, earlier: i64) -> Option<Self> {
        let micros = later.checked_sub(earlier)?;
        let days = (micros / MICROS_PER_DAY) as i32;
        Some(Self { months: 0, days, micros: micros % MICROS_PER_DAY })
    }

    /// Its length in microseconds, by which it is ordered.
    pub fn length(self) -> i128 {
        let days = i128::from(self.months) * DAYS_PER_MONTH as i128 + i128::from(self.days);
        days * i128::from(MICROS_PER_DAY) + i128::from(self.micros)
    }

    pub fn plus(self, other: Self) -> Option<Self> {
        Some(Self {
            months: self.months.checked_add(other.months)?,
            days: self.days.checked_add(other.days)?,
            micros: self.micros.checked_add(other.micros)?,
        })
    }

    pub fn negated(self) -> Option<Self> {
        Some(Self {
            months: self.months.checked_neg()?,
            days: self.days.checked_neg()?,
            micros: self.micros.checked_neg()?,
        })
    }

    /// Scales each part. A fraction of a month becomes days, and a fraction of a day becomes time.
    pub fn scaled(self, scale: impl Fn(f64) -> f64) -> Option<Self> {
        let (months, days) = (scale(self.months.into()), scale(self.days.into()));
        let spilt = (months.fract() * DAYS_PER_MONTH * 1e6).round() / 1e6;
        let rest = days.fract() + spilt.fract();
        let days = days.trunc() + spilt.trunc() + rest.trunc();
        let micros = (scale(self.micros as f64) + rest.fract() * MICROS_PER_DAY as f64).round();
        let fits = months.abs().max(days.abs()) < i32::MAX.into() && micros.abs() < i64::MAX as f64;
        fits.then_some(Self { months: months as i32, days: days as i32, micros: micros as i64 })
    }
}

/// Not as PostgreSQL prints it, but so that it can be read back.
impl fmt::Display for Interval {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} mons {} days {} microseconds", self.months, self.days, self.micros)
    }
}
