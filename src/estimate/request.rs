//! The two things asked about a whole query: its estimate, and what its true count teaches.

use std::sync::Arc;

use itertools::Itertools;

use super::answer::{Basis, Method, PATIENT, Watch};
use super::bind::{Block, bind_relation, members};
use super::context::{Cardinality, Context};
use super::join::{
    Graph, Selection, by_views, cardinality, graph_of, inner_join_as, revision_of, unfiltered_rows,
    with_feedback,
};
use super::operators::summaries_of;
use super::output::{Estimate, likely_bound, of_cardinality, of_selection};
use super::table::{Evidence, Explanation, Opinion, answer_by, explain};
use crate::error::{Error, Result};
use crate::query::{Clock, ColumnRef, Predicate, Query, Relation, bind_plainly};
use crate::stats::{Catalog, Feedback, JoinFeedback, JoinSelection, Report, Table};
use crate::types::{Rows, Schema};

/// What to work out besides the rows.
#[derive(Debug, Clone, Copy, Default)]
pub struct Extras {
    pub explanation: bool,
    pub columns: bool,
}

pub fn estimate(
    catalog: &Catalog,
    query: &Query,
    method: Method,
    extras: Extras,
    watch: Watch,
) -> Result<Estimate> {
    let ((relation, limit), clock) = (query.root.unlimited(), query.clock.stamped());
    let plain = (!extras.explanation && !extras.columns && !catalog.has_views())
        .then(|| plain_selection(catalog, relation, &clock));
    let mut estimate = match plain.flatten() {
        Some((table, predicate)) => {
            let evidence = Evidence::new(table, &predicate);
            of_selection(&evidence, answer_by(&evidence, method)?)
        }
        None => {
            estimate_any(Context::new(catalog, method, &clock, watch), query, relation, extras)?
        }
    };
    estimate.rows = limit.apply(estimate.rows);
    estimate.likely = limit.apply(*estimate.likely.start())..=limit.apply(*estimate.likely.end());
    Ok(estimate)
}

/// The table and the predicate of a plain filter on one table. Most queries are such, and are spared
/// the scopes and the graph that give the same predicate.
fn plain_selection<'a>(
    catalog: &'a Catalog,
    relation: &Relation,
    clock: &Clock,
) -> Option<(&'a Table, Predicate)> {
    let Relation::Filter { input, condition } = relation else { return None };
    let (name, alias) = match &**input {
        Relation::Table(name) => (name, None),
        Relation::Alias { input, alias, columns }
            if let Relation::Table(name) = &**input
                && columns.is_empty() =>
        {
            (name, Some(alias))
        }
        _ => return None,
    };
    let table = catalog.find(name).ok()??;
    let label = alias.map_or(table.schema.name.bare(), |alias| &alias.text);
    let find = |column: &ColumnRef| match &column.qualifier[..] {
        [qualifier] if !qualifier.matches(label) => None,
        [] | [_] => table.schema.find(&column.name).ok()?,
        _ => None,
    };
    Some((table, bind_plainly([condition], &table.schema.columns, clock, &find)?))
}

fn estimate_any(
    mut context: Context,
    query: &Query,
    relation: &Relation,
    extras: Extras,
) -> Result<Estimate> {
    let block = bind_relation(&mut context, query, relation)?;
    let estimate = match selection_graph(&context, &block)? {
        Some(graph) => estimate_selection(&context, &graph, extras.explanation)?,
        None => {
            let count = whole_count(&context, &block)?;
            let explanation =
                extras.explanation.then(|| explain_operators(&context, query, relation, &count));
            Estimate { explanation, ..of_cardinality(&context, &count, block.tree.inputs()) }
        }
    };
    let columns = || summaries_of(&context, &block.tree, &block.scope.star(&[])?);
    Ok(Estimate { columns: extras.columns.then(columns).transpose()?, ..estimate })
}

/// Which table is to learn that a query returned `rows`, and what.
pub fn interpret(
    catalog: &Catalog,
    query: &Query,
    rows: Rows,
    stopped_early: bool,
) -> Result<(Arc<Schema>, Feedback)> {
    let ((relation, limit), clock) = (query.root.unlimited(), query.clock.stamped());
    let (rows, cut_short) = limit.undo(rows)?;
    let at_least = cut_short || stopped_early;
    let selection = |table: &Table, predicate| {
        (table.schema.clone(), Feedback::Selection(Report { predicate, rows, at_least }))
    };
    if let Some((table, predicate)) = plain_selection(catalog, relation, &clock) {
        return Ok(selection(table, predicate));
    }
    let mut context = Context::new(catalog, Method::Auto, &clock, PATIENT);
    let block = bind_relation(&mut context, query, relation)?;
    if let Some(only) = selection_graph(&context, &block)?.and_then(|mut graph| graph.nodes.pop()) {
        return Ok(selection(context.table(only.input), only.filter.predicate.clone()));
    }
    let (count, selection) = count_and_selection(&context, &block)?;
    let (label, frozen) = (
        shape_label(&context, &count),
        members(count.tables).any(|input| context.table(input).frozen),
    );
    let (owner, base_estimate) = (context.owner(count.tables).zip(count.base_estimate))
        .ok_or_else(|| Error::invalid("the query reads no table, so its count teaches nothing"))?;
    Ok((
        owner.schema.clone(),
        Feedback::Join(JoinFeedback { base_estimate, label, rows, at_least, frozen, selection }),
    ))
}

