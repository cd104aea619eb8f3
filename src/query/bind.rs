//! Turns a condition into a canonical predicate.

use std::sync::Arc;

use super::expr::{Comparison, Expr, Operator};
use super::pattern::Pattern;
use super::predicate::{Predicate, Term};
use super::typing::Typed;
use crate::error::{Error, Result};
use crate::types::{Column, ColumnType, Interval, Key, MICROS_PER_DAY, Value, ValueSet};

const MOST_TERMS: usize = 50_000;
const LONGEST_LIST: usize = 100_000;
/// Each may be worked out on every sampled row.
const MOST_OPAQUE: usize = 1000;

/// The rows for which `condition` is true.
pub fn bind(condition: Expr<usize>, columns: &[Column]) -> Result<Predicate> {
    check_size(condition.terms(), condition.longest_list())?;
    let mut typed = Typed::check(condition, columns)?;
    typed.require(ColumnType::Bool, columns)?;
    let predicate =
        Binder { columns }.predicate(&typed.expr, Want { outcome: true, negated: false })?;
    let mut opaque = 0;
    predicate.each_leaf(&mut |leaf| {
        if let Predicate::Opaque(term) = leaf {
            opaque += term.expr.terms();
        }
    });
    within(opaque, MOST_OPAQUE, "operators in opaque terms").map(|()| predicate)
}

/// Fails if a condition has too many terms, or too long an IN list.
pub(super) fn check_size(terms: usize, longest_list: usize) -> Result<()> {
    within(terms, MOST_TERMS, "terms")?;
    within(longest_list, LONGEST_LIST, "values in an IN list")
}

fn within(count: usize, most: usize, what: &str) -> Result<()> {
    if count <= most {
        Ok(())
    } else {
        Err(Error::invalid(format!("{count} {what} are past the limit of {most}")))
    }
}

/// What is asked of a condition: that it `IS [NOT] outcome`.
///
/// Unlike plain negation, these four pass through AND, OR and NOT under three-valued logic.
#[derive(Clone, Copy)]
struct Want {
    outcome: bool,
    negated: bool,
}

/// The values of one column for which a condition is true, and those for which it is false.
struct Split {
    column: usize,
    yes: ValueSet,
    no: ValueSet,
}

impl Split {
    /// A condition that is NULL on NULL and nowhere else.
    fn strict(column: usize, yes: ValueSet) -> Self {
        Self { column, no: yes.complement().with_null(false), yes }
    }

    fn predicate(self, want: Want) -> Predicate {
        let set = if want.outcome { self.yes } else { self.no };
        Predicate::within(self.column, if want.negated { set.complement() } else { set })
    }
}

/// A column, perhaps seen through a cast that keeps its order.
#[derive(Clone, Copy)]
struct ColumnView {
    column: usize,
    kind: ColumnType,
    /// A timestamp that is cast to a date.
    by_day: bool,
}

struct Binder<'a> {
    columns: &'a [Column],
}

