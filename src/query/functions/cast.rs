//! Conversions between types, with times in UTC.

use std::rc::Rc;

use smol_str::{SmolStr, ToSmolStr, format_smolstr};

use super::calendar::{self, Unit, is_finite};
use super::datum::Datum;
use super::decimal::shortened;
use super::function::{Function, scalar};
use super::like::Pattern;
use super::regex::Regex;
use super::types::Type::{self, *};
use super::{json, numbers, spelling};
use crate::types::{MICROS_PER_DAY, is_abridged};

/// Of a value, its type and the one that it is to have.
const CAST: Function = scalar("", &[], Any, |a| match (&a[1], &a[2]) {
    (Datum::Type(from), Datum::Type(to)) => cast(&a[0], *from, *to),
    _ => None,
});

pub fn cast_between(from: Type, to: Type) -> &'static Function {
    match to {
        _ if keeps_order(from, to) => &const { CAST.monotone() },
        Bool | Int | Float | Numeric | Printed if from == Text => &CAST,
        _ => &const { CAST.costly() },
    }
}

fn keeps_order(from: Type, to: Type) -> bool {
    matches!(
        (from, to),
        (Int | Numeric | Float, Int | Numeric | Float)
            | (Date | Timestamp | Instant, Date | Timestamp | Instant)
    )
}

/// A column does not keep the scale of a `numeric`, nor the offset of an instant, which their text would show.
pub fn can_cast(from: Type, to: Type) -> bool {
    match (from, to) {
        (Array(from), Array(to)) => can_cast(*from, *to),
        (Unknown | Text, _) | (Bool, Int) | (Int, Bool) | (Timestamp | Instant, Time) => true,
        (Bool | Int | Float | Date | Timestamp | Json, Text)
        | (Json, Bool | Int | Numeric | Float) => true,
        _ => from == to || keeps_order(from, to),
    }
}

pub fn cast(value: &Datum, from: Type, to: Type) -> Option<Datum> {
    Some(match (value, from, to) {
        (Datum::Null, ..) => Datum::Null,
        (Datum::Array(elements), Array(from), Array(to)) => {
            Datum::Array(elements.iter().map(|it| cast(it, *from, *to)).collect::<Option<_>>()?)
        }
        (_, Json, Json) => value.clone(),
        (_, Json, Text) => value.json().filter(|document| !is_abridged(document))?.into(),
        (_, Json, Bool) => value.json()?.parse::<bool>().ok()?.into(),
        (_, Json, _) => cast(&Datum::number(value.json()?)?, Numeric, to)?,
        (Datum::Text(_), ..) => parse(value.text()?, to)?,
        (_, Float, Text | Printed) => Datum::Text(float_text(value.float()?)),
        (_, _, Text | Printed) => Datum::Text(value.spelt(from)?),
        (_, Bool, Int) => Datum::Int(value.truth()?.into()),
        (_, Int, Bool) => Datum::Bool(value.int()? != 0),
        // A decimal's half is rounded away from zero, and a float's to the even side.
        (_, Numeric, Int) => Datum::Int(numbers::round(value, 0)?.decimal()?.try_into().ok()?),
        (_, Float, Int) => {
            Datum::Int(value.float().filter(|x| x.abs() < i64::MAX as f64)?.round_ties_even() as i64)
        }
        (_, Float, Numeric) => Datum::Float(shortened(value.float()?)),
        (_, _, Float) => Datum::Float(value.float()?),
        (&Datum::Micros(micros), _, Date) if is_finite(micros) => {
            Datum::Date(micros.div_euclid(MICROS_PER_DAY))
        }
        (&Datum::Micros(micros), _, Date) => Datum::Date(micros),
        (_, _, Time) if !is_finite(value.micros()?) => Datum::Null,
        (_, Timestamp | Instant, Time) => Datum::Micros(value.micros()?.rem_euclid(MICROS_PER_DAY)),
        (_, _, Timestamp | Instant) => Datum::Micros(value.micros()?),
        _ => value.clone(),
    })
}

fn parse(text: &str, to: Type) -> Option<Datum> {
    Some(match to {
        Bool | Int | Float => to.held_as().try_parse(text)?.into(),
        Numeric => Datum::number(text.trim_ascii())?,
        Date => cast(&Datum::Micros(spelling::moment(text)?.0), Timestamp, Date)?,
        Timestamp => Datum::Micros(spelling::moment(text)?.0),
        Instant => match spelling::moment(text)? {
            (local, Some(zone)) => Datum::Micros(calendar::to_instant(local, &zone)?),
            (local, None) => Datum::Micros(local),
        },
        Time => Datum::Micros(spelling::time_of_day(text)?),
        Interval => spelling::interval(text)?.into(),
        Json => serde_json::from_str::<serde::de::IgnoredAny>(text)
            .ok()
            .map(|_| Datum::Json(text.into()))?,
        Array(kind) if text.starts_with('[') => Datum::Array(
            json::texts(text)?.iter().map(|it| cast(it, Text, *kind)).collect::<Option<_>>()?,
        ),
        Array(kind) => {
            let elements = spelling::elements(text)?.into_iter();
            Datum::Array(
                elements
                    .map(|it| it.map_or(Some(Datum::Null), |it| parse(&it, *kind)))
                    .collect::<Option<_>>()?,
            )
        }
        Type::Unit => Unit::named(text)?.into(),
        Zone => Datum::Zone(calendar::zone(text)?),
        Format => (&*spelling::time_format(text)?).into(),
        Like { ignore_case } => Datum::Like(Rc::new(Pattern::new(text, ignore_case).ok()?)),
        Type::Regex { ignore_case } => Datum::Regex(Rc::new(Regex::new(text, ignore_case)?)),
        Text | Printed | Any | Unknown => text.into(),
    })
}

/// The shortest digits, with an exponent of two digits or more if the number is small or large.
fn float_text(x: f64) -> SmolStr {
    match format!("{x:e}")
        .split_once('e')
        .and_then(|(digits, power)| Some((digits, power.parse::<i32>().ok()?)))
    {
        Some((digits, power)) if !(-4..15).contains(&power) => {
            format_smolstr!("{digits}e{power:+03}")
        }
        _ => crate::types::Value::Float(x).to_smolstr(),
    }
}
