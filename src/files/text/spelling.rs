//! The ways in which a value of each type can be spelt.

use anyhow::{Result, bail};

use super::epoch::Count;
use super::number::{without_groups, without_unit, without_zero_fraction};
use super::time::{FIRST_YEAR, to_iso};
use crate::files::options::{DateOrder, Decimal, FileOptions};
use crate::files::records::Field;
use crate::types::{ColumnType, Value};

/// What stands for NULL among numbers, times and truth values.
const MISSING: [&str; 9] = ["", "\\N", "NA", "N/A", "#N/A", "NULL", "None", "-", "?"];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Spelling {
    pub kind: ColumnType,
    style: Style,
    /// The type was not given. Much that could be read is then meant as text: a code with leading
    /// zeros, or "no" for Norway.
    strict: bool,
    is_mark_given: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Style {
    /// As PostgreSQL writes it.
    Plain,
    /// With this decimal mark, and perhaps with its thousands parted.
    Number(Decimal),
    /// With the earliest year that two digits stand for.
    Time(DateOrder, u16),
    /// A number that stands for a time. Only a type that was given is read so.
    Count(Count),
}

/// Every way to read a field but as text, the likeliest first.
fn spellings(first_year: u16) -> impl Iterator<Item = Spelling> {
    use ColumnType::{Bool, Date, Float, Int, Timestamp};
    let numbers = [Style::Plain, Style::Number(Decimal::Point), Style::Number(Decimal::Comma)];
    let time = |order| Style::Time(order, first_year);
    let times = [Style::Plain, time(DateOrder::Dmy), time(DateOrder::Mdy), time(DateOrder::Ymd)];
    let numbers = numbers.into_iter().flat_map(|style| [(Int, style), (Float, style)]);
    let times = times.into_iter().chain(Count::ALL.map(Style::Count));
    let times = times.flat_map(|style| [(Date, style), (Timestamp, style)]);
    numbers.chain([(Bool, Style::Plain)]).chain(times).map(|(kind, style)| Spelling {
        kind,
        style,
        ..Spelling::TEXT
    })
}

/// Whether a field is a number or a time, and so is no column's name.
pub fn is_data(field: &str) -> bool {
    field.contains(|c: char| c.is_ascii_digit())
        && spellings(FIRST_YEAR).any(|spelling| spelling.parse(field.trim()).is_some())
}

pub fn is_missing(field: &str) -> bool {
    MISSING.iter().any(|word| field.trim().eq_ignore_ascii_case(word))
}

/// Reads a value that has no others beside it to show how it is spelt.
pub fn read_alone(field: &str, kind: ColumnType) -> Result<Value> {
    let spellings = Spelling::all_of(kind, &FileOptions::default());
    let spellings = spellings.into_iter().filter(|spelling| spelling.count().is_none());
    let mut readings = spellings.filter_map(|spelling| spelling.parse(field.trim()));
    match (kind.parse(field), readings.next()) {
        (Err(_), Some(value)) if readings.all(|other| other == value) => Ok(value),
        (Err(_), Some(_)) => {
            bail!("{field:?} can be read in two ways; write it as PostgreSQL would")
        }
        (plain, _) => Ok(plain?),
    }
}

impl Spelling {
    pub const TEXT: Self =
        Self { kind: ColumnType::Text, style: Style::Plain, strict: true, is_mark_given: false };
    pub const UNKNOWN: Self = Self { kind: ColumnType::Unknown, ..Self::TEXT };

    /// Those of a `given` type, or of any but text if that is unknown, the likeliest first.
    pub fn all_of(given: ColumnType, options: &FileOptions) -> Vec<Self> {
        let strict = given == ColumnType::Unknown;
        let all = spellings(options.first_year.unwrap_or(FIRST_YEAR));
        let allowed = all.filter(|it| it.is_allowed_by(options) && (strict || it.kind == given));
        allowed
            .map(|spelling| Self { strict, is_mark_given: options.decimal.is_some(), ..spelling })
            .collect()
    }

    pub fn has_decimal_comma(self) -> bool {
        self.kind == ColumnType::Float && self.style == Style::Number(Decimal::Comma)
    }

    pub fn count(self) -> Option<Count> {
        if let Style::Count(count) = self.style { Some(count) } else { None }
    }

    pub fn is_plain(self) -> bool {
        self.style == Style::Plain
    }

    pub fn has_style_of(self, other: Self) -> bool {
        self.style == other.style
    }

    /// `None` if the field is not so spelt.
    pub fn read(self, field: &Field) -> Option<Value> {
        match (field, self.kind) {
            _ if field.is_null() => Some(Value::Null),
            (_, ColumnType::Text) => Some(Value::Text(field.text().as_ref().into())),
            (Field::Value(value), kind) if self.count().is_none() => {
                let as_given = || kind.try_parse(&field.text()).filter(|_| !self.strict);
                value.clone().stored_as(kind).ok().or_else(as_given)
            }
            _ => {
                let text = field.text();
                self.parse(text.trim()).or_else(|| is_missing(&text).then_some(Value::Null))
            }
        }
    }

    fn parse(self, word: &str) -> Option<Value> {
        let may_have_unit = !self.strict && self.kind.is_number();
        self.parse_bare(word)
            .or_else(|| self.parse_bare(&may_have_unit.then(|| without_unit(word))??))
    }

    fn parse_bare(self, word: &str) -> Option<Value> {
        let has_leading_zero = || self.strict && matches!(word.as_bytes(), [b'0', b'0'..=b'9', ..]);
        match (self.style, self.kind) {
            (_, ColumnType::Unknown) => None,
            (_, ColumnType::Int | ColumnType::Float) if has_leading_zero() => None,
            (Style::Plain, _) if self.strict && !self.is_plausible(word) => None,
            (Style::Plain, kind) => kind.try_parse(word),
            (Style::Number(mark), ColumnType::Int) if !self.strict => {
                let number = without_groups(word, mark)?;
                self.kind.try_parse(without_zero_fraction(&number, self.is_mark_given))
            }
            (Style::Number(mark), kind) => kind.try_parse(&without_groups(word, mark)?),
            (Style::Count(_), _) if self.strict => None,
            (Style::Count(count), kind) => kind.try_parse(&count.to_iso(word)?),
            (Style::Time(..), ColumnType::Date) if self.strict && word.contains(':') => None,
            (Style::Time(order, first_year), kind) => Self { style: Style::Plain, ..self }
                .parse(word)
                .or_else(|| kind.try_parse(&to_iso(word, order, first_year)?)),
        }
    }

    fn is_plausible(self, word: &str) -> bool {
        let (bytes, infinite) =
            (word.as_bytes(), || word.trim_start_matches('-').eq_ignore_ascii_case("infinity"));
        match self.kind {
            ColumnType::Bool => {
                ["true", "false"].iter().any(|known| word.eq_ignore_ascii_case(known))
                    || matches!(word, "t" | "f")
            }
            ColumnType::Date => (bytes.len() == 10 && bytes[4] == b'-') || infinite(),
            ColumnType::Timestamp => bytes.get(4) == Some(&b'-') || infinite(),
            _ => true,
        }
    }

    fn is_allowed_by(self, options: &FileOptions) -> bool {
        match self.style {
            Style::Plain => {
                self.kind != ColumnType::Float || options.decimal != Some(Decimal::Comma)
            }
            Style::Number(mark) => options.decimal.is_none_or(|given| given == mark),
            Style::Count(_) => true,
            Style::Time(order, _) => {
                options.date_order.map_or(order != DateOrder::Ymd, |given| given == order)
            }
        }
    }
}
