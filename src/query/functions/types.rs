//! The types of expressions, which are finer than those of columns.

use crate::types::{Column, ColumnType};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Type {
    /// That of NULL, which fits anywhere.
    Unknown,
    Bool,
    Int,
    /// Decimal, and exact.
    Numeric,
    /// Binary, as `double precision` is.
    Float,
    Text,
    Date,
    Time,
    /// A time on a calendar and a clock, with no zone.
    Timestamp,
    /// A `timestamptz`.
    Instant,
    Interval,
    Json,
    Array(&'static Type),

    // The rest are only those of parameters.
    /// The one type that all such arguments of a call can take.
    Any,
    /// A value that is turned into text.
    Printed,
    /// Text that names a part of a time, a zone, a format of `to_char`, or a pattern.
    Unit,
    Zone,
    Format,
    Like {
        ignore_case: bool,
    },
    Regex {
        ignore_case: bool,
    },
}

/// The types of values, each under its name in PostgreSQL's catalog.
static NAMES: [(&str, Type); 12] = [
    ("bool", Type::Bool),
    ("int8", Type::Int),
    ("numeric", Type::Numeric),
    ("float8", Type::Float),
    ("text", Type::Text),
    ("date", Type::Date),
    ("time", Type::Time),
    ("timestamp", Type::Timestamp),
    ("timestamptz", Type::Instant),
    ("interval", Type::Interval),
    ("jsonb", Type::Json),
    ("unknown", Type::Unknown),
];

impl Type {
    pub fn named(name: &str) -> Option<Self> {
        let plain = |name| NAMES.iter().find(|(known, _)| *known == name).map(|(_, kind)| *kind);
        name.strip_suffix("[]").map_or_else(|| plain(name), |element| plain(element)?.array())
    }

    pub fn name(self) -> String {
        match self {
            Self::Array(element) => element.name() + "[]",
            _ => NAMES.iter().find(|(_, kind)| *kind == self).map_or("text", |it| it.0).to_owned(),
        }
    }

    /// An array of such values. It has one dimension.
    pub fn array(self) -> Option<Self> {
        NAMES.iter().find(|(_, kind)| *kind == self).map(|(_, kind)| Self::Array(kind))
    }

    /// What a cast to a column's type gives.
    pub fn of_kind(kind: ColumnType) -> Self {
        match kind {
            ColumnType::Int => Self::Int,
            ColumnType::Float => Self::Float,
            ColumnType::Text => Self::Text,
            ColumnType::Bool => Self::Bool,
            ColumnType::Date => Self::Date,
            ColumnType::Timestamp => Self::Instant,
            ColumnType::Unknown => Self::Unknown,
        }
    }

    /// Unless a column says otherwise, its fractions are the decimals that they were written as.
    pub fn of_column(column: &Column) -> Self {
        let stated = (!column.sql_type.is_empty()).then(|| Self::named(&column.sql_type));
        match stated.flatten().filter(|stated| stated.held_as() == column.kind) {
            None if column.kind == ColumnType::Float => Self::Numeric,
            stated => stated.unwrap_or(Self::of_kind(column.kind)),
        }
    }

    /// The type of a column that holds such values.
    pub fn held_as(self) -> ColumnType {
        match self {
            Self::Unknown => ColumnType::Unknown,
            Self::Bool => ColumnType::Bool,
            Self::Int => ColumnType::Int,
            Self::Numeric | Self::Float => ColumnType::Float,
            Self::Date => ColumnType::Date,
            Self::Timestamp | Self::Instant => ColumnType::Timestamp,
            _ => ColumnType::Text,
        }
    }

    pub fn column(self, name: &str) -> Column {
        let plain = Column::new(name, self.held_as());
        if Self::of_column(&plain) == self { plain } else { plain.with_sql_type(self.name()) }
    }

    /// Whether its values are ordered as the keys of such a column are.
    pub fn is_plain(self) -> bool {
        self == Self::Text || self.held_as() != ColumnType::Text
    }

    /// What it costs to take a value of this type for one of another, if SQL does that unasked.
    pub fn coercion_cost(self, to: Self) -> Option<u32> {
        use Type::*;
        match (self, to) {
            _ if self == to => Some(0),
            (Unknown, _) | (Text, Printed | Unit | Zone | Format | Like { .. } | Regex { .. }) => {
                Some(0)
            }
            (Int, Numeric | Float) | (Numeric, Float) => Some(1),
            (Date, Timestamp | Instant) | (Timestamp, Instant) => Some(1),
            // A file does not say that its text is JSON, or an array.
            (Text, Json | Array(_)) => Some(1),
            (Int | Float | Date | Timestamp, Printed) => Some(2),
            // A constant is bound without its zone, and may be checked again.
            (Instant, Timestamp) => Some(8),
            (Array(from), Array(to)) => from.coercion_cost(*to),
            _ => None,
        }
    }

    /// The type that values of both can take.
    pub fn common(self, other: Self) -> Option<Self> {
        let ways = [(self.coercion_cost(other), other), (other.coercion_cost(self), self)];
        ways.into_iter().filter(|way| way.0.is_some()).min_by_key(|way| way.0).map(|way| way.1)
    }
}
