//! Column types and their values, read and converted as PostgreSQL does.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::str::FromStr;

use jiff::SignedDuration;
use jiff::civil::DateTime;
use jiff::fmt::temporal::Pieces;
use jiff::tz::Offset;
use serde::{Deserialize, Serialize};
use smol_str::{SmolStr, ToSmolStr};

use super::key::{Key, float_of_rank};
use crate::error::{Error, Result};

pub const MICROS_PER_DAY: i64 = 86_400_000_000;

/// Times are counted from here as civil times: jiff's instants end short of the much-used 9999-12-31.
const EPOCH: DateTime = jiff::civil::datetime(1970, 1, 1, 0, 0, 0, 0);

/// The type of a column.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum ColumnType {
    /// A signed 64-bit integer.
    Int,
    /// A 64-bit float. Minus zero equals zero, and NaN sorts above infinity.
    Float,
    /// UTF-8 text, ordered by its bytes.
    Text,
    /// False or true.
    Bool,
    /// A calendar day.
    Date,
    /// An instant, to the microsecond. One written without an offset is in UTC.
    Timestamp,
    /// Not known yet: the column has held only NULL. It takes the type of the first value inserted.
    Unknown,
}

impl ColumnType {
    pub(crate) fn is_number(self) -> bool {
        matches!(self, Self::Int | Self::Float)
    }

    pub(crate) fn is_time(self) -> bool {
        matches!(self, Self::Date | Self::Timestamp)
    }

    /// Whether the values between two keys are evenly spaced, and so can be counted.
    pub(crate) fn is_discrete(self) -> bool {
        !matches!(self, Self::Float | Self::Text)
    }

    /// Whether `key` lies at a finite distance from other values, as interpolation needs.
    pub(crate) fn is_finite(self, key: &Key) -> bool {
        match key.value(self) {
            Value::Float(x) => x.is_finite(),
            Value::Date(n) | Value::Timestamp(n) => n != i64::MIN && n != i64::MAX,
            _ => true,
        }
    }

    /// Whether SQL can compare values of the two types.
    pub(crate) fn compares_with(self, other: Self) -> bool {
        self == other
            || (self.is_number() && other.is_number())
            || (self.is_time() && other.is_time())
            || self == Self::Unknown
            || other == Self::Unknown
    }

    /// Reads `text` as a value of this type.
    pub fn parse(self, text: &str) -> Result<Value> {
        self.try_parse(text)
            .ok_or_else(|| Error::invalid(format!("cannot read {text:?} as {self}")))
    }

    pub(crate) fn try_parse(self, text: &str) -> Option<Value> {
        let word = text.trim_ascii();
        match self {
            Self::Int => word.parse().ok().map(Value::Int),
            Self::Float => parse_float(word).map(Value::Float),
            Self::Text | Self::Unknown => Some(Value::Text(text.into())),
            Self::Bool => parse_bool(word).map(Value::Bool),
            Self::Date => parse_time(word, false).map(|micros| Value::Date(day_of(micros))),
            Self::Timestamp => parse_time(word, true).map(Value::Timestamp),
        }
    }
}

impl fmt::Display for ColumnType {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(match self {
            Self::Int => "int",
            Self::Float => "float",
            Self::Text => "text",
            Self::Bool => "bool",
            Self::Date => "date",
            Self::Timestamp => "timestamp",
            Self::Unknown => "unknown",
        })
    }
}

impl FromStr for ColumnType {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        [Self::Int, Self::Float, Self::Text, Self::Bool, Self::Date, Self::Timestamp]
            .into_iter()
            .find(|kind| name.eq_ignore_ascii_case(&kind.to_string()))
            .ok_or_else(|| {
                Error::invalid(format!(
                    "no type {name:?}; the types are int, float, text, bool, date and timestamp"
                ))
            })
    }
}

/// One value of a row, or a literal of a query.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Value {
    /// SQL's NULL.
    Null,
    /// An integer.
    Int(i64),
    /// A float.
    Float(f64),
    /// Text.
    Text(SmolStr),
    /// A truth value.
    Bool(bool),
    /// Days since 1970-01-01. The two extremes stand for minus and plus infinity.
    Date(i64),
    /// Microseconds since 1970-01-01 00:00 UTC. The two extremes stand for the infinities.
    Timestamp(i64),
}

