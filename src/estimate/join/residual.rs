//! Conditions between tables that are no part of a key.

use itertools::Itertools;

use super::forest::Forest;
use super::graph::{Class, Graph};
use super::summary::shifted_chance;
use super::walk::Walk;
use crate::error::Result;
use crate::estimate::answer::{Answer, Basis};
use crate::estimate::bind::{Attr, Inputs};
use crate::estimate::context::{Context, work_id};
use crate::estimate::table::{conjunct, rules};
use crate::query::{Comparison, Expr, Operator, Predicate, Term, bind};
use crate::types::Selectivity;

/// The share of the joined rows that pass each group of the residual's conjuncts. Those on the same inputs
/// are one group, and the groups are assumed independent. They go by rule if they may not be `tested`.
pub fn residual_shares(
    context: &Context,
    graph: &Graph,
    forest: &Forest,
    tested: bool,
) -> Result<Vec<Answer>> {
    let Some(residual) = &graph.residual else { return Ok(Vec::new()) };
    let (conjuncts, columns) = (residual.predicate.conjuncts().iter(), &residual.columns[..]);
    let others = conjuncts.enumerate().filter(|(at, _)| !forest.conjuncts.contains(at));
    let read = |conjunct: &Predicate| {
        conjunct.columns().iter().fold(0, |inputs: Inputs, &at| inputs | 1 << columns[at].input)
    };
    let groups =
        others.map(|(_, it)| ((read(it), it.is_evaluable()), it.clone())).sorted().collect_vec();
    let share = |group: &[(_, Predicate)]| {
        let condition = Predicate::all(group.iter().map(|it| it.1.clone()));
        let prior = || by_summaries(context, graph, &condition, columns);
        let walk = tested.then(|| Walk::new(context, (graph, forest), (&condition, columns), None));
        let Some(walk) = walk.transpose()?.flatten() else {
            return Ok(Answer { rows: prior()?, basis: Basis::RuleOfThumb });
        };
        let share = context.once(walk.id, 0, || {
            let prior = prior()?;
            let by_rule = Answer { rows: prior, basis: Basis::RuleOfThumb };
            Ok(walk.share(prior).map_or(by_rule, |rows| Answer { rows, basis: Basis::Sample }))
        });
        share.map(|share| *share)
    };
    groups.chunk_by(|a, b| a.0 == b.0).map(share).collect()
}

/// The share of a tree's rows in which some classes hold that close a cycle in it. Without a tree to test
/// them on, that is the `prior`.
pub fn closing_share(
    context: &Context,
    graph: &Graph,
    forest: &Forest,
    classes: &[Class],
    prior: Answer,
) -> Result<Answer> {
    let inputs = classes[0].inputs();
    if inputs & !forest.tree_of(classes[0].members[0].input) != 0 {
        return Ok(prior);
    }
    let attrs = classes.iter().flat_map(|class| &class.members).copied().collect_vec();
    let width = inputs.count_ones() as usize;
    let equal = |at: usize| Expr::Column(at - 1).compare(Comparison::Equal, Expr::Column(at));
    let equalities = (0..attrs.len()).filter(|at| at % width > 0).map(equal).collect();
    let columns = attrs.iter().map(|attr| context.column(*attr)).collect_vec();
    let condition = bind(Expr::Apply(Operator::And, equalities), &columns, &context.clock)?;
    let Some(walk) = Walk::new(context, (graph, forest), (&condition, &attrs), None)? else {
        return Ok(prior);
    };
    let share = || Ok(walk.share(prior.rows).unwrap_or(prior.rows));
    let rows = *context.once(work_id((walk.id, prior.rows.to_bits())), 0, share)?;
    Ok(Answer { rows, basis: Basis::Sample })
}

/// The share of the other inputs' rows that pass with some row of `right`, if that is one input and
/// nothing but the residual links it. Each is tried on its own, since some match much and some nothing.
pub fn residual_matches(context: &Context, graph: &Graph, right: Inputs) -> Result<Option<f64>> {
    let (forest, last) = (Forest::new(context, graph)?, right.trailing_zeros() as usize);
    let is_keyed = graph.classes.iter().any(|class| class.inputs() & right != 0);
    let Some(residual) = graph
        .residual
        .as_ref()
        .filter(|_| !is_keyed && forest.tree_of(last) == 1 << last && right == 1 << last)
    else {
        return Ok(None);
    };
    let reads_right =
        |it: &&Predicate| it.columns().iter().any(|&at| residual.columns[at].input == last);
    let condition =
        Predicate::all(residual.predicate.conjuncts().iter().filter(reads_right).cloned());
    let walk = Walk::new(context, (graph, &forest), (&condition, &residual.columns), Some(last))?;
    let Some(walk) = walk else { return Ok(None) };
    Ok(*context.once(work_id(("matched", walk.id)), 0, || Ok(walk.matched_share()))?)
}

fn by_summaries(
    context: &Context,
    graph: &Graph,
    condition: &Predicate,
    attrs: &[Attr],
) -> Result<f64> {
    let mut failure = None;
    let share = conjunct::selectivity(condition, &mut |conjunct| {
        let by_input = conjunct.sets.iter().chunk_by(|(at, _)| attrs[*at].input);
        let sets = by_input.into_iter().map(|(input, sets)| {
            let filter = graph.filter_unjoined(context, input, attrs)?;
            let narrowed =
                sets.map(|(at, set)| Predicate::within(attrs[*at].column, (**set).clone()));
            let narrowed = context
                .answer(input, &Predicate::all(narrowed.chain([filter.predicate.clone()])))?;
            Ok(Selectivity::of(narrowed.rows, filter.answer(context)?.rows).get())
        });
        let sets =
            sets.product::<Result<f64>>().map_err(|error| failure = Some(error)).unwrap_or(0.0);
        let by_rule = |term: &Term| {
            let joins = !term.columns().iter().map(|&at| attrs[at].input).all_equal();
            let source = |at: usize| (context.table(attrs[at].input), attrs[at].column);
            shifted_chance(context, graph, term, attrs)
                .unwrap_or_else(|| rules::of_term(term, joins, source).get())
        };
        sets * conjunct.terms.iter().map(|term| by_rule(term)).product::<f64>()
    });
    failure.map_or(Ok(share.get()), Err)
}
