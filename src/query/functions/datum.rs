//! The values of expressions.

use std::cmp::Ordering;
use std::rc::Rc;

use itertools::Itertools;
use jiff::tz::TimeZone;
use rust_decimal::Decimal;
use smol_str::{SmolStr, ToSmolStr, format_smolstr};

use super::calendar::Unit;
use super::decimal;
use super::interval::Interval;
use super::like::Pattern;
use super::regex::Regex;
use super::types::Type;
use crate::types::{Key, MICROS_PER_DAY, Value, is_abridged};

/// Its expression's [`Type`] says how to take it: a `numeric` may be here as an integer or a float.
#[derive(Debug, Clone)]
pub enum Datum {
    Null,
    /// PostgreSQL would raise an error, or histune cannot tell the value.
    Failed,
    Bool(bool),
    Int(i64),
    Decimal(Decimal),
    Float(f64),
    Text(SmolStr),
    /// Days since 1970.
    Date(i64),
    /// Since 1970, or since midnight.
    Micros(i64),
    Interval(Interval),
    /// As it is written.
    Json(SmolStr),
    Array(Rc<[Datum]>),
    /// How many rows a function returns, and some or all of them.
    Rows(f64, Rc<Vec<Datum>>),
    Type(Type),
    Unit(Unit),
    Zone(TimeZone),
    Like(Rc<Pattern>),
    Regex(Rc<Regex>),
}

macro_rules! wrapped {
    ($($variant:ident($inner:ty) by $getter:ident),*) => {$(
        impl From<$inner> for Datum {
            fn from(inner: $inner) -> Self {
                Self::$variant(inner)
            }
        }

        impl Datum {
            pub fn $getter(&self) -> Option<$inner> {
                if let Self::$variant(inner) = self { Some(*inner) } else { None }
            }
        }
    )*};
}

wrapped!(Bool(bool) by truth, Int(i64) by int, Interval(Interval) by interval, Unit(Unit) by unit);

impl From<&str> for Datum {
    fn from(text: &str) -> Self {
        Self::Text(text.into())
    }
}

impl From<Value> for Datum {
    #[inline(always)]
    fn from(value: Value) -> Self {
        match value {
            Value::Null => Self::Null,
            Value::Int(n) => Self::Int(n),
            Value::Float(x) => Self::Float(x),
            Value::Text(text) => Self::Text(text),
            Value::Bool(truth) => Self::Bool(truth),
            Value::Date(day) => Self::Date(day),
            Value::Timestamp(micros) => Self::Micros(micros),
        }
    }
}

impl Datum {
    /// A `numeric`: a decimal if it is short enough, and else a float.
    pub fn number(digits: &str) -> Option<Self> {
        let rough = || crate::types::ColumnType::Float.try_parse(digits).map(Self::from);
        decimal::parse(digits).map(Self::Decimal).or_else(rough)
    }

    /// Takes another's value. A small one is copied by its parts, since a processor stalls on reading
    /// as a whole what it has just written in parts.
    #[inline(always)]
    pub fn set(&mut self, other: Self) {
        match (self, other) {
            (Self::Bool(own), Self::Bool(new)) => *own = new,
            (Self::Float(own), Self::Float(new)) => *own = new,
            (Self::Int(own), Self::Int(new))
            | (Self::Date(own), Self::Date(new))
            | (Self::Micros(own), Self::Micros(new)) => *own = new,
            (own, new) => *own = new,
        }
    }

    pub fn all_rows(rows: Vec<Self>) -> Self {
        Self::Rows(rows.len() as f64, rows.into())
    }

    pub fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    pub fn float(&self) -> Option<f64> {
        match *self {
            Self::Float(x) => Some(x),
            Self::Int(n) => Some(n as f64),
            Self::Decimal(exact) => Some(decimal::to_float(exact)),
            _ => None,
        }
    }

    /// `None` also for a float that no short decimal gives.
    pub fn decimal(&self) -> Option<Decimal> {
        match *self {
            Self::Float(x) => decimal::of_float(x),
            Self::Int(n) => Some(n.into()),
            Self::Decimal(exact) => Some(exact),
            _ => None,
        }
    }

    /// `None` also for a value of which a part was left out.
    pub fn text(&self) -> Option<&str> {
        if let Self::Text(text) = self {
            Some(text.as_str()).filter(|it| !it.starts_with('\0'))
        } else {
            None
        }
    }

    pub fn json(&self) -> Option<&str> {
        if let Self::Json(text) | Self::Text(text) = self { Some(text) } else { None }
    }

