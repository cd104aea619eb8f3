//! An inner join as a product: the size of each tree of keys, times the selectivity of all else.

use itertools::Itertools;
use smallvec::SmallVec;

use super::forest::{Forest, first_of_each};
use super::graph::Graph;
use super::messages::{Messages, Weighting};
use super::residual::{closing_share, residual_shares};
use super::summary::{edge_chance, lift_in_range};
use crate::error::Result;
use crate::estimate::answer::{Answer, Basis};
use crate::estimate::bind::Inputs;
use crate::estimate::context::{Context, work_id};

/// From the joined tables' own statistics, with the factors assumed independent:
///
/// ```text
/// rows = Π trees of keys · Π other tables' filtered rows · Π other classes' match chances
///        · Π the residual's selectivities
/// ```
pub fn by_tables(context: &Context, graph: &Graph, weightings: &[Weighting]) -> Result<Answer> {
    if graph.is_contradictory() {
        return Ok(Answer { rows: 0.0, basis: Basis::Observed });
    }
    if let ([only], []) = (&graph.nodes[..], weightings) {
        context.urgency()?;
        return only.filter.answer(context);
    }
    let has_time = context.has_time()?;
    let forest = if has_time { Forest::new(context, graph)? } else { Forest::none(graph) };
    let messages = Messages::new(context, graph, &forest, weightings, 0);
    let (mut factors, mut is_first) = (SmallVec::<[_; 8]>::new(), first_of_each(&forest.trees));
    for node in graph.nodes.iter().filter(|node| is_first(node.input)) {
        let tree = forest.tree_of(node.input);
        let is_alone = tree.is_power_of_two() && weightings.iter().all(|it| it.0 != node.input);
        factors.push(match is_alone {
            true => node.filter.answer(context)?,
            false => Answer { rows: messages.size(tree)?, basis: basis_of(context, graph, tree)? },
        });
    }
    let left_over = (0..graph.classes.len()).filter_map(|class| forest.left_over(graph, class));
    let left_over = left_over.sorted_by_key(|class| class.inputs()).collect_vec();
    for edge in left_over.chunk_by(|a, b| a.inputs() == b.inputs()) {
        let whole = graph.classes.iter().filter(|class| class.inputs() == edge[0].inputs());
        let whole = whole.collect_vec();
        // Where the classes close a cycle, walks will test them, and need only a rough prior.
        let is_thorough =
            has_time && edge[0].inputs() & !forest.tree_of(edge[0].members[0].input) != 0;
        let id = work_id(("edge", edge, &whole, is_thorough));
        let chance =
            *context.once(id, 0, || Ok(edge_chance(context, edge, &whole, is_thorough)))?;
        let lift = match edge {
            [only] if has_time && whole.len() == 1 => lift_in_range(context, graph, only)?,
            _ => 1.0,
        };
        // However well further columns go with a key that is counted, they add no rows.
        let prior = Answer { rows: (chance.rows * lift).min(1.0), ..chance };
        factors.push(closing_share(context, graph, &forest, edge, prior)?);
    }
    factors.extend(residual_shares(context, graph, &forest, has_time)?);
    // In an order that does not depend on the query's, since rounding does.
    factors.sort_unstable_by(|a, b| a.rows.total_cmp(&b.rows));
    Ok(Answer {
        rows: factors.iter().fold(1.0, |rows: f64, factor| (rows * factor.rows).min(f64::MAX)),
        basis: factors.iter().map(|factor| factor.basis).min().unwrap_or(Basis::Observed),
    })
}

/// A tree is sized from its samples, but for any filter that cannot be tested on them.
fn basis_of(context: &Context, graph: &Graph, tree: Inputs) -> Result<Basis> {
    let filters =
        graph.nodes.iter().filter(|node| tree >> node.input & 1 == 1).map(|it| &it.filter);
    let mut untested = filters.filter(|filter| !filter.predicate.is_evaluable());
    untested.try_fold(Basis::Sample, |basis, filter| Ok(basis.min(filter.answer(context)?.basis)))
}