impl Binder<'_> {
    fn predicate(&self, expr: &Expr<usize>, want: Want) -> Result<Predicate> {
        let (operator, operands) = match expr {
            Expr::Apply(operator, operands) => (operator, operands.as_slice()),
            Expr::Column(column) => {
                let yes = ValueSet::of(ColumnType::Bool, [Interval::point(Key::Ordinal(1))]);
                return Ok(Split::strict(*column, yes).predicate(want));
            }
            constant => {
                let is = *constant == Expr::Literal(Value::Bool(want.outcome));
                return Ok(Predicate::constant(is != want.negated));
            }
        };
        if let Some(split) = self.split(operator, operands) {
            return Ok(split.predicate(want));
        }
        match (operator, operands) {
            (Operator::And | Operator::Or, _) => {
                let parts = operands.iter().map(|operand| self.predicate(operand, want));
                let parts: Vec<_> = parts.collect::<Result<_>>()?;
                let all = (*operator == Operator::And) == (want.outcome != want.negated);
                Ok(if all { Predicate::all(parts) } else { Predicate::any(parts) })
            }
            (Operator::Not, [inner]) => {
                self.predicate(inner, Want { outcome: !want.outcome, ..want })
            }
            (Operator::Distinct, [inner, Expr::Literal(Value::Bool(outcome))]) => self.predicate(
                inner,
                Want { outcome: *outcome, negated: want.outcome != want.negated },
            ),
            (Operator::Compare(_), _) if operands.contains(&Expr::Literal(Value::Null)) => {
                Ok(Predicate::constant(want.negated))
            }
            (Operator::Like { ignore_case }, [text, Expr::Literal(Value::Text(pattern))]) => {
                let Some(axis) = self.axis(text) else { return self.opaque(expr, want) };
                let (ranges, exact) = Pattern::new(pattern, *ignore_case)?.ranges();
                let prefix = Split::strict(axis.column, ValueSet::of(axis.kind, ranges));
                match (exact, want.outcome && !want.negated) {
                    (true, _) => Ok(prefix.predicate(want)),
                    (_, true) => {
                        Ok(Predicate::all([prefix.predicate(want), self.opaque(expr, want)?]))
                    }
                    (_, false) => self.opaque(expr, want),
                }
            }
            _ => self.opaque(expr, want),
        }
    }

    fn opaque(&self, expr: &Expr<usize>, want: Want) -> Result<Predicate> {
        let Typed { mut expr, kind } = Typed::check(expr.clone(), self.columns)?;
        let mut outcome = want.outcome;
        // One spelling for `a < b`, `b > a` and `NOT a >= b`.
        if let Expr::Apply(Operator::Compare(comparison), operands) = &mut expr {
            if (operands[0].is_constant(), &operands[0]) > (operands[1].is_constant(), &operands[1])
            {
                operands.swap(0, 1);
                *comparison = comparison.mirrored();
            }
            (*comparison, outcome) = match *comparison {
                Comparison::NotEqual => (Comparison::Equal, !outcome),
                Comparison::GreaterOrEqual => (Comparison::Less, !outcome),
                Comparison::LessOrEqual => (Comparison::Greater, !outcome),
                plain => (plain, outcome),
            };
        }
        let term = Term { expr, outcome, negated: want.negated, evaluable: kind.is_some() };
        Ok(Predicate::Opaque(Arc::new(term)))
    }

    /// How a comparison of one column with constants, or with itself, parts the column's values.
    fn split(&self, operator: &Operator, operands: &[Expr<usize>]) -> Option<Split> {
        let (first, rest) = operands.split_first()?;
        let (axis, constants, operator) = match (operator, rest) {
            (Operator::Compare(comparison), [same]) if same == first => {
                let ColumnView { column, kind, .. } = self.axis(first)?;
                let all = comparison.holds(std::cmp::Ordering::Equal).then_some(Interval::ALL);
                return Some(Split::strict(column, ValueSet::of(kind, all)));
            }
            (Operator::Compare(comparison), [other]) if first.is_constant() => {
                (self.axis(other)?, &operands[..1], &Operator::Compare(comparison.mirrored()))
            }
            (Operator::Distinct, [other]) if first.is_constant() => {
                (self.axis(other)?, &operands[..1], operator)
            }
            (Operator::Compare(_) | Operator::Distinct | Operator::In, _) => {
                (self.axis(first)?, rest, operator)
            }
            _ => return None,
        };
        if !constants.iter().all(Expr::is_constant) {
            return None;
        }
        let ColumnView { column, kind, .. } = axis;
        let mut places = constants.iter().filter_map(|constant| place(axis, constant));
        let has_null = constants.contains(&Expr::Literal(Value::Null));
        Some(match operator {
            Operator::Distinct => {
                let no = ValueSet::of(kind, places).with_null(has_null);
                Split { column, yes: no.complement(), no }
            }
            _ if has_null => Split { column, yes: ValueSet::of(kind, places), no: ValueSet::EMPTY },
            Operator::Compare(comparison) => {
                Split::strict(column, ValueSet::of(kind, admitted(*comparison, places.next()?)))
            }
            _ => Split::strict(column, ValueSet::of(kind, places)),
        })
    }

    fn axis(&self, expr: &Expr<usize>) -> Option<ColumnView> {
        let (column, seen_as) = match expr {
            Expr::Column(column) => (*column, None),
            Expr::Apply(Operator::Cast(to), operands) => match operands[..] {
                [Expr::Column(column)] => (column, Some(*to)),
                _ => return None,
            },
            _ => return None,
        };
        let kind = self.columns[column].kind;
        let by_day = match (kind, seen_as) {
            (_, None)
            | (ColumnType::Int, Some(ColumnType::Float))
            | (ColumnType::Date, Some(ColumnType::Timestamp)) => false,
            (ColumnType::Timestamp, Some(ColumnType::Date)) => true,
            _ => return None,
        };
        Some(ColumnView { column, kind, by_day })
    }
}

