//! Conditions between tables that are not equalities of columns.

use itertools::Itertools;
use rand::SeedableRng;
use rand::seq::IndexedRandom;

use super::graph::Graph;
use crate::error::Result;
use crate::estimate::answer::{Answer, Basis};
use crate::estimate::bind::{Inputs, members};
use crate::estimate::context::Context;
use crate::estimate::table::{conjunct, rules};
use crate::query::Predicate;
use crate::types::{Selectivity, Value};

/// How many combinations of sampled rows are tested: a standard error of 10 % at a share of 1/40.
const DRAWS: usize = 4096;

/// For a semi join, how many of the left side's draws are each tried with how many of the right's.
/// The first gives a standard error of 3 points at most, and the second bounds the work.
const TRIED: (usize, usize) = (256, 1024);

/// The share of the combinations of filtered rows that pass, whatever their keys.
pub fn residual_share(context: &Context, graph: &Graph) -> Result<Answer> {
    if graph.residual == Predicate::TRUE {
        return Ok(Answer { rows: 1.0, basis: Basis::Observed });
    }
    let prior = residual_by_summaries(context, graph)?;
    let Some(hits) = residual_hits(context, graph) else {
        return Ok(Answer { rows: prior, basis: Basis::RuleOfThumb });
    };
    // With no hits the rule still says something, but no more than one hit would.
    let share = if hits > 0 { hits as f64 / DRAWS as f64 } else { prior.min(0.5 / DRAWS as f64) };
    Ok(Answer { rows: share, basis: Basis::Sample })
}

fn residual_by_summaries(context: &Context, graph: &Graph) -> Result<f64> {
    let (attrs, mut failure) = (&graph.residual_columns, None);
    let share = conjunct::selectivity(&graph.residual, &mut |conjunct| {
        let by_input = conjunct.sets.iter().chunk_by(|(at, _)| attrs[*at].input);
        let sets = by_input.into_iter().map(|(input, sets)| {
            let filter = graph.filter(input);
            let narrowed =
                sets.map(|(at, set)| Predicate::within(attrs[*at].column, (**set).clone()));
            let narrowed =
                context.answer(input, &Predicate::all(narrowed.chain([filter.clone()])))?;
            Ok(Selectivity::of(narrowed.rows, context.answer(input, filter)?.rows).get())
        });
        let sets =
            sets.product::<Result<f64>>().map_err(|error| failure = Some(error)).unwrap_or(0.0);
        let by_rule = |term| {
            rules::of_term(term, |at| (context.table(attrs[at].input), attrs[at].column)).get()
        };
        sets * conjunct.terms.iter().map(|term| by_rule(term)).product::<f64>()
    });
    failure.map_or(Ok(share.get()), Err)
}

fn residual_hits(context: &Context, graph: &Graph) -> Option<usize> {
    let columns = draw(context, graph)?;
    Some((0..DRAWS).filter(|&draw| graph.residual.passes(&|at| columns[at][draw].clone())).count())
}

/// The share of the other inputs' rows that pass with some row of `right`, if nothing but the
/// residual links the two. Each is tried on its own, since some match much and some nothing.
pub fn residual_matches(context: &Context, graph: &Graph, right: Inputs) -> Option<f64> {
    let is_right =
        graph.residual_columns.iter().map(|attr| right >> attr.input & 1 == 1).collect_vec();
    let keyed = graph.classes.iter().any(|class| class.inputs() & right != 0);
    let columns = (!keyed && !is_right.iter().all_equal()).then(|| draw(context, graph))??;
    let passes = |ours: usize, theirs: usize| {
        graph.residual.passes(&|at| columns[at][if is_right[at] { theirs } else { ours }].clone())
    };
    let matched =
        (0..TRIED.0).filter(|&ours| (0..TRIED.1).any(|theirs| passes(ours, theirs))).count();
    // So few say little of a right side that is much larger than what was tried.
    let tried_all =
        members(right).map(|input| context.table(input).rows()).product::<f64>() <= TRIED.1 as f64;
    (tried_all || 4 * matched >= TRIED.0).then(|| matched as f64 / TRIED.0 as f64)
}

/// The residual's columns in sampled rows drawn at random, unless an input has none that pass.
fn draw(context: &Context, graph: &Graph) -> Option<Vec<Vec<Value>>> {
    let attrs = graph.residual.is_evaluable().then_some(&graph.residual_columns)?;
    let rng = &mut rand_pcg::Pcg64Mcg::seed_from_u64(0);
    let mut columns = Vec::new();
    for same in attrs.chunk_by(|a, b| a.input == b.input) {
        let input = same[0].input;
        let passing = context.mask(input, graph.filter(input))?.rows().collect_vec();
        let rows: Vec<_> = (0..DRAWS).map(|_| passing.choose(rng)).collect::<Option<_>>()?;
        let scanner = context.scanner(input)?;
        columns
            .extend(same.iter().map(|attr| {
                rows.iter().map(|&&row| scanner.value(row, attr.column)).collect_vec()
            }));
    }
    Some(columns)
}