/// The [`whole_count`], and the query as a selection if it is an inner join of tables.
fn count_and_selection(
    context: &Context,
    block: &Block,
) -> Result<(Cardinality, Option<JoinSelection>)> {
    let tree = &block.tree;
    let graph = (tree.is_inner().then(|| graph_of(context, tree.inputs(), tree.conditions(), 0)))
        .transpose()?;
    let Some((graph, selection)) =
        graph.as_ref().and_then(|it| Some((it, Selection::of(context, it)?)))
    else {
        return Ok((whole_count(context, block)?, None));
    };
    let count = inner_join_as(context, graph, Some(&selection))?;
    let unfiltered_rows =
        match members(count.tables).all(|input| context.table(input).matches_load()) {
            true => 0.0,
            false => unfiltered_rows(context, &selection, &selection.predicate)?,
        };
    let selection = JoinSelection {
        predicate: selection.predicate,
        unfiltered_rows,
        estimate: count.rows,
        log_error_bound: likely_bound(context, &count),
        revision: revision_of(context, count.tables),
    };
    Ok((count, Some(selection)))
}

/// The rows of a query that is more than a filter on one table, and that so has a record of its own.
fn whole_count(context: &Context, block: &Block) -> Result<Cardinality> {
    cardinality(context, &block.tree).map(|count| with_feedback(context, count, f64::INFINITY))
}

/// The query's graph, if it is only a filter on one table.
fn selection_graph(context: &Context, block: &Block) -> Result<Option<Graph>> {
    (context.inputs.len() == 1 && context.inputs[0].derivation.is_none())
        .then(|| graph_of(context, 1, block.tree.conditions(), 0))
        .transpose()
}

fn estimate_selection(context: &Context, graph: &Graph, explained: bool) -> Result<Estimate> {
    let evidence = Evidence::new(context.table(0), graph.filter(0));
    let estimate =
        of_selection(&evidence, by_views(context, graph, answer_by(&evidence, context.method)?)?);
    let explanation =
        explained.then(|| with_consulted(context, explain(&evidence, context.method)));
    Ok(Estimate { explanation, versions: context.versions(1), ..estimate })
}

/// The shape of a join or a grouping, in words.
fn shape_label(context: &Context, count: &Cardinality) -> String {
    let tables = members(count.tables).map(|input| &context.table(input).schema.name).sorted();
    format!("{} of {}", count.operator, tables.format(", "))
}

fn explain_operators(
    context: &Context,
    query: &Query,
    relation: &Relation,
    count: &Cardinality,
) -> Explanation {
    let methods = [
        (Method::Rules, "rules", "from row counts and distinct counts"),
        (Method::Histogram, "histogram", "from common values and buckets"),
        (Method::SelfTuning, "self-tuning", "from the models, corrected for this shape"),
        (Method::Sample, "sample", "from per-key counts and the samples"),
    ];
    let opinions = methods.into_iter().filter_map(|(method, source, detail)| {
        let mut alone = context.beside(method);
        let block = bind_relation(&mut alone, query, relation).ok()?;
        Some(Opinion {
            source: source.to_owned(),
            rows: cardinality(&alone, &block.tree).ok()?.rows,
            detail: detail.to_owned(),
        })
    });
    let base_estimate =
        count.base_estimate.as_ref().map_or(count.rows, |base_estimate| base_estimate.rows);
    let reason = match count.basis {
        _ if context.method != Method::Auto => "This method was asked for.".to_owned(),
        Basis::Observed => {
            "This very query has been reported, or its size follows from known counts.".to_owned()
        }
        _ if count.calibrated_bound.is_some() => format!(
            "The statistics give {base_estimate:.1} rows, but a model of the reported joins has done better."
        ),
        _ if base_estimate != count.rows => format!(
            "The statistics give {base_estimate:.1} rows, corrected by the reports on like queries."
        ),
        Basis::Sample => {
            "Each part is estimated by the best that its tables allow, here with their samples."
                .to_owned()
        }
        basis => format!(
            "Each part is estimated by the best that its tables allow. The weakest basis is {basis}."
        ),
    };
    with_consulted(context, Explanation { opinions: opinions.collect(), reason })
}

fn with_consulted(context: &Context, mut explanation: Explanation) -> Explanation {
    for table in context.consulted.borrow().iter().unique_by(|table| &table.schema.name) {
        let name = &table.schema.name;
        explanation.reason += &match table.view {
            Some(_) => format!(" The view {name} corrects the part that it covers."),
            None => format!(" The model is that of the joins of {name}."),
        };
    }
    explanation
}
