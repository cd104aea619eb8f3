//! LIMIT, and other operators that pass on some or all of one input's rows.

use itertools::Itertools;

use super::correlation::{Correlation, closed_parts};
use super::derived::Derived;
use super::group_sizes::Groups;
use super::passed_on::{PassedOn, Side};
use super::profile::summaries_of;
use crate::error::Result;
use crate::estimate::answer::Basis;
use crate::estimate::bind::{Block, Scope, Tree};
use crate::estimate::context::{Cardinality, Context};
use crate::estimate::join::{cardinality, with_feedback};
use crate::query::Limit;
use crate::types::digest;

/// Within a correlated subquery it limits the rows for each outer one: Σ over groups of limit(size).
pub fn limit(context: &mut Context, mut block: Block, limit: Limit, order: &str) -> Result<Block> {
    let correlation = Correlation::take_from(&mut block.tree);
    let mut columns = block.scope.star(&[])?;
    let offered = columns.len();
    columns.extend(correlation.inner.iter().map(|key| ("key".into(), key.clone())));
    let name = digest(&(limit.count, limit.offset, order));
    let block = Block { tree: block.tree, scope: Scope::of_list(columns) };
    let Block { tree, scope } = pass_on(context, block, |context, tree, input| {
        if correlation.is_empty() {
            let count = input.then("limit", limit.apply(input.rows), input.basis, [name; 2]);
            return Ok(with_feedback(context, count, limit.apply(f64::INFINITY)));
        }
        let groups = Groups::draw(context, tree, &correlation.inner, false)?;
        let count = input.then(
            "limit for each",
            groups.sum(|size| limit.apply(size)),
            groups.basis,
            [digest(&(name, groups.name)); 2],
        );
        Ok(with_feedback(context, count, input.rows))
    })?;
    let mut columns = scope.star(&[])?;
    let on = correlation.conditions(columns.split_off(offered).into_iter().map(|(_, key)| key));
    Ok(Block { tree: Tree::inner([tree], on), scope: Scope::of_list(columns) })
}

/// A subquery that stands for a value has one row. Where it has none the value is NULL, which is not foreseen.
pub fn one_row(context: &mut Context, block: Block) -> Result<Block> {
    pass_on(context, block, |_, _, input| Ok(input.then("subquery", 1.0, Basis::Observed, [0; 2])))
}

/// A block as one input.
pub fn closed(context: &mut Context, block: Block) -> Result<Block> {
    pass_on(context, block, |_, _, input| Ok(input.clone()))
}

fn pass_on(
    context: &mut Context,
    block: Block,
    count: impl FnOnce(&Context, &Tree, &Cardinality) -> Result<Cardinality>,
) -> Result<Block> {
    let (tree, columns) = closed_parts(block)?;
    let input = cardinality(context, &tree)?;
    let derived =
        Derived::new(count(context, &tree, &input)?, summaries_of(context, &tree, &columns)?);
    let values = columns.into_iter().map(|(_, value)| value).collect_vec();
    derived.modelled_by(PassedOn(vec![Side { tree, values, rows: input.rows }])).add_to(context)
}
