//! The calendar and its zones. A time is a count of microseconds since 1970, in UTC or on a local clock.

use jiff::civil::{Date, DateTime};
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};
use jiff::{SignedDuration, Span, Timestamp};

use super::interval::{HOUR, Interval, MINUTE, SECOND};
use crate::types::MICROS_PER_DAY;

const EPOCH: Date = jiff::civil::date(1970, 1, 1);

/// A part of a time, or a length of time.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Unit {
    Microsecond,
    Millisecond,
    Second,
    Minute,
    Hour,
    Day,
    Week,
    Month,
    Quarter,
    Year,
    Decade,
    Century,
    Millennium,
    DayOfWeek,
    IsoDayOfWeek,
    DayOfYear,
    IsoYear,
    Epoch,
}

impl Unit {
    pub fn named(name: &str) -> Option<Self> {
        Some(match &*name.to_ascii_lowercase() {
            "microsecond" | "microseconds" | "us" | "usec" | "usecs" => Self::Microsecond,
            "millisecond" | "milliseconds" | "ms" | "msec" | "msecs" => Self::Millisecond,
            "second" | "seconds" | "s" | "sec" | "secs" => Self::Second,
            "minute" | "minutes" | "m" | "min" | "mins" => Self::Minute,
            "hour" | "hours" | "h" | "hr" | "hrs" => Self::Hour,
            "day" | "days" | "d" => Self::Day,
            "week" | "weeks" | "w" => Self::Week,
            "month" | "months" | "mon" | "mons" => Self::Month,
            "quarter" => Self::Quarter,
            "year" | "years" | "y" | "yr" | "yrs" => Self::Year,
            "decade" | "decades" => Self::Decade,
            "century" | "centuries" => Self::Century,
            "millennium" | "millennia" => Self::Millennium,
            "dow" => Self::DayOfWeek,
            "isodow" => Self::IsoDayOfWeek,
            "doy" => Self::DayOfYear,
            "isoyear" => Self::IsoYear,
            "epoch" => Self::Epoch,
            _ => return None,
        })
    }

    pub fn length(self) -> Option<Interval> {
        let months = |months| Interval { months, ..Interval::MONTH };
        Some(match self {
            Self::Microsecond => Interval::of_micros(1),
            Self::Millisecond => Interval::of_micros(1000),
            Self::Second => Interval::of_micros(SECOND),
            Self::Minute => Interval::of_micros(MINUTE),
            Self::Hour => Interval::of_micros(HOUR),
            Self::Day => Interval::DAY,
            Self::Week => Interval { days: 7, ..Interval::DAY },
            Self::Month => months(1),
            Self::Quarter => months(3),
            Self::Year => months(12),
            Self::Decade => months(120),
            Self::Century => months(1200),
            Self::Millennium => months(12_000),
            _ => return None,
        })
    }

    /// Whether this part of a time never falls as time goes on.
    pub fn only_grows(self) -> bool {
        use Unit::*;
        matches!(self, Year | Decade | Century | Millennium | IsoYear | Epoch)
    }
}

pub fn is_finite(micros: i64) -> bool {
    micros != i64::MIN && micros != i64::MAX
}

/// `None` before the year 1, from which PostgreSQL counts backward, and after 9999.
fn date_of(micros: i64) -> Option<Date> {
    let days = SignedDuration::from_hours(24 * micros.div_euclid(MICROS_PER_DAY));
    EPOCH.checked_add(days).ok().filter(|date| date.year() > 0)
}

pub fn civil(micros: i64) -> Option<DateTime> {
    let time = SignedDuration::from_micros(micros.rem_euclid(MICROS_PER_DAY));
    Some(date_of(micros)?.to_datetime(jiff::civil::Time::MIN.checked_add(time).ok()?))
}

pub fn midnight(date: Date) -> i64 {
    date.duration_since(EPOCH).as_secs() * SECOND
}

pub fn start_of(year: i64, month: i64, day: i64) -> Option<i64> {
    let date = Date::new(year.try_into().ok()?, month.try_into().ok()?, day.try_into().ok()?);
    date.ok().filter(|_| year > 0).map(midnight)
}

/// From 0 on a Monday. The first day of 1970 was a Thursday.
fn weekday(micros: i64) -> i64 {
    (micros.div_euclid(MICROS_PER_DAY) + 3).rem_euclid(7)
}

pub fn truncate(unit: Unit, micros: i64) -> Option<i64> {
    let length = unit.length().filter(|_| is_finite(micros));
    let Some(Interval { months, micros: step, .. }) = length else {
        return unit.length().map(|_| micros);
    };
    let day = micros.checked_sub(micros.rem_euclid(MICROS_PER_DAY))?;
    match unit {
        Unit::Day => Some(day),
        Unit::Week => day.checked_sub(weekday(micros) * MICROS_PER_DAY),
        _ if step > 0 => Some(micros - micros.rem_euclid(step)),
        _ => {
            // Centuries and millennia start with a year that ends in 1.
            let (date, first) = (date_of(micros)?, if months > 120 { 12 } else { 0 });
            let month = 12 * i64::from(date.year()) + i64::from(date.month()) - 1;
            let month = month - (month - first) % i64::from(months);
            start_of(month / 12, month % 12 + 1, 1)
        }
    }
}

