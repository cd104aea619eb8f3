//! The size of an inner join.

use super::corrected::with_feedback;
use super::graph::Graph;
use super::product::by_tables;
use super::reported::with_reports;
use super::selection::Selection;
use super::views::by_views;
use crate::error::Result;
use crate::estimate::answer::Answer;
use crate::estimate::bind::Inputs;
use crate::estimate::context::{Cardinality, Context};
use crate::query::Predicate;
use crate::types::Rows;

/// With views, and with what feedback has shown.
pub fn inner_join(context: &Context, graph: &Graph) -> Result<Cardinality> {
    inner_join_as(context, graph, None)
}

/// The same, for a caller that may have the graph's `selection` at hand.
pub fn inner_join_as(
    context: &Context,
    graph: &Graph,
    selection: Option<&Selection>,
) -> Result<Cardinality> {
    let mut tables: Inputs = 0;
    for node in &graph.nodes {
        let input = &context.inputs[node.input];
        tables |= input.derivation.as_ref().map_or(1 << node.input, |count| count.tables);
        context.note_terms(&node.opaque_terms);
    }
    graph.residual.iter().for_each(|residual| context.note_terms(&residual.opaque_terms));
    if let [only] = &graph.nodes[..]
        && let Some(derivation) = context.inputs[only.input]
            .derivation
            .as_ref()
            .filter(|_| only.filter.predicate == Predicate::TRUE)
    {
        return Ok(derivation.clone());
    }
    let Answer { rows, basis } = by_views(context, graph, by_tables(context, graph, &[])?)?;
    let operator = if graph.nodes.len() > 1 { "join" } else { "filter" };
    let most: f64 = graph.nodes.iter().map(|node| context.most_rows_of(node.input)).product();
    let are_tables = graph.nodes.iter().all(|node| context.inputs[node.input].derivation.is_none());
    let count = Cardinality {
        rows,
        // The size of an operator's result is only an estimate.
        most: if are_tables { most.min(Rows::MOST) } else { Rows::MOST },
        basis: basis.min(context.best_basis()),
        signature: graph.signature.clone(),
        tables,
        operator,
        base_estimate: None,
        calibrated_bound: None,
    };
    Ok(match &graph.nodes[..] {
        // One table keeps its own feedback.
        [_] if are_tables => count,
        _ => with_reports(context, graph, selection, with_feedback(context, count, most)),
    })
}