/// The keys of a column that equal a constant, or `None` for NULL. Where no key does, as for 2.5
/// among integers, the interval is empty but still lies where the constant would.
fn place(axis: ColumnView, constant: &Expr<usize>) -> Option<Interval> {
    let span = |low: i128, high: i128| Interval {
        low: Key::from_ordinal(low),
        high: Key::from_ordinal(high),
    };
    let around = |floor: i128, whole: bool| {
        let next = floor.saturating_add(1);
        (if whole { floor } else { next }, next)
    };
    let value = constant.eval(&|_| Value::Null).unwrap_or(Value::Float(f64::INFINITY));
    let day = i128::from(MICROS_PER_DAY);
    let (low, high) = match (axis.kind, &value) {
        (ColumnType::Int, &Value::Float(x)) => {
            let x = if x.is_nan() { f64::INFINITY } else { x };
            let (floor, whole) =
                exact_floor(constant).unwrap_or((x.floor() as i128, x == x.floor()));
            around(floor, whole)
        }
        (kind, &Value::Timestamp(micros))
            if (kind == ColumnType::Date || axis.by_day)
                && micros != i64::MIN
                && micros != i64::MAX =>
        {
            around(i128::from(micros).div_euclid(day), i128::from(micros) % day == 0)
        }
        (_, &Value::Date(date)) if axis.by_day && date != i64::MIN && date != i64::MAX => {
            around(date.into(), true)
        }
        (kind, _) => {
            return Key::of(&value.clone().cast(kind).unwrap_or(value)).map(Interval::point);
        }
    };
    Some(if axis.by_day { span(low * day, high * day) } else { span(low, high) })
}

/// The floor of a decimal without an exponent, and whether it is whole.
fn exact_floor(constant: &Expr<usize>) -> Option<(i128, bool)> {
    let Expr::Decimal(digits) = constant else { return None };
    let (integer, fraction) = digits.split_once('.').unwrap_or((digits, ""));
    let truncated: i128 = integer.parse().ok().filter(|_| !fraction.contains(['e', 'E']))?;
    let whole = fraction.bytes().all(|digit| digit == b'0');
    Some((truncated.saturating_sub((!whole && integer.starts_with('-')).into()), whole))
}

/// The keys that stand in `comparison` to a constant that lies at `place`.
fn admitted(comparison: Comparison, place: Interval) -> impl Iterator<Item = Interval> {
    use std::cmp::Ordering::{Equal, Greater, Less};
    let below = Interval { low: Key::START, high: place.low.clone() };
    let above = Interval { low: place.high.clone(), high: Key::End };
    [(Less, below), (Equal, place), (Greater, above)]
        .into_iter()
        .filter_map(move |(order, keys)| comparison.holds(order).then_some(keys))
}
