//! Functions on dates, times and intervals.
//!
//! A last parameter that is a zone may be left out, and is then the query's.

use jiff::tz::TimeZone;
use rust_decimal::Decimal;

use super::calendar::{self, Unit, is_finite, to_instant, to_local, truncate};
use super::datum::Datum;
use super::function::{Function, Operands, scalar, set};
use super::interval::{self, HOUR, MINUTE};
use super::types::Type::{
    self, Bool, Date, Float, Format, Instant, Int, Interval, Numeric, Text, Time, Timestamp, Zone,
};
use crate::types::MICROS_PER_DAY;

/// The two ways of `AT TIME ZONE`.
pub const LOCAL_TIME: &str = "local_time_in";
pub const INSTANT_OF: &str = "instant_in";

const UTC: &TimeZone = &TimeZone::UTC;

pub const FUNCTIONS: &[Function] = &[
    scalar(LOCAL_TIME, &[Zone, Instant], Timestamp, |a| {
        micros(to_local(a[1].micros()?, a[0].zone()?))
    })
    .monotone_if(in_second),
    scalar(INSTANT_OF, &[Zone, Timestamp], Instant, |a| {
        micros(to_instant(a[1].micros()?, a[0].zone()?))
    })
    .monotone_if(in_second),
    scalar("+", &[Date, Int], Date, |a| later_day(a[0].day()?, a[1].int()?)).monotone(),
    scalar("+", &[Int, Date], Date, |a| later_day(a[1].day()?, a[0].int()?)).monotone(),
    scalar("-", &[Date, Int], Date, |a| later_day(a[0].day()?, a[1].int()?.checked_neg()?))
        .monotone(),
    scalar("-", &[Date, Date], Int, |a| {
        Some(finite(a[0].day())?.checked_sub(finite(a[1].day())?)?.into())
    })
    .monotone(),
    scalar("+", &[Timestamp, Interval], Timestamp, |a| shifted(&a[0], a[1].interval(), UTC))
        .monotone_if(by_no_months),
    scalar("+", &[Interval, Timestamp], Timestamp, |a| shifted(&a[1], a[0].interval(), UTC)),
    scalar("-", &[Timestamp, Interval], Timestamp, |a| {
        shifted(&a[0], a[1].interval()?.negated(), UTC)
    })
    .monotone_if(by_no_months),
    scalar("+", &[Instant, Interval, Zone], Instant, |a| {
        shifted(&a[0], a[1].interval(), a[2].zone()?)
    })
    .monotone_if(by_no_months),
    scalar("+", &[Interval, Instant, Zone], Instant, |a| {
        shifted(&a[1], a[0].interval(), a[2].zone()?)
    }),
    scalar("-", &[Instant, Interval, Zone], Instant, |a| {
        shifted(&a[0], a[1].interval()?.negated(), a[2].zone()?)
    })
    .monotone_if(by_no_months),
    scalar("+", &[Date, Time], Timestamp, |a| {
        shifted(&a[0], a[1].micros().map(interval::Interval::of_micros), UTC)
    })
    .monotone(),
    scalar("-", &[Timestamp, Timestamp], Interval, elapsed).monotone(),
    scalar("-", &[Instant, Instant], Interval, elapsed).monotone(),
    scalar("+", &[Interval, Interval], Interval, |a| {
        Some(a[0].interval()?.plus(a[1].interval()?)?.into())
    })
    .monotone(),
    scalar("-", &[Interval, Interval], Interval, |a| {
        Some(a[0].interval()?.plus(a[1].interval()?.negated()?)?.into())
    })
    .monotone(),
    // A sign is read as a difference from 0.
    scalar("-", &[Int, Interval], Interval, |a| {
        a[0].int().filter(|n| *n == 0).and(a[1].interval()?.negated()).map(Datum::from)
    }),
    scalar("*", &[Interval, Float], Interval, |a| times(&a[0], a[1].float()?)),
    scalar("*", &[Float, Interval], Interval, |a| times(&a[1], a[0].float()?)),
    scalar("/", &[Interval, Float], Interval, |a| {
        a[1].float().and_then(|by| a[0].interval()?.scaled(|part| part / by)).map(Datum::from)
    }),
    scalar("age", &[Instant, Instant, Zone], Interval, |a| {
        let local = |at: usize| to_local(a[at].micros()?, a[2].zone()?);
        calendar::age(local(0)?, local(1)?).map(Datum::from)
    })
    .costly(),
    scalar("age", &[Timestamp, Timestamp], Interval, |a| {
        calendar::age(a[0].micros()?, a[1].micros()?).map(Datum::from)
    }),
    scalar("date_trunc", &[Type::Unit, Instant, Zone], Instant, |a| {
        let (unit, instant, zone) = (a[0].unit()?, a[1].micros()?, a[2].zone()?);
        let local = to_local(instant, zone)?;
        // Within a day the offset stays the same, although the clocks may have gone back.
        match unit.length()?.micros {
            0 => micros(to_instant(truncate(unit, local)?, zone)),
            _ => micros(truncate(unit, local)?.checked_sub(local - instant)),
        }
    })
    .monotone_if(in_second)
    .selecting_by(1),
    scalar("date_trunc", &[Type::Unit, Timestamp], Timestamp, |a| {
        micros(truncate(a[0].unit()?, a[1].micros()?))
    })
    .monotone_if(in_second),
    scalar("date_bin", &[Interval, Instant, Instant], Instant, binned).monotone_if(in_second),
    scalar("date_bin", &[Interval, Timestamp, Timestamp], Timestamp, binned).monotone_if(in_second),
    scalar("extract", &[Type::Unit, Instant, Zone], Numeric, part_in_zone)
        .monotone_if(if_it_grows)
        .selecting_by(1),
    scalar("extract", &[Type::Unit, Timestamp], Numeric, part).monotone_if(if_it_grows),
    scalar("extract", &[Type::Unit, Date], Numeric, part).monotone_if(if_it_grows),
    scalar("extract", &[Type::Unit, Time], Numeric, part),
    scalar("extract", &[Type::Unit, Interval], Numeric, part_of_interval).monotone_if(of_epoch),
    scalar("date_part", &[Type::Unit, Timestamp], Float, part)
        .monotone_if(if_it_grows)
        .selecting_by(1),
    scalar("date_part", &[Type::Unit, Instant, Zone], Float, part_in_zone).monotone_if(if_it_grows),
    scalar("date_part", &[Type::Unit, Time], Float, part),
    scalar("date_part", &[Type::Unit, Interval], Float, part_of_interval).monotone_if(of_epoch),
    scalar("to_char", &[Instant, Format, Zone], Text, |a| {
        formatted(to_local(a[0].micros()?, a[2].zone()?)?, a)
    })
    .costly()
    .selecting_by(0b10),
    scalar("to_char", &[Timestamp, Format], Text, |a| formatted(a[0].micros()?, a)).costly(),
    scalar("to_timestamp", &[Float], Instant, |a| {
        let seconds =
            a[0].float().filter(|seconds| seconds.is_infinite() || seconds.abs() < 9e12)?;
        micros(Some((seconds * 1e6).round_ties_even() as i64))
    })
    .monotone(),
    scalar("make_date", &[Int, Int, Int], Date, |a| {
        calendar::start_of(a[0].int()?, a[1].int()?, a[2].int()?)
            .map(|start| Datum::Date(start / MICROS_PER_DAY))
    }),
    scalar("isfinite", &[Instant], Bool, |a| Some(is_finite(a[0].micros()?).into())),
    set("generate_series", &[Instant, Instant, Interval, Zone], Instant, |a| {
        series(a, a[3].zone()?)
    }),
    set("generate_series", &[Timestamp, Timestamp, Interval], Timestamp, |a| series(a, UTC)),
];