    pub fn day(&self) -> Option<i64> {
        if let Self::Date(day) = *self { Some(day) } else { None }
    }

    pub fn micros(&self) -> Option<i64> {
        match *self {
            Self::Micros(micros) => Some(micros),
            Self::Date(day) => Some(day.saturating_mul(MICROS_PER_DAY)),
            _ => None,
        }
    }

    pub fn elements(&self) -> Option<&[Self]> {
        if let Self::Array(elements) = self { Some(elements) } else { None }
    }

    pub fn zone(&self) -> Option<&TimeZone> {
        if let Self::Zone(zone) = self { Some(zone) } else { None }
    }

    /// SQL's comparison. Documents are only equal or not.
    #[inline]
    pub fn compare(&self, other: &Self) -> Option<Ordering> {
        use Datum::*;
        match (self, other) {
            (Int(a), Int(b)) | (Date(a), Date(b)) | (Micros(a), Micros(b)) => Some(a.cmp(b)),
            (Text(_), Text(_)) => Some(self.text()?.cmp(other.text()?)),
            _ => self.compare_otherwise(other),
        }
    }

    fn compare_otherwise(&self, other: &Self) -> Option<Ordering> {
        use Datum::*;
        Some(match (self, other) {
            (Float(_), _) | (_, Float(_)) => {
                Key::float(self.float()?).cmp(&Key::float(other.float()?))
            }
            (Decimal(_) | Int(_), _) => self.decimal()?.cmp(&other.decimal()?),
            (Date(_) | Micros(_), _) => self.micros()?.cmp(&other.micros()?),
            (Bool(a), Bool(b)) => a.cmp(b),
            (Interval(a), Interval(b)) => a.length().cmp(&b.length()),
            (Array(ours), Array(theirs)) => {
                for (a, b) in ours.iter().zip(&**theirs) {
                    let order = if a.is_null() || b.is_null() {
                        a.is_null().cmp(&b.is_null())
                    } else {
                        a.compare(b)?
                    };
                    if order.is_ne() {
                        return Some(order);
                    }
                }
                ours.len().cmp(&theirs.len())
            }
            _ => canonical(self.json()?)?.cmp(&canonical(other.json()?)?),
        })
    }

    /// As a column of that type would hold it.
    pub fn value(&self, kind: Type) -> Option<Value> {
        Some(match kind {
            _ if self.is_null() => Value::Null,
            Type::Bool => Value::Bool(self.truth()?),
            Type::Int => Value::Int(self.int()?),
            Type::Numeric | Type::Float => Value::Float(self.float()?),
            Type::Date => Value::Date(self.day()?),
            Type::Timestamp | Type::Instant => Value::Timestamp(self.micros()?),
            _ => Value::Text(self.spelt(kind)?),
        })
    }

    /// Text from which a cast to its type gives it back.
    pub fn spelt(&self, kind: Type) -> Option<SmolStr> {
        Some(match (self, kind) {
            (Self::Text(text) | Self::Json(text), _) => text.clone(),
            (Self::Decimal(exact), _) => exact.to_smolstr(),
            (Self::Interval(interval), _) => interval.to_smolstr(),
            (&Self::Micros(micros), Type::Time) => {
                format_smolstr!(
                    "{}:{}:{}",
                    micros / 3_600_000_000,
                    micros / 60_000_000 % 60,
                    (micros % 60_000_000) as f64 / 1e6
                )
            }
            (Self::Array(elements), Type::Array(kind)) => {
                let quoted = |element: &Self| match element {
                    Self::Null => Some("NULL".to_owned()),
                    _ => Some(format!(
                        "\"{}\"",
                        element.spelt(*kind)?.replace('\\', r"\\").replace('"', "\\\"")
                    )),
                };
                let elements: Vec<_> = elements.iter().map(quoted).collect::<Option<_>>()?;
                format_smolstr!("{{{}}}", elements.iter().format(","))
            }
            _ if kind.is_plain() && kind != Type::Text => self.value(kind)?.to_smolstr(),
            _ => return None,
        })
    }
}

/// One spelling for all documents that are equal.
fn canonical(document: &str) -> Option<String> {
    fn tidy(value: &mut serde_json::Value) {
        match value {
            serde_json::Value::Number(_) => *value = value.as_f64().into(),
            serde_json::Value::Array(items) => items.iter_mut().for_each(tidy),
            serde_json::Value::Object(members) => members.values_mut().for_each(tidy),
            _ => {}
        }
    }
    let mut value = serde_json::from_str(document).ok().filter(|_| !is_abridged(document))?;
    tidy(&mut value);
    Some(value.to_string())
}
