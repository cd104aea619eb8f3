//! Constants, and casts.

use smol_str::{StrExt, ToSmolStr, format_smolstr};
use sqlparser::ast::{
    self, ArrayElemTypeDef, CharacterLength, DataType, ExactNumberInfo, TimezoneInfo,
};

use crate::query::expr::Expr;
use crate::query::functions::Type;
use crate::query::operator::{Arithmetic, Operator};
use crate::types::Value;

pub fn text(text: impl AsRef<str>) -> Expr {
    Expr::Literal(Value::Text(text.as_ref().into()))
}

pub fn literal(value: &ast::Value) -> Expr {
    use ast::Value as Sql;
    match value {
        Sql::Null => Expr::Literal(Value::Null),
        Sql::Boolean(truth) => Expr::Literal(Value::Bool(*truth)),
        Sql::Number(digits, _) => number(digits),
        Sql::SingleQuotedString(it)
        | Sql::EscapedStringLiteral(it)
        | Sql::UnicodeStringLiteral(it)
        | Sql::NationalStringLiteral(it) => text(it),
        Sql::DollarQuotedString(ast::DollarQuotedString { value, tag: _ }) => text(value),
        Sql::Placeholder(name) => Expr::syntax(&**name, []),
        // Strings of bits, and the spellings of other dialects.
        other => Expr::syntax("?::bit", [text(other.to_string())]),
    }
}

pub fn number(digits: &str) -> Expr {
    let digits = digits.replace_smolstr("_", "");
    let radix = match digits.as_bytes() {
        [b'0', b'x' | b'X', ..] => 16,
        [b'0', b'o' | b'O', ..] => 8,
        [b'0', b'b' | b'B', ..] => 2,
        _ => return digits.parse().map_or(Expr::Decimal(digits), |n| Expr::Literal(Value::Int(n))),
    };
    u128::from_str_radix(&digits[2..], radix)
        .map_or_else(|_| Expr::syntax("?", [text(&digits)]), |n| number(&n.to_string()))
}

/// A sign joins its digits before they are read, since the least integer has no positive twin.
pub fn minus(operand: Expr) -> Expr {
    match operand {
        Expr::Literal(Value::Int(n)) if n != i64::MIN => Expr::Literal(Value::Int(-n)),
        Expr::Decimal(digits) if !digits.starts_with('-') => number(&format_smolstr!("-{digits}")),
        other => Expr::Apply(
            Operator::Arithmetic(Arithmetic::Subtract),
            vec![Expr::Literal(Value::Int(0)), other],
        ),
    }
}

/// A length or a scale is written as the function that it comes to.
pub fn cast(operand: Expr, to: &DataType) -> Expr {
    use DataType as T;
    let opaque = |operand| Expr::syntax(format_smolstr!("?::{to}"), [operand]);
    let Some(kind) = type_of(to) else { return opaque(operand) };
    let int = |n: i64| Expr::Literal(Value::Int(n));
    let cut = |operand: Expr, length: u64| {
        Expr::call("left", [operand.cast_to(kind), int(length as i64)])
    };
    let is_literal = matches!(operand, Expr::Literal(_) | Expr::Decimal(_));
    match to {
        T::Numeric(size) | T::Decimal(size) | T::Dec(size) => match *size {
            ExactNumberInfo::None => operand.cast_to(kind),
            ExactNumberInfo::Precision(_) => Expr::call("round", [operand.cast_to(kind), int(0)]),
            ExactNumberInfo::PrecisionAndScale(_, scale) => {
                Expr::call("round", [operand.cast_to(kind), int(scale)])
            }
        },
        T::Varchar(Some(size)) | T::CharacterVarying(Some(size)) | T::CharVarying(Some(size)) => {
            match *size {
                CharacterLength::IntegerLength { length, unit: _ } => cut(operand, length),
                CharacterLength::Max => operand.cast_to(kind),
            }
        }
        // The blanks that pad a `char(n)` are no part of its value.
        T::Char(size) | T::Character(size) => match *size {
            Some(CharacterLength::IntegerLength { length, unit: _ }) => {
                Expr::call("rtrim", [cut(operand, length)])
            }
            Some(CharacterLength::Max) | None => Expr::call("rtrim", [cut(operand, 1)]),
        },
        T::Custom(_, _)
            if let Expr::Literal(Value::Text(padded)) = &operand
                && to.to_smolstr() == "bpchar" =>
        {
            text(padded.trim_end_matches(' '))
        }
        T::Uuid if is_literal => Expr::call("lower", [operand]),
        // A column of `real` holds the decimals that queries spell, but any other value would lose digits.
        T::Real | T::Float4 | T::Float(ExactNumberInfo::Precision(..=24)) if !is_literal => {
            opaque(operand)
        }
        T::Timestamp(Some(..6), _) | T::Time(Some(..6), _) if !is_whole_seconds(&operand) => {
            opaque(operand)
        }
        _ => operand.cast_to(kind),
    }
}