impl Value {
    pub(crate) fn kind(&self) -> ColumnType {
        match self {
            Self::Null => ColumnType::Unknown,
            Self::Int(_) => ColumnType::Int,
            Self::Float(_) => ColumnType::Float,
            Self::Text(_) => ColumnType::Text,
            Self::Bool(_) => ColumnType::Bool,
            Self::Date(_) => ColumnType::Date,
            Self::Timestamp(_) => ColumnType::Timestamp,
        }
    }

    pub(crate) fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    /// SQL's `CAST`.
    pub(crate) fn cast(self, to: ColumnType) -> Result<Self> {
        use ColumnType as To;
        Ok(match (self, to) {
            (value, _) if value.is_null() || value.kind() == to => value,
            (Self::Text(text), _) => to.parse(&text)?,
            (value, To::Text) => Self::Text(value.to_smolstr()),
            (Self::Int(n), To::Float) => Self::Float(n as f64),
            (Self::Int(n), To::Bool) => Self::Bool(n != 0),
            (Self::Bool(truth), To::Int) => Self::Int(truth.into()),
            (Self::Float(x), To::Int) if (i64::MIN as f64..i64::MAX as f64).contains(&x) => {
                Self::Int(x.round_ties_even() as i64)
            }
            (Self::Date(day), To::Timestamp) => Self::Timestamp(day.saturating_mul(MICROS_PER_DAY)),
            (Self::Timestamp(micros), To::Date) => Self::Date(day_of(micros)),
            (value, _) => return Err(value.mismatch(to)),
        })
    }

    /// The value as a column of type `to` holds it. Unlike a cast, this never loses anything.
    pub(crate) fn stored_as(self, to: ColumnType) -> Result<Self> {
        match (self.kind(), to) {
            (from, _) if from == to => Ok(self),
            (ColumnType::Unknown | ColumnType::Text, _)
            | (ColumnType::Int, ColumnType::Float)
            | (ColumnType::Date, ColumnType::Timestamp) => self.cast(to),
            _ => Err(self.mismatch(to)),
        }
    }

    pub(crate) fn mismatch(&self, wanted: ColumnType) -> Error {
        Error::invalid(format!("cannot read the {} {self} as {wanted}", self.kind()))
    }

    /// SQL's comparison: `None` if either side is NULL, or if the types do not compare.
    pub(crate) fn compare(&self, other: &Self) -> Option<Ordering> {
        if self.kind() == other.kind() {
            return Some(Key::of(self)?.cmp(&Key::of(other)?));
        }
        let common = match (self.kind(), other.kind()) {
            (a, b) if a.is_number() && b.is_number() => ColumnType::Float,
            (a, b) if a.is_time() && b.is_time() => ColumnType::Timestamp,
            _ => return None,
        };
        self.clone().cast(common).ok()?.compare(&other.clone().cast(common).ok()?)
    }

    fn identity(&self) -> (ColumnType, Option<Key>) {
        (self.kind(), Key::of(self))
    }
}

impl Key {
    /// `None` for NULL.
    pub fn of(value: &Value) -> Option<Self> {
        Some(match *value {
            Value::Null => return None,
            Value::Int(n) | Value::Date(n) | Value::Timestamp(n) => Self::Ordinal(n),
            Value::Float(x) => Self::float(x),
            Value::Text(ref text) => Self::Text(text.clone()),
            Value::Bool(truth) => Self::Ordinal(truth.into()),
        })
    }

    /// The value that this key stands for in a column of type `kind`. `End` gives NULL.
    #[inline(always)]
    pub fn value(&self, kind: ColumnType) -> Value {
        match (self, kind) {
            (Self::End, _) => Value::Null,
            (Self::Text(text), _) => Value::Text(text.clone()),
            (&Self::Ordinal(n), ColumnType::Float) => Value::Float(float_of_rank(n)),
            (&Self::Ordinal(n), ColumnType::Bool) => Value::Bool(n > 0),
            (&Self::Ordinal(n), ColumnType::Date) => Value::Date(n),
            (&Self::Ordinal(n), ColumnType::Timestamp) => Value::Timestamp(n),
            (&Self::Ordinal(n), _) => Value::Int(n),
        }
    }
}

impl PartialEq for Value {
    fn eq(&self, other: &Self) -> bool {
        self.identity() == other.identity()
    }
}

impl Eq for Value {}

impl PartialOrd for Value {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// Orders by type and then by value. This is for sorting, and is not SQL's comparison.
impl Ord for Value {
    fn cmp(&self, other: &Self) -> Ordering {
        self.identity().cmp(&other.identity())
    }
}

impl Hash for Value {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.identity().hash(state);
    }
}

