//! An inner join as a product: the size of each tree of keys, times the selectivity of all else.

use itertools::Itertools;

use super::graph::{Class, Graph};
use super::keyed::Forest;
use super::residual::residual_share;
use super::summary::{edge_dependence, match_chance};
use crate::error::Result;
use crate::estimate::answer::{Answer, Basis};
use crate::estimate::context::Context;
use crate::query::Predicate;

/// From the joined tables' own statistics, with the factors assumed independent:
///
/// ```text
/// rows = Π trees of keys · Π other tables' filtered rows · Π other classes' match chances
///        · the residual's selectivity
/// ```
pub fn by_tables(context: &Context, graph: &Graph) -> Result<Answer> {
    context.spend_join()?;
    if graph.residual == Predicate::FALSE
        || graph.nodes.iter().any(|node| node.filter == Predicate::FALSE)
    {
        return Ok(Answer { rows: 0.0, basis: Basis::Observed });
    }
    let forest = Forest::new(context, graph);
    let mut factors = forest.sizes()?;
    for node in graph.nodes.iter().filter(|node| !forest.holds(node.input)) {
        factors.push(context.answer(node.input, &node.filter)?);
    }
    let edges = graph.classes.iter().sorted_by_key(|class| class.inputs()).collect_vec();
    for edge in edges.chunk_by(|a: &&Class, b| a.inputs() == b.inputs()) {
        let mut chance = Answer { rows: edge_dependence(context, edge), basis: Basis::Observed };
        for part in edge
            .iter()
            .filter(|class| !forest.prices(class))
            .map(|class| match_chance(context, class))
        {
            chance = Answer { rows: chance.rows * part.rows, basis: chance.basis.min(part.basis) };
        }
        // However well further columns go with a key that is counted, they add no rows.
        factors.push(Answer { rows: chance.rows.min(1.0), ..chance });
    }
    factors.push(residual_share(context, graph)?);
    // In an order that does not depend on the query's, since rounding does.
    let rows = factors
        .iter()
        .map(|factor| factor.rows)
        .sorted_by(f64::total_cmp)
        .fold(1.0, |rows: f64, factor| (rows * factor).min(f64::MAX));
    Ok(Answer {
        rows,
        basis: factors.iter().map(|factor| factor.basis).min().unwrap_or(Basis::Observed),
    })
}