/// A part of a time, as a whole number and the places of it that are a fraction.
pub fn part(unit: Unit, micros: i64) -> Option<(i64, u32)> {
    let year = || date_of(micros).map(|date| i64::from(date.year()));
    let whole = match unit {
        Unit::Epoch => return Some((micros, 6)),
        Unit::Second => return Some((micros.rem_euclid(MINUTE), 6)),
        Unit::Millisecond => return Some((micros.rem_euclid(MINUTE), 3)),
        Unit::Microsecond => micros.rem_euclid(MINUTE),
        Unit::Minute => micros.rem_euclid(HOUR) / MINUTE,
        Unit::Hour => micros.rem_euclid(MICROS_PER_DAY) / HOUR,
        Unit::Day => date_of(micros)?.day().into(),
        Unit::Week => date_of(micros)?.iso_week_date().week().into(),
        Unit::Month => date_of(micros)?.month().into(),
        Unit::Quarter => (i64::from(date_of(micros)?.month()) + 2) / 3,
        Unit::Year => year()?,
        Unit::Decade => year()? / 10,
        Unit::Century => (year()? + 99) / 100,
        Unit::Millennium => (year()? + 999) / 1000,
        Unit::DayOfWeek => (weekday(micros) + 1) % 7,
        Unit::IsoDayOfWeek => weekday(micros) + 1,
        Unit::DayOfYear => date_of(micros)?.day_of_year().into(),
        Unit::IsoYear => date_of(micros)?.iso_week_date().year().into(),
    };
    Some((whole, 0))
}

/// Adds the months and then the days on the zone's calendar, and then the time.
pub fn add(mut micros: i64, interval: Interval, zone: &TimeZone) -> Option<i64> {
    if !is_finite(micros) {
        return Some(micros);
    }
    if interval.months != 0 {
        let local = to_local(micros, zone)?;
        let date =
            date_of(local)?.checked_add(Span::new().try_months(interval.months).ok()?).ok()?;
        micros = to_instant(midnight(date) + local.rem_euclid(MICROS_PER_DAY), zone)?;
    }
    if interval.days != 0 {
        let days = i64::from(interval.days).checked_mul(MICROS_PER_DAY)?;
        micros = to_instant(to_local(micros, zone)?.checked_add(days)?, zone)?;
    }
    micros.checked_add(interval.micros).filter(|sum| is_finite(*sum))
}

/// The years, months and days from one time to another. A month that is borrowed is the earlier time's.
pub fn age(later: i64, earlier: i64) -> Option<Interval> {
    if later < earlier {
        return age(earlier, later)?.negated();
    }
    let (to, from) = (date_of(later)?, date_of(earlier)?);
    let months = |date: Date| 12 * i32::from(date.year()) + i32::from(date.month());
    let micros = later.rem_euclid(MICROS_PER_DAY) - earlier.rem_euclid(MICROS_PER_DAY);
    let days = i32::from(to.day() - from.day()) - i32::from(micros < 0);
    Some(Interval {
        months: months(to) - months(from) - i32::from(days < 0),
        days: if days < 0 { days + i32::from(from.days_in_month()) } else { days },
        micros: micros.rem_euclid(MICROS_PER_DAY),
    })
}

/// A zone by its place, as in `Europe/Berlin`, or as POSIX writes an offset, in hours west: `UTC-2`.
/// A word alone could be one of a server's own abbreviations, so such a zone is written `/CET`.
pub fn zone(name: &str) -> Option<TimeZone> {
    let west = name.rsplit_once('>').map_or(name, |(_, offset)| offset);
    match west.trim_start_matches(|c: char| c.is_ascii_alphabetic()) {
        _ if ["UTC", "GMT", "Z", "Zulu"].iter().any(|it| it.eq_ignore_ascii_case(name)) => {
            Some(TimeZone::UTC)
        }
        _ if name.contains('/') => TimeZone::get(name.trim_start_matches('/')).ok(),
        west => {
            let (hours, minutes) = west.split_once(':').unwrap_or((west, "0"));
            let minutes =
                i32::from(minutes.parse::<u8>().ok()?) * if west.starts_with('-') { -1 } else { 1 };
            let seconds = 3600 * i32::from(hours.parse::<i8>().ok()?) + 60 * minutes;
            Offset::from_seconds(-seconds).ok().map(TimeZone::fixed)
        }
    }
}

pub fn to_local(instant: i64, zone: &TimeZone) -> Option<i64> {
    if !is_finite(instant) || *zone == TimeZone::UTC {
        return Some(instant);
    }
    let offset = zone.to_offset(Timestamp::from_second(instant.div_euclid(SECOND)).ok()?);
    Some(instant + i64::from(offset.seconds()) * SECOND)
}

/// A time that the clocks skipped is read by the offset before that, and one that they repeated by the one after.
pub fn to_instant(local: i64, zone: &TimeZone) -> Option<i64> {
    if !is_finite(local) || *zone == TimeZone::UTC {
        return Some(local);
    }
    let (AmbiguousOffset::Unambiguous { offset }
    | AmbiguousOffset::Gap { before: offset, .. }
    | AmbiguousOffset::Fold { after: offset, .. }) =
        zone.to_ambiguous_timestamp(civil(local)?).offset();
    Some(local - i64::from(offset.seconds()) * SECOND)
}
