//! Turns a condition into a canonical predicate.

use std::sync::Arc;

use itertools::Itertools;

use super::clock::{Clock, UTC};
use super::expr::Expr;
use super::functions::{Pattern, Type};
use super::monotone::Monotone;
use super::operator::{Comparison, Operator};
use super::predicate::{Predicate, Term};
use super::program::Program;
use super::typing::{Checker, Typed};
use crate::error::{Error, Result};
use crate::types::{Column, ColumnType, Interval, Key, MICROS_PER_DAY, Value, ValueSet};

const MOST_TERMS: usize = 50_000;
const LONGEST_LIST: usize = 100_000;
/// Each may be worked out on every sampled row.
const MOST_OPAQUE: usize = 1000;

/// The rows for which `condition` is true.
pub fn bind(condition: Expr<usize>, columns: &[Column], clock: &Clock) -> Result<Predicate> {
    check_size(condition.terms(), condition.longest_list())?;
    let checker = Checker { columns, clock };
    let mut typed = checker.check(condition)?;
    checker.require(&mut typed, Type::Bool)?;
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
        if let Some(split) = self.split(operator, operands).or_else(|| self.inverted(expr)) {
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
                let Some((column, kind)) = self.plain_column(text) else {
                    return self.opaque(expr, want);
                };
                let (ranges, exact) = Pattern::new(pattern, *ignore_case)?.ranges();
                let prefix = Split::strict(column, ValueSet::of(kind, ranges));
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
        let Typed { mut expr, kind, .. } =
            Checker { columns: self.columns, clock: &UTC }.check(expr.clone())?;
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
        let ((column, kind), constants, operator) = match (operator, rest) {
            (Operator::Compare(comparison), [same]) if same == first => {
                let (column, kind) = self.plain_column(first)?;
                let all = comparison.holds(std::cmp::Ordering::Equal).then_some(Interval::ALL);
                return Some(Split::strict(column, ValueSet::of(kind, all)));
            }
            (Operator::Compare(comparison), [other]) if first.is_constant() => (
                self.plain_column(other)?,
                &operands[..1],
                &Operator::Compare(comparison.mirrored()),
            ),
            (Operator::Distinct, [other]) if first.is_constant() => {
                (self.plain_column(other)?, &operands[..1], operator)
            }
            (Operator::Compare(_) | Operator::Distinct | Operator::In, _) => {
                (self.plain_column(first)?, rest, operator)
            }
            _ => return None,
        };
        if !constants.iter().all(Expr::is_constant) {
            return None;
        }
        let mut places = constants.iter().filter_map(|constant| place(kind, constant));
        let has_null = constants.contains(&Expr::Literal(Value::Null));
        Some(match operator {
            Operator::Distinct => {
                let no = ValueSet::of(kind, places).with_null(has_null);
                Split { column, yes: no.complement(), no }
            }
            // Not even NULL is in an empty list.
            _ if constants.is_empty() => {
                Split { column, yes: ValueSet::EMPTY, no: ValueSet::EMPTY.complement() }
            }
            _ if has_null => Split { column, yes: ValueSet::of(kind, places), no: ValueSet::EMPTY },
            Operator::Compare(comparison) => {
                Split::strict(column, ValueSet::of(kind, admitted(*comparison, places.next()?)))
            }
            _ => Split::strict(column, ValueSet::of(kind, places)),
        })
    }

    /// The same for a comparison of a monotone function of one column.
    fn inverted(&self, condition: &Expr<usize>) -> Option<Split> {
        let Expr::Apply(Operator::Compare(_) | Operator::Distinct | Operator::In, operands) =
            condition
        else {
            return None;
        };
        let (varying, constants): (Vec<_>, Vec<_>) =
            operands.iter().partition(|it| !it.columns().is_empty());
        let function = Program::of_bound(varying.into_iter().exactly_one().ok()?, self.columns);
        let (column, [yes, no]) =
            Monotone::new(function, self.columns)?.split(condition, &constants, self.columns)?;
        Some(Split { column, yes, no })
    }

    fn plain_column(&self, expr: &Expr<usize>) -> Option<(usize, ColumnType)> {
        if let Expr::Column(column) = *expr {
            Some((column, self.columns[column].kind))
        } else {
            None
        }
    }
}

/// The keys of a column that equal a constant, or `None` for NULL. Where no key does, as for 2.5
/// among integers, the interval is empty but still lies where the constant would.
fn place(kind: ColumnType, constant: &Expr<usize>) -> Option<Interval> {
    let around = |floor: i128, whole: bool| {
        let next = floor.saturating_add(1);
        Interval {
            low: Key::from_ordinal(if whole { floor } else { next }),
            high: Key::from_ordinal(next),
        }
    };
    match (kind, constant.constant_value()?) {
        (ColumnType::Int, Value::Float(x)) => {
            let x = if x.is_nan() { f64::INFINITY } else { x };
            let (floor, whole) =
                exact_floor(constant).unwrap_or((x.floor() as i128, x == x.floor()));
            Some(around(floor, whole))
        }
        (ColumnType::Date, Value::Timestamp(micros))
            if micros != i64::MIN && micros != i64::MAX =>
        {
            Some(around(micros.div_euclid(MICROS_PER_DAY).into(), micros % MICROS_PER_DAY == 0))
        }
        (_, value) => Key::of(&value.clone().cast(kind).unwrap_or(value)).map(Interval::point),
    }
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
