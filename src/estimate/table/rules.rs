//! System R's rules of thumb, for when there is only a profile.

use itertools::Itertools;

use crate::query::{Comparison, Expr, Operator, Term};
use crate::stats::{ColumnStats, Table};
use crate::types::{ColumnType, Interval, Selectivity, Value, ValueSet};

/// Of an equality, where the distinct count is unknown (Selinger et al., 1979).
const EQUALITY: f64 = 1.0 / 10.0;

/// Of an inequality where the range is unknown, and of any other condition (the same).
pub const INEQUALITY: f64 = 1.0 / 3.0;

/// Of a range with two ends, where the column's own range is unknown (the same).
const BETWEEN: f64 = 1.0 / 4.0;

/// Of `IS NULL`, where the share of NULLs is unknown: PostgreSQL's default.
const IS_NULL: f64 = 0.005;

/// The share of a column's rows that lie in `set`, by its declared histogram, or else as if its values were even
/// over its range.
pub fn of_set(table: &Table, column: usize, set: &ValueSet) -> Selectivity {
    let (kind, stats) = (table.schema.kind(column), table.column_stats(column));
    if let Some(declared) = table.declared_histogram(column) {
        let least = if set.has_null() && stats.null_share.is_none() { IS_NULL } else { 0.0 };
        return Selectivity::new(declared.selectivity(set).get().max(least));
    }
    let excluded = set.complement();
    let nulls = stats.null_share.unwrap_or(if *set == ValueSet::NULL { IS_NULL } else { 0.0 });
    let share =
        |set: &ValueSet| set.ranges(kind).map(|r| of_range(kind, &stats, &r)).sum::<f64>().min(1.0);
    // `x <> c` and `NOT BETWEEN` take what their opposites leave.
    let values = if excluded.intervals().len() < set.intervals().len() {
        1.0 - share(&excluded)
    } else {
        share(set)
    };
    Selectivity::new(values * (1.0 - nulls) + if set.has_null() { nulls } else { 0.0 })
}

/// One value is 1/V of the rows. A range is its share of the column's, (b − a) / (high − low), and if
/// that is not known a fixed share (Selinger et al., 1979).
fn of_range(kind: ColumnType, stats: &ColumnStats, range: &Interval) -> f64 {
    let extent = &stats.extent;
    let inside = range.intersect(extent);
    let one_value = of_equality(kind, stats);
    if inside.is_empty() {
        0.0
    } else if inside == *extent {
        1.0
    } else if inside.is_point() {
        one_value
    } else if stats.is_bounded(kind) {
        let share = kind.interpolate(extent, &inside.high) - kind.interpolate(extent, &inside.low);
        share.max(if stats.distinct.is_some() { one_value } else { 0.0 })
    } else {
        let two_ends = inside.low != extent.low && inside.high != extent.high;
        let narrow = if kind.is_discrete() { inside.width() as f64 * one_value } else { 1.0 };
        (if two_ends { BETWEEN } else { INEQUALITY }).min(narrow).max(one_value)
    }
}

fn of_equality(kind: ColumnType, stats: &ColumnStats) -> f64 {
    match stats.distinct {
        Some(distinct) => 1.0 / distinct.max(1.0),
        // A range of whole numbers or of days says how many values there can be.
        None if kind.is_discrete() && kind != ColumnType::Timestamp && stats.is_bounded(kind) => {
            1.0 / stats.extent.room(kind)
        }
        None => EQUALITY,
    }
}

/// The share of the rows that pass an opaque term, by its outermost operator.
/// `source` gives the table and the column that each of its columns stands for. It `joins` if they are of several inputs.
pub fn of_term<'t>(
    term: &Term,
    joins: bool,
    source: impl Fn(usize) -> (&'t Table, usize),
) -> Selectivity {
    let Expr::Apply(operator, operands) = &term.expr else { return Selectivity::new(INEQUALITY) };
    // Two columns match by the larger distinct count, and a column and anything else by its own.
    let equality = || {
        let columns = operands.iter().filter_map(|operand| match *operand.without_opacity() {
            Expr::Column(column) => {
                let (table, column) = source(column);
                Some(of_equality(table.schema.kind(column), &table.column_stats(column)))
            }
            _ => None,
        });
        // A function may merge values, so functions of two tables' columns go by the fewer.
        let across = || {
            let read =
                operands.iter().map(|it| it.columns().into_iter().exactly_one().ok().map(&source));
            let (ours, theirs) = read.collect::<Option<Vec<_>>>()?.into_iter().collect_tuple()?;
            let [a, b] = [ours, theirs].map(|(table, column)| {
                of_equality(table.schema.kind(column), &table.column_stats(column))
            });
            joins.then_some(a.max(b))
        };
        columns.reduce(f64::min).or_else(across).unwrap_or(EQUALITY)
    };
    let share = match operator {
        Operator::Compare(Comparison::Equal) => equality(),
        // `random() < 0.01` is how a query takes a sample.
        Operator::Compare(comparison @ (Comparison::Less | Comparison::Greater))
            if operands[0].arguments_of("random").is_some_and(<[_]>::is_empty)
                && let Some(Ok(Value::Float(bound))) =
                    operands[1].constant_value().map(|it| it.cast(ColumnType::Float)) =>
        {
            if *comparison == Comparison::Less {
                bound
            } else {
                1.0 - bound
            }
        }
        Operator::Compare(_) => return Selectivity::new(INEQUALITY),
        Operator::Distinct if operands.contains(&Expr::Literal(Value::Null)) => 1.0 - IS_NULL,
        Operator::Distinct => 1.0 - equality(),
        Operator::In => (equality() * (operands.len() - 1) as f64).min(0.5),
        Operator::Like { .. } => EQUALITY,
        _ => INEQUALITY,
    };
    Selectivity::new(if term.is_affirmative() { share } else { 1.0 - share })
}