fn in_second(at: usize, _: Operands) -> bool {
    at == 1
}

/// A month after the 30th of January at noon is later than a month after the 31st at dawn.
fn by_no_months(at: usize, a: Operands) -> bool {
    at == 0 && a[1].interval().is_some_and(|interval| interval.months == 0)
}

fn if_it_grows(_: usize, a: Operands) -> bool {
    a[0].unit().is_some_and(Unit::only_grows)
}

fn of_epoch(_: usize, a: Operands) -> bool {
    a[0].unit() == Some(Unit::Epoch)
}

fn micros(micros: Option<i64>) -> Option<Datum> {
    micros.map(Datum::Micros)
}

fn finite(time: Option<i64>) -> Option<i64> {
    time.filter(|time| is_finite(*time))
}

fn later_day(day: i64, days: i64) -> Option<Datum> {
    if is_finite(day) { finite(day.checked_add(days)) } else { Some(day) }.map(Datum::Date)
}

fn shifted(time: &Datum, by: Option<interval::Interval>, zone: &TimeZone) -> Option<Datum> {
    micros(calendar::add(time.micros()?, by?, zone))
}

fn elapsed(a: Operands) -> Option<Datum> {
    interval::Interval::between(finite(a[0].micros())?, finite(a[1].micros())?).map(Datum::from)
}

