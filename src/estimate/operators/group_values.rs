//! The value of an aggregate in each of some groups.
//!
//! A group that has sampled rows of its own is given theirs. Any other is given as many as it has, drawn from
//! all that pass: a bootstrap, which assumes that a group's values do not depend on its key.

use itertools::Itertools;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::group_sizes::{Group, Groups};
use super::profile::filtered_stats;
use crate::estimate::bind::{Scalar, members};
use crate::estimate::context::Context;
use crate::estimate::join::Graph;
use crate::query::{Aggregate, Expr, Operator, Predicate};
use crate::types::Value;

/// The draws of all groups together, each of which has an equal part of them at most.
const MOST_DRAWS: usize = 1 << 14;
/// The rows that those are drawn from.
const MOST_POOLED: usize = 2048;

/// `None` unless it is a known aggregate of one table's sampled values, or a column that any row may speak for.
pub fn values_in(
    context: &Context,
    graph: &Graph,
    groups: &Groups,
    value: &Scalar,
) -> Option<Vec<Value>> {
    if value.counts_rows() {
        return Some(
            groups.all.iter().map(|group| Value::Int(group.size.round() as i64)).collect(),
        );
    }
    let (function, argument) = match value {
        Expr::Apply(Operator::Call(function), arguments) if value.is_aggregate() => {
            (Some(function), arguments.iter().exactly_one().ok()?)
        }
        _ => (None, value),
    };
    let argument = argument.padded(0);
    let input =
        members(argument.inputs()).at_most_one().ok()?.unwrap_or(graph.nodes.first()?.input);
    let (scanner, mask) = (context.scanner(input)?, context.mask(input, graph.filter(input))?);
    let is_drawn = groups.all.iter().all(|group| group.rows.is_empty());
    let step = if is_drawn { mask.count().div_ceil(MOST_POOLED).max(1) } else { 1 };
    let passing = mask.rows().step_by(step).collect_vec();
    let (column, pool) = scanner.values(
        &passing,
        &argument.with_columns(|attr| Expr::Column(attr.column)),
        &context.clock,
    )?;
    let aggregate =
        function.map_or(Some(None), |function| Aggregate::new(function, &column).map(Some))?;
    let (mut rng, most) =
        (Pcg64Mcg::seed_from_u64(0), (MOST_DRAWS / groups.all.len().max(1)).max(1));
    let of_group = |Group { size, rows, .. }: &Group| {
        let drawn = rows.is_empty().then(|| {
            (0..most.min(size.ceil() as usize).max(1))
                .map(|_| rng.random_range(0..pool.len() as u32))
                .collect_vec()
        });
        let rows = drawn.as_ref().unwrap_or(rows);
        let mut values = rows.iter().filter_map(|&row| pool[row as usize].clone());
        match &aggregate {
            Some(aggregate) => aggregate.value(values, size / rows.len() as f64),
            None => values.next(),
        }
    };
    (!pool.is_empty()).then(|| groups.all.iter().map(of_group).collect())?
}

/// The least or the greatest value of a column, where its range says: nothing else may thin its table's rows.
pub fn end_of_range(context: &Context, graph: &Graph, value: &Scalar) -> Option<Value> {
    let (is_least, [Expr::Column(attr)]) = value
        .arguments_of("min")
        .map(|it| (true, it))
        .or(value.arguments_of("max").map(|it| (false, it)))?
    else {
        return None;
    };
    let (kind, stats) = (context.kind(*attr), filtered_stats(context, graph, *attr));
    let is_whole = graph.nodes.len() == 1 && *graph.filter(attr.input) == Predicate::TRUE;
    let is_known = context
        .scanner(attr.input)
        .map_or(stats.is_bounded(kind), |_| is_whole && stats.distinct > Some(0.0));
    is_known
        .then(|| if is_least { Some(stats.extent.low) } else { stats.extent.high.previous() })?
        .map(|key| key.value(kind))
}
