//! How many rows find a match, where no counted key says so row by row.

use itertools::Itertools;

use super::graph::{Class, Graph};
use super::residual::residual_matches;
use super::summary::distinct_counts;
use crate::error::Result;
use crate::estimate::bind::{Inputs, Tree, members};
use crate::estimate::context::Context;
use crate::estimate::distinct::distinct_within;
use crate::types::Selectivity;

/// How many of `left_rows` have a match in `right`, given the rows of their inner join.
///
/// Each eligible row tries t right rows, which are assumed to match independently:
///
/// ```text
/// rows = eligible · (1 − (1 − inner / (eligible · t))ᵗ)
/// ```
pub fn matched_rows(
    context: &Context,
    graph: &Graph,
    right: &Tree,
    inner_rows: f64,
    left_rows: f64,
) -> Result<f64> {
    let inputs = right.inputs();
    if inner_rows <= 0.0 {
        return Ok(0.0);
    }
    // A subquery that reads nothing of the outer row gives every row a match, or none.
    let is_linked = |read: Inputs| read & inputs != 0 && read & !inputs != 0;
    let residual = graph.residual.iter().flat_map(|it| {
        it.predicate
            .conjuncts()
            .iter()
            .map(|part| part.columns().into_iter().map(|at| it.columns[at].input))
    });
    let residual = residual.map(|read| read.fold(0, |all, input| all | 1 << input));
    if !graph.classes.iter().map(Class::inputs).chain(residual).any(is_linked) {
        // But a function returns more for one row than for another, in numbers that are taken to be Poisson.
        let is_call = members(inputs)
            .any(|it| context.inputs[it].is_per_row && context.inputs[it].model.is_some());
        return Ok(if is_call {
            -left_rows * (-inner_rows / left_rows.max(1.0)).exp_m1()
        } else {
            inner_rows.min(left_rows)
        });
    }
    if context.has_time()?
        && let Some(share) = residual_matches(context, graph, inputs)?
    {
        return Ok(share * left_rows);
    }
    let joined = graph.classes.iter().flat_map(|class| &class.members);
    let keys =
        joined.filter(|attr| 1 << attr.input == inputs).map(|attr| attr.column).collect_vec();
    if context.table(right.first_input()).is_unique(&keys) {
        return Ok(inner_rows.min(left_rows));
    }
    // A left row can match only if the right side has its value. It then has that value's rows to try.
    let (mut eligible, mut tries) = (
        left_rows,
        members(inputs).map(|input| context.table(input).rows().max(1.0)).product::<f64>(),
    );
    for class in graph.classes.iter().filter(|class| class.inputs() & inputs != 0) {
        let counts = class.members.iter().zip(distinct_counts(context, class));
        let (theirs, ours): (Vec<_>, Vec<_>) =
            counts.partition(|(attr, _)| inputs >> attr.input & 1 == 1);
        let all_values = |(attr, within): &(&_, f64)| {
            distinct_within(context, **attr, None).unwrap_or(*within).max(1.0)
        };
        let least =
            |counts: &[(_, f64)]| counts.iter().map(|count| count.1).fold(f64::INFINITY, f64::min);
        tries /= theirs
            .iter()
            .map(all_values)
            .sorted_by(f64::total_cmp)
            .skip(ours.is_empty().into())
            .product::<f64>();
        if let Some((attr, _)) = ours.first() {
            let nulls =
                context.table(attr.input).column_stats(attr.column).null_share.unwrap_or(0.0);
            eligible *= (1.0 - nulls) * (least(&theirs) / least(&ours)).min(1.0);
        }
    }
    // The columns of one key go together, so they rule out fewer rows than that. No row has more partners than
    // the right side has for a value of any one column.
    if keys.len() > 1 {
        let table = context.table(right.first_input());
        let values =
            keys.iter().filter_map(|&key| table.column_stats(key).distinct).fold(1.0, f64::max);
        eligible = eligible.max(left_rows.min(inner_rows * values / table.rows().max(values)));
    }
    let tries = tries.max(1.0);
    Ok(eligible * (1.0 - (1.0 - Selectivity::of(inner_rows, eligible * tries).get()).powf(tries)))
}