fn times(interval: &Datum, factor: f64) -> Option<Datum> {
    interval.interval()?.scaled(|part| part * factor).map(Datum::from)
}

fn binned(a: Operands) -> Option<Datum> {
    let (stride, time, origin) = (a[0].interval()?, a[1].micros()?, finite(a[2].micros())?);
    let stride =
        i64::try_from(stride.length()).ok().filter(|length| *length > 0 && stride.months == 0)?;
    micros(if is_finite(time) {
        time.checked_sub(time.checked_sub(origin)?.rem_euclid(stride))
    } else {
        Some(time)
    })
}

fn number((digits, places): (i64, u32)) -> Datum {
    if places == 0 { Datum::Int(digits) } else { Datum::Decimal(Decimal::new(digits, places)) }
}

fn part(a: Operands) -> Option<Datum> {
    part_of(a[0].unit()?, a[1].micros()?)
}

fn part_in_zone(a: Operands) -> Option<Datum> {
    let unit = a[0].unit()?;
    part_of(unit, to_local(a[1].micros()?, if unit == Unit::Epoch { UTC } else { a[2].zone()? })?)
}

fn part_of(unit: Unit, time: i64) -> Option<Datum> {
    match is_finite(time) {
        true => calendar::part(unit, time).map(number),
        false if unit.only_grows() => Some(Datum::Float(f64::INFINITY * time.signum() as f64)),
        false => Some(Datum::Null),
    }
}

fn part_of_interval(a: Operands) -> Option<Datum> {
    let interval @ interval::Interval { months, days, micros } = a[1].interval()?;
    Some(number(match a[0].unit()? {
        Unit::Year => ((months / 12).into(), 0),
        Unit::Month => ((months % 12).into(), 0),
        Unit::Day => (days.into(), 0),
        Unit::Hour => (micros / HOUR, 0),
        Unit::Minute => (micros % HOUR / MINUTE, 0),
        Unit::Second => (micros % MINUTE, 6),
        // A whole year has 365¼ days here, and so 5¼ more than its months.
        Unit::Epoch => (
            (interval.length() + i128::from(months / 12) * i128::from(126 * HOUR))
                .try_into()
                .ok()?,
            6,
        ),
        _ => return None,
    }))
}

fn formatted(local: i64, a: Operands) -> Option<Datum> {
    match is_finite(local) {
        true => {
            Some((&*jiff::fmt::strtime::format(a[1].text()?, calendar::civil(local)?).ok()?).into())
        }
        false => Some(Datum::Null),
    }
}

/// Its first steps are taken one by one, since months differ. Any further ones are counted at their pace.
fn series(a: Operands, zone: &TimeZone) -> Option<Datum> {
    const MOST_STEPS: usize = 4096;
    let (first, last, step) = (finite(a[0].micros())?, finite(a[1].micros())?, a[2].interval()?);
    let sign = Some(step.length().signum()).filter(|sign| *sign != 0)?;
    let times = std::iter::successors(Some(first), |&time| calendar::add(time, step, zone));
    let within = |time: &i64| (i128::from(last) - i128::from(*time)) * sign >= 0;
    let times: Vec<_> = times.take_while(within).take(MOST_STEPS).collect();
    if times.len() < MOST_STEPS {
        return Some(Datum::all_rows(times.into_iter().map(Datum::Micros).collect()));
    }
    let pace = (times[MOST_STEPS - 1] as f64 - first as f64) / (MOST_STEPS - 1) as f64;
    let count = ((last as f64 - first as f64) / pace).floor() + 1.0;
    Some(super::arrays::spread(count, |steps| {
        Datum::Micros(first.saturating_add((steps * pace) as i64))
    }))
}
