//! Binds the commonest conditions directly: comparisons of a column with a constant of its type.
//!
//! This is only a faster way to what [`bind`] gives, which takes over whatever is left.

use smallvec::SmallVec;

use super::bind::{bind, check_size};
use super::clock::Clock;
use super::expr::Expr;
use super::functions::{Type, has_zone};
use super::operator::{Comparison, Operator};
use super::predicate::Predicate;
use crate::types::{Column, ColumnType, Interval, Key, Value, ValueSet};

/// The rows for which all `conditions` are true. `None` if anything is wrong with one, for the general
/// way to explain, or if it equates two columns, which only that puts in canonical form.
pub fn bind_plainly<'c, C: 'c>(
    conditions: impl IntoIterator<Item = &'c Expr<C>>,
    columns: &[Column],
    clock: &Clock,
    find: &impl Fn(&C) -> Option<usize>,
) -> Option<Predicate> {
    let mut parts =
        Parts { columns, is_utc: clock.is_utc(), ranges: SmallVec::new(), others: Vec::new() };
    let mut terms = 0;
    for condition in conditions {
        terms += condition.terms();
        check_size(terms, condition.longest_list()).ok()?;
        parts.add(condition, find)?;
    }
    let Parts { mut ranges, others, .. } = parts;
    ranges.sort_unstable_by_key(|(column, _)| *column);
    let sets = ranges.into_iter().map(|(column, range)| {
        Predicate::within(column, ValueSet::of(columns[column].kind, [range]))
    });
    let mut sets: Vec<_> = sets.collect();
    if !others.is_empty() {
        sets.push(bind(Expr::Apply(Operator::And, others), columns, clock).ok()?);
    } else if sets.len() > 1 && sets.iter().all(|set| matches!(set, Predicate::Within(..))) {
        return Some(Predicate::All(sets));
    }
    Some(if sets.len() == 1 { sets.swap_remove(0) } else { Predicate::all(sets) })
}

struct Parts<'a> {
    columns: &'a [Column],
    is_utc: bool,
    /// At most one for each column.
    ranges: SmallVec<[(usize, Interval); 16]>,
    others: Vec<Expr<usize>>,
}

impl Parts<'_> {
    fn add<C>(&mut self, condition: &Expr<C>, find: &impl Fn(&C) -> Option<usize>) -> Option<()> {
        match condition {
            Expr::Apply(Operator::And, parts) => {
                return parts.iter().try_for_each(|part| self.add(part, find));
            }
            Expr::Apply(Operator::Compare(comparison), operands) => match &operands[..] {
                [Expr::Column(column), constant]
                    if let column = find(column)?
                        && let Some(range) = self
                            .key(constant, &self.columns[column])
                            .and_then(|key| range(*comparison, key)) =>
                {
                    match self.ranges.iter_mut().find(|(other, _)| *other == column) {
                        Some((_, known)) => *known = known.intersect(&range),
                        None => self.ranges.push((column, range)),
                    }
                    return Some(());
                }
                [left, right]
                    if *comparison == Comparison::Equal
                        && has_column(left)
                        && has_column(right) =>
                {
                    return None;
                }
                _ => {}
            },
            _ => {}
        }
        let other =
            condition.map_columns(&mut |column| find(column).map(Expr::Column).ok_or(())).ok()?;
        (!other.uses(&|it| it.kind().is_some_and(|kind| !kind.is_per_row()) || it.is_subquery()))
            .then(|| self.others.push(other))
    }

    /// A constant of the column's own type.
    fn key<C>(&self, constant: &Expr<C>, column: &Column) -> Option<Key> {
        let (kind, own) = (column.kind, Type::of_column(column));
        let (constant, written) = match constant {
            Expr::Apply(operator, inner) if inner.len() == 1 => (&inner[0], operator.cast_type()?),
            _ => (constant, own),
        };
        let is_zoned = |text: &str| kind == ColumnType::Timestamp && has_zone(text);
        match constant {
            _ if written.held_as() != kind || !written.is_plain() || !own.is_plain() => None,
            _ if kind == ColumnType::Timestamp && !self.is_utc => None,
            Expr::Literal(Value::Text(text)) if is_zoned(text) && written != Type::Instant => None,
            Expr::Literal(value) if value.kind() == kind => Key::of(value),
            Expr::Literal(Value::Text(text)) if kind != ColumnType::Unknown => {
                Key::of(&kind.try_parse(text)?)
            }
            Expr::Decimal(digits) if kind == ColumnType::Float => Key::of(&kind.try_parse(digits)?),
            _ => None,
        }
    }
}

fn has_column<C>(expr: &Expr<C>) -> bool {
    let mut found = false;
    expr.each_column(&mut |_| found = true);
    found
}

fn range(comparison: Comparison, key: Key) -> Option<Interval> {
    Some(match comparison {
        Comparison::Equal => Interval::point(key),
        Comparison::Less => Interval { low: Key::START, high: key },
        Comparison::LessOrEqual => Interval { low: Key::START, high: key.next() },
        Comparison::Greater => Interval { low: key.next(), high: Key::End },
        Comparison::GreaterOrEqual => Interval { low: key, high: Key::End },
        Comparison::NotEqual => return None,
    })
}
