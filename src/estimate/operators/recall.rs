//! Work on a join of tables that outlasts its call.
//!
//! A planner asks about a subquery at its own level, and again at each level above, all at one time by its clock.

use itertools::Itertools;

use crate::error::Result;
use crate::estimate::bind::{Attr, Scalar, Tree, members, rank};
use crate::estimate::context::{Context, work_id};
use crate::estimate::join::has_few_inputs;
use crate::query::Expr;

/// Whether a tree reads nothing but its own inputs, and those are tables with no view or lent model to draw on.
pub fn can_recall(context: &Context, tree: &Tree) -> bool {
    let are_tables = members(tree.inputs()).all(|input| context.inputs[input].derivation.is_none());
    are_tables
        && tree.mentions() & !tree.inputs() == 0
        && !context.catalog.has_views()
        && !context.may_model(tree.inputs())
}

/// The outcome of some `work`, which depends on a tree, on `values` of its rows, and on its `kind`.
pub fn recalled<T: Clone + Send + Sync + 'static>(
    context: &Context,
    (kind, tree, values): (&str, &Tree, &[Scalar]),
    work: impl FnOnce() -> Result<T>,
) -> Result<T> {
    let own = tree.inputs();
    if !can_recall(context, tree) || values.iter().any(|value| value.inputs() & !own != 0) {
        return work();
    }
    let renumbered = |value: &Scalar| {
        value.with_columns(|attr| Expr::Column(Attr { input: rank(own, attr.input), ..*attr }))
    };
    let mut canonical = tree.clone();
    canonical.rewrite(&|input| rank(own, input), &renumbered);
    let is_taken_apart = tree.has_outer_join() && has_few_inputs(context);
    let call = (context.method as u8, context.best_basis() as u8, &context.clock, is_taken_apart);
    let id = work_id((kind, canonical, values.iter().map(renumbered).collect_vec(), call));

    let tables = members(own).map(|input| &context.inputs[input].table).collect_vec();
    if let Some((outcome, terms)) = context.catalog.memo().get::<(T, Vec<String>)>(&tables, id) {
        context.note_terms(&terms);
        return Ok(outcome);
    }
    let earlier_terms = context.opaque_terms.take();
    let (outcome, terms) = (work(), context.opaque_terms.borrow().clone());
    context.note_terms(&earlier_terms);
    if let (Ok(outcome), false) = (&outcome, context.is_degraded.get()) {
        context.catalog.memo().insert(&tables, id, (outcome.clone(), terms));
    }
    outcome
}
