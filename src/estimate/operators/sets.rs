//! DISTINCT, set operations and LIMIT, by the textbook's rules (Garcia-Molina, Ullman and Widom).

use itertools::Itertools;

use super::groups::count_groups;
use super::profile::{ColumnSummary, closed_cardinality, column_summaries, derive_input};
use crate::error::{Error, Result};
use crate::estimate::answer::Basis;
use crate::estimate::bind::Block;
use crate::estimate::context::{Cardinality, Context};
use crate::estimate::join::with_feedback;
use crate::query::{Limit, SetOperation};
use crate::stats::ColumnStats;
use crate::types::{ColumnType, Interval, digest};

pub fn apply_distinct(context: &mut Context, block: &Block) -> Result<Block> {
    let keys = block.scope.star(&[])?.into_iter().map(|(_, value)| value).collect_vec();
    let count = count_groups(context, &block.tree, &keys)?;
    let columns = column_summaries(context, block)?;
    derive_input(context, count, columns)
}

pub fn apply_limit(
    context: &mut Context,
    block: &Block,
    limit: Limit,
    order: &str,
) -> Result<Block> {
    let input = closed_cardinality(context, &block.tree)?;
    let count = input.then(
        "limit",
        limit.apply(input.rows),
        input.basis,
        [digest(&(limit.count, limit.offset, order)); 2],
    );
    let columns = column_summaries(context, block)?;
    derive_input(context, with_feedback(context, count, limit.apply(f64::INFINITY)), columns)
}

pub fn set_operation(
    context: &mut Context,
    operation: SetOperation,
    all: bool,
    left: &Block,
    right: &Block,
) -> Result<Block> {
    let (ours, theirs) = (column_summaries(context, left)?, column_summaries(context, right)?);
    if ours.len() != theirs.len() {
        return Err(Error::invalid(format!(
            "the two sides of a set operation have {} and {} columns",
            ours.len(),
            theirs.len()
        )));
    }
    let [a, b] = [left, right].map(|side| {
        let keys = side.scope.star(&[])?.into_iter().map(|(_, value)| value).collect_vec();
        let (count, groups) =
            (closed_cardinality(context, &side.tree)?, count_groups(context, &side.tree, &keys)?);
        // The rule of thumb for groups is too rough to take duplicates out by.
        let rows = if all || groups.basis == Basis::RuleOfThumb { count.rows } else { groups.rows };
        Ok::<_, Error>(Cardinality { rows, signature: groups.signature, ..count })
    });
    let (a, b) = (a?, b?);
    let (smaller, larger) = (a.rows.min(b.rows), a.rows.max(b.rows));
    let (name, rows) = match (operation, all) {
        (SetOperation::Union, true) => ("UNION ALL", a.rows + b.rows),
        (SetOperation::Union, false) => ("UNION", larger + smaller / 2.0),
        (SetOperation::Intersect, _) => ("INTERSECT", smaller / 2.0),
        (SetOperation::Except, _) => ("EXCEPT", (a.rows - b.rows / 2.0).max(0.0)),
    };
    let most = context.most_rows(left.tree.inputs()) + context.most_rows(right.tree.inputs());
    let basis = if name == "UNION ALL" { a.basis.min(b.basis) } else { Basis::RuleOfThumb };
    let mut count = a.then(
        name,
        rows,
        basis,
        [b.signature.exact, b.signature.shape].map(|side| digest(&(side, all))),
    );
    count.tables |= b.tables;
    let columns = ours
        .into_iter()
        .zip(theirs)
        .map(|(ours, theirs)| combine(operation, ours, theirs, [a.rows, b.rows]));
    let columns = columns.try_collect()?;
    derive_input(context, with_feedback(context, count, most), columns)
}

/// One column of a set operation's result. The fewer values are taken to be among the more.
fn combine(
    operation: SetOperation,
    mut ours: ColumnSummary,
    theirs: ColumnSummary,
    rows: [f64; 2],
) -> Result<ColumnSummary> {
    let (name, kind, other) = (&ours.column.name, ours.column.kind, theirs.column.kind);
    // A quoted literal, or what histune cannot evaluate, passes for text but may be of any type.
    if !kind.compares_with(other) && ![kind, other].contains(&ColumnType::Text) {
        return Err(Error::invalid(format!(
            "column {name:?} is {kind} on one side of a set operation, and {other} on the other"
        )));
    }
    if kind == ColumnType::Unknown {
        ours.column.kind = other;
    }
    ours.source = digest(&(ours.source, theirs.source));
    let (a, b) = (ours.stats, theirs.stats);
    let distinct = |pick: fn(f64, f64) -> f64| a.distinct.zip(b.distinct).map(|(a, b)| pick(a, b));
    let extent = |pick: fn(Interval, Interval) -> Interval| {
        Some(pick(a.extent.clone(), b.extent.clone()))
            .filter(|extent| kind == other && !extent.is_empty())
            .unwrap_or(ours.column.kind.domain())
    };
    ours.stats = match operation {
        SetOperation::Union => ColumnStats {
            distinct: distinct(f64::max),
            null_share: a
                .null_share
                .zip(b.null_share)
                .map(|(a, b)| (a * rows[0] + b * rows[1]) / (rows[0] + rows[1]).max(1.0)),
            extent: extent(Interval::hull),
            width: a.width.max(b.width),
        },
        SetOperation::Intersect => ColumnStats {
            distinct: distinct(f64::min),
            extent: extent(|a, b| a.intersect(&b)),
            ..a.clone()
        },
        SetOperation::Except => a.clone(),
    };
    Ok(ours)
}
