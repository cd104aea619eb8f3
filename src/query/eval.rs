//! Evaluates an expression on one row, for the terms that no histogram describes.

use smol_str::{StrExt, format_smolstr};

use super::expr::{Arithmetic, Comparison, Expr, Operator};
use super::pattern::Pattern;
use crate::error::{Error, Result};
use crate::types::{ColumnType, Value};

/// The type that a function gives for these arguments, if it is one that [`call`] knows.
pub(super) fn call_type(function: &str, arguments: &[ColumnType]) -> Option<ColumnType> {
    use ColumnType::{Float, Int, Text, Unknown};
    match (function, arguments) {
        ("lower" | "upper" | "btrim", [Text]) | ("||", [Text, _] | [_, Text]) => Some(Text),
        ("length" | "char_length", [Text]) => Some(Int),
        ("abs" | "floor" | "ceil" | "round", &[number @ (Int | Float)]) => Some(number),
        ("coalesce", _) => {
            let mut known = arguments.iter().copied().filter(|&kind| kind != Unknown);
            let first = known.next()?;
            known.all(|kind| kind.compares_with(first)).then_some(first)
        }
        _ => None,
    }
}

/// The type that an operator gives for these operands, if [`calculate`] knows the pair.
pub(super) fn arithmetic_type(
    sign: Arithmetic,
    left: ColumnType,
    right: ColumnType,
) -> Option<ColumnType> {
    use ColumnType::{Date, Float, Int, Unknown};
    match (sign, left, right) {
        (_, Unknown, _) | (_, _, Unknown) => Some(Unknown),
        (_, Int, Int) | (Arithmetic::Subtract, Date, Date) => Some(Int),
        (_, Int | Float, Int | Float) => Some(Float),
        (Arithmetic::Add | Arithmetic::Subtract, Date, Int) => Some(Date),
        _ => None,
    }
}

impl Expr<usize> {
    /// The value on a row whose columns `row` gives. The expression must have a known type.
    pub(crate) fn eval(&self, row: &impl Fn(usize) -> Value) -> Result<Value> {
        let (operator, operands) = match self {
            Self::Column(column) => return Ok(row(*column)),
            Self::Literal(value) => return Ok(value.clone()),
            Self::Decimal(digits) => return ColumnType::Float.parse(digits),
            Self::Apply(operator, operands) => (operator, operands),
        };
        let mut values = operands.iter().map(|operand| operand.eval(row));
        let mut next = || values.next().unwrap_or(Ok(Value::Null));
        let truth = match operator {
            Operator::And => connect(values.map(|value| Ok(truth_of(&value?))), false)?,
            Operator::Or => connect(values.map(|value| Ok(truth_of(&value?))), true)?,
            Operator::Not => truth_of(&next()?).map(|truth| !truth),
            Operator::Compare(comparison) => compare(&next()?, *comparison, &next()?),
            Operator::Distinct => {
                let (a, b) = (next()?, next()?);
                compare(&a, Comparison::NotEqual, &b).or(Some(a.is_null() != b.is_null()))
            }
            Operator::In => {
                let sought = next()?;
                connect(values.map(|item| Ok(compare(&sought, Comparison::Equal, &item?))), true)?
            }
            Operator::Like { ignore_case } => match (next()?, next()?) {
                (Value::Text(text), Value::Text(pattern)) => {
                    Some(Pattern::new(&pattern, *ignore_case)?.matches(&text))
                }
                _ => None,
            },
            Operator::Cast(kind) => return next()?.cast(*kind),
            Operator::Arithmetic(sign) => return calculate(next()?, *sign, next()?),
            Operator::Call(function) if function == "coalesce" => {
                let present = values.find(|value| !value.as_ref().is_ok_and(Value::is_null));
                return present.unwrap_or(Ok(Value::Null));
            }
            Operator::Call(function) => return Ok(call(function, next()?, next()?)),
            Operator::Syntax(_) => None,
        };
        Ok(truth.map_or(Value::Null, Value::Bool))
    }
}

fn truth_of(value: &Value) -> Option<bool> {
    if let Value::Bool(truth) = *value { Some(truth) } else { None }
}

fn compare(a: &Value, comparison: Comparison, b: &Value) -> Option<bool> {
    a.compare(b).map(|order| comparison.holds(order))
}

/// Three-valued OR if `decisive` is true, and AND if it is false.
fn connect(
    truths: impl Iterator<Item = Result<Option<bool>>>,
    decisive: bool,
) -> Result<Option<bool>> {
    let mut outcome = Some(!decisive);
    for truth in truths {
        match truth? {
            Some(truth) if truth == decisive => return Ok(Some(decisive)),
            Some(_) => {}
            None => outcome = None,
        }
    }
    Ok(outcome)
}

fn call(function: &str, first: Value, second: Value) -> Value {
    match (function, first) {
        ("lower", Value::Text(text)) => Value::Text(text.to_lowercase_smolstr()),
        ("upper", Value::Text(text)) => Value::Text(text.to_uppercase_smolstr()),
        ("btrim", Value::Text(text)) => Value::Text(text.trim_matches(' ').into()),
        ("length" | "char_length", Value::Text(text)) => Value::Int(text.chars().count() as i64),
        ("abs", Value::Int(n)) => Value::Int(n.saturating_abs()),
        ("abs", Value::Float(x)) => Value::Float(x.abs()),
        ("floor", Value::Float(x)) => Value::Float(x.floor()),
        ("ceil", Value::Float(x)) => Value::Float(x.ceil()),
        ("round", Value::Float(x)) => Value::Float(x.round_ties_even()),
        ("floor" | "ceil" | "round", whole) => whole,
        ("||", first) if !first.is_null() && !second.is_null() => {
            Value::Text(format_smolstr!("{first}{second}"))
        }
        _ => Value::Null,
    }
}

fn calculate(left: Value, sign: Arithmetic, right: Value) -> Result<Value> {
    let whole = |a: i64, b: i64| {
        let result = match sign {
            Arithmetic::Add => a.checked_add(b),
            Arithmetic::Subtract => a.checked_sub(b),
            Arithmetic::Multiply => a.checked_mul(b),
            Arithmetic::Divide => a.checked_div(b),
            Arithmetic::Remainder => a.checked_rem(b),
        };
        let sign = Operator::Arithmetic(sign);
        result.ok_or_else(|| Error::invalid(format!("{a} {sign} {b} has no value as an int")))
    };
    match (left, right) {
        (Value::Int(a), Value::Int(b)) | (Value::Date(a), Value::Date(b)) => {
            whole(a, b).map(Value::Int)
        }
        (Value::Date(day), Value::Int(days)) => whole(day, days).map(Value::Date),
        (a, b) => match (a.cast(ColumnType::Float), b.cast(ColumnType::Float)) {
            (Ok(Value::Float(a)), Ok(Value::Float(b))) => Ok(Value::Float(match sign {
                Arithmetic::Add => a + b,
                Arithmetic::Subtract => a - b,
                Arithmetic::Multiply => a * b,
                _ if b == 0.0 => return Err(Error::invalid(format!("{a} is divided by zero"))),
                Arithmetic::Divide => a / b,
                Arithmetic::Remainder => a % b,
            })),
            _ => Ok(Value::Null),
        },
    }
}
