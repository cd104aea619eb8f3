//! Binds the commonest conditions directly: comparisons of a column with a constant of its type.
//!
//! This is only a faster way to what [`bind`] gives, which takes over whatever is left.

use smallvec::SmallVec;

use super::bind::{bind, check_size};
use super::expr::{Comparison, Expr, Operator};
use super::predicate::Predicate;
use crate::types::{Column, ColumnType, Interval, Key, Value, ValueSet};

/// The rows for which all `conditions` are true. `None` if anything is wrong with one, for the general
/// way to explain, or if it equates two columns, which only that puts in canonical form.
pub fn bind_plainly<'c, C: 'c>(
    conditions: impl IntoIterator<Item = &'c Expr<C>>,
    columns: &[Column],
    find: &impl Fn(&C) -> Option<usize>,
) -> Option<Predicate> {
    let mut parts = Parts { columns, ranges: SmallVec::new(), others: Vec::new() };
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
        sets.push(bind(Expr::Apply(Operator::And, others), columns).ok()?);
    } else if sets.len() > 1 && sets.iter().all(|set| matches!(set, Predicate::Within(..))) {
        return Some(Predicate::All(sets));
    }
    Some(if sets.len() == 1 { sets.swap_remove(0) } else { Predicate::all(sets) })
}

struct Parts<'a> {
    columns: &'a [Column],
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
                        && let Some(range) =
                            range(*comparison, constant, self.columns[column].kind) =>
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
        (!other.has_aggregate()).then(|| self.others.push(other))
    }
}

fn has_column<C>(expr: &Expr<C>) -> bool {
    let mut found = false;
    expr.each_column(&mut |_| found = true);
    found
}

fn range<C>(comparison: Comparison, constant: &Expr<C>, kind: ColumnType) -> Option<Interval> {
    let key = match constant {
        Expr::Literal(value) if value.kind() == kind => Key::of(value)?,
        Expr::Literal(Value::Text(text)) if kind != ColumnType::Unknown => {
            Key::of(&kind.try_parse(text)?)?
        }
        Expr::Apply(Operator::Cast(to), inner) if *to == kind => {
            return range(comparison, &inner[0], kind);
        }
        _ => return None,
    };
    Some(match comparison {
        Comparison::Equal => Interval::point(key),
        Comparison::Less => Interval { low: Key::START, high: key },
        Comparison::LessOrEqual => Interval { low: Key::START, high: key.next() },
        Comparison::Greater => Interval { low: key.next(), high: Key::End },
        Comparison::GreaterOrEqual => Interval { low: key, high: Key::End },
        Comparison::NotEqual => return None,
    })
}