fn is_whole_seconds(operand: &Expr) -> bool {
    matches!(operand, Expr::Literal(Value::Text(text)) if !text.contains('.') && text.starts_with(|c: char| c.is_ascii_digit()))
}

pub fn type_of(sql: &DataType) -> Option<Type> {
    use DataType as T;
    use TimezoneInfo::{Tz, WithTimeZone};
    Some(match sql {
        T::SmallInt(_)
        | T::Int(_)
        | T::Integer(_)
        | T::BigInt(_)
        | T::Int2(_)
        | T::Int4(_)
        | T::Int8(_) => Type::Int,
        T::Real | T::Float(_) | T::Float4 | T::Float8 | T::Double(_) | T::DoublePrecision => {
            Type::Float
        }
        T::Numeric(_) | T::Decimal(_) | T::Dec(_) => Type::Numeric,
        T::Text | T::Varchar(_) | T::CharacterVarying(_) | T::CharVarying(_) | T::Uuid => {
            Type::Text
        }
        T::Char(_) | T::Character(_) => Type::Text,
        T::Custom(name, sizes)
            if sizes.is_empty() && matches!(&*name.to_smolstr(), "bpchar" | "name") =>
        {
            Type::Text
        }
        T::Bool | T::Boolean => Type::Bool,
        T::Date => Type::Date,
        T::Timestamp(_, WithTimeZone | Tz) => Type::Instant,
        T::Timestamp(_, _) | T::Datetime(_) => Type::Timestamp,
        T::Time(_, zone) if !matches!(zone, WithTimeZone | Tz) => Type::Time,
        T::Interval { fields: None, precision: None } => Type::Interval,
        T::JSON | T::JSONB => Type::Json,
        T::Array(ArrayElemTypeDef::SquareBracket(element, _)) if !has_size(element) => {
            type_of(element)?.array()?
        }
        _ => return None,
    })
}

/// An array's elements would each have to be cut to it.
fn has_size(element: &DataType) -> bool {
    matches!(element, DataType::Array(_)) || element.to_smolstr().contains('(')
}

/// `INTERVAL '3' MONTH`, or with no field `INTERVAL '3 months'`.
pub fn interval(amount: Expr, sql: &ast::Interval) -> Expr {
    let ast::Interval {
        value: _,
        leading_field,
        leading_precision,
        last_field,
        fractional_seconds_precision,
    } = sql;
    let is_plain =
        leading_precision.or(*fractional_seconds_precision).is_none() && last_field.is_none();
    let whole =
        amount.constant_value().and_then(|amount| amount.to_smolstr().trim().parse::<i64>().ok());
    match (leading_field, whole) {
        (None, _) if is_plain => amount.cast_to(Type::Interval),
        (Some(field), Some(whole)) if is_plain => {
            text(format!("{whole} {field}")).cast_to(Type::Interval)
        }
        _ => Expr::syntax("INTERVAL ?", [text(sql.to_string())]),
    }
}