/// Writes the text that [`ColumnType::parse`] reads back.
impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let time = |f: &mut fmt::Formatter, micros: i64, format| match EPOCH
            .checked_add(SignedDuration::from_micros(micros))
        {
            Ok(civil) => write!(f, "{}", civil.strftime(format)),
            Err(_) => f.write_str(if micros < 0 { "-infinity" } else { "infinity" }),
        };
        match *self {
            Self::Null => f.write_str("NULL"),
            Self::Int(n) => write!(f, "{n}"),
            Self::Float(x) if x.is_infinite() => {
                f.write_str(if x < 0.0 { "-Infinity" } else { "Infinity" })
            }
            Self::Float(x) if x != 0.0 && !(1e-5..1e15).contains(&x.abs()) => write!(f, "{x:e}"),
            Self::Float(x) => write!(f, "{x}"),
            Self::Text(ref text) => f.write_str(text),
            Self::Bool(truth) => write!(f, "{truth}"),
            Self::Date(day) => time(f, day.saturating_mul(MICROS_PER_DAY), "%Y-%m-%d"),
            Self::Timestamp(micros) => time(f, micros, "%Y-%m-%d %H:%M:%S%.f"),
        }
    }
}

fn day_of(micros: i64) -> i64 {
    match micros {
        i64::MIN | i64::MAX => micros,
        _ => micros.div_euclid(MICROS_PER_DAY),
    }
}

fn parse_float(word: &str) -> Option<f64> {
    // Rust rounds `1e999` to infinity, which would turn a code such as that into a number.
    let overflows = |x: &f64| x.is_infinite() && word.ends_with(|c: char| c.is_ascii_digit());
    word.parse().ok().filter(|x| !overflows(x))
}

fn parse_bool(word: &str) -> Option<bool> {
    let among = |words: [&str; 6]| words.iter().any(|known| word.eq_ignore_ascii_case(known));
    if among(["true", "t", "yes", "y", "on", "1"]) {
        Some(true)
    } else {
        among(["false", "f", "no", "n", "off", "0"]).then_some(false)
    }
}

/// Microseconds since 1970 of an ISO 8601 date, with or without a time. A date keeps the day that
/// was written, so its offset is not applied.
fn parse_time(word: &str, apply_offset: bool) -> Option<i64> {
    if word.eq_ignore_ascii_case("infinity") {
        return Some(i64::MAX);
    }
    if word.eq_ignore_ascii_case("-infinity") {
        return Some(i64::MIN);
    }
    let pieces = Pieces::parse(word).ok()?;
    let civil = pieces.date().to_datetime(pieces.time().unwrap_or_default());
    let offset = pieces.to_numeric_offset().filter(|_| apply_offset).unwrap_or(Offset::UTC);
    let local = civil.duration_since(EPOCH).as_micros();
    i64::try_from(local - i128::from(offset.seconds()) * 1_000_000).ok()
}

#[cfg(test)]
mod tests {
    use super::ColumnType::*;

    #[test]
    fn values_print_as_they_read() {
        for (kind, text) in [
            (Int, "-9223372036854775808"),
            (Float, "0.1"),
            (Float, "1e300"),
            (Float, "-Infinity"),
            (Float, "NaN"),
            (Bool, "true"),
            (Date, "1969-12-31"),
            (Date, "9999-12-31"),
            (Date, "infinity"),
            (Timestamp, "2024-02-29 23:59:59.25"),
            (Timestamp, "-infinity"),
        ] {
            assert_eq!(kind.parse(text).unwrap().to_string(), text);
        }
    }

    #[test]
    fn an_offset_moves_a_timestamp_but_not_a_date() {
        let late = "2024-01-01T23:30:00-02:00";
        assert_eq!(Timestamp.parse(late).unwrap().to_string(), "2024-01-02 01:30:00");
        assert_eq!(Date.parse(late).unwrap().to_string(), "2024-01-01");
    }

    #[test]
    fn unreadable_text_is_named() {
        for (kind, text) in [(Int, "2.5"), (Float, "1e999"), (Date, "2023-02-29"), (Bool, "2")] {
            let message = kind.parse(text).unwrap_err().to_string();
            assert_eq!(message, format!("cannot read {text:?} as {kind}"));
        }
    }
}
