//! The two things asked about a whole query: its estimate, and what its true count teaches.

use std::sync::Arc;

use itertools::Itertools;
use serde::{Deserialize, Serialize};

use super::binder::Block;
use super::context::{Context, Count, Inputs, members};
use super::join::Graph;
use super::table::{Evidence, Explanation, Opinion};
use super::{Answer, Basis, Estimate, Method};
use crate::query::{
    ColumnRef, Error, ErrorKind, Predicate, Query, Relation, Result, Rows, Schema, Selectivity,
    TableName, Term, bind_plainly,
};
use crate::stats::{Catalog, Outcome, Report, Table, Version};

/// What to work out besides the rows.
#[derive(Debug, Clone, Copy, Default)]
pub struct Extras {
    pub explanation: bool,
    pub columns: bool,
}

/// A true count, in the form in which a table learns it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Feedback {
    /// Of a predicate on the table.
    Selection(Report),
    /// Of a join or a grouping whose first table it is.
    Outcome(Outcome),
}

pub fn estimate(
    catalog: &Catalog,
    query: &Query,
    method: Method,
    extras: Extras,
) -> Result<Estimate> {
    let (relation, limit) = query.0.unlimited();
    let plain = (!extras.explanation && !extras.columns && !catalog.has_views())
        .then(|| plain_selection(catalog, relation));
    let mut estimate = match plain.flatten() {
        Some((table, predicate)) => {
            let evidence = Evidence::new(table, &predicate);
            of_selection(&evidence, evidence.by_method(method)?)
        }
        None => estimate_any(catalog, relation, method, extras)?,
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
    Some((table, bind_plainly(condition, &table.schema.columns, &find)?))
}

fn of_selection(evidence: &Evidence, mut answer: Answer) -> Estimate {
    let Evidence { table, predicate, .. } = *evidence;
    answer.rows = answer.rows.min(table.size.claimed());
    let (low, high) = evidence.likely(answer);
    let shape = |term: &Term| term.expr.shape(&|&column| table.schema.columns[column].name.clone());
    Estimate {
        rows: answer.rows,
        selectivity: if *predicate == Predicate::TRUE {
            1.0
        } else {
            Selectivity::of(answer.rows, table.size.claimed()).get()
        },
        basis: answer.basis,
        likely: low..=high,
        opaque_terms: predicate.terms().into_iter().map(shape).sorted().dedup().collect(),
        versions: vec![(table.schema.name.clone(), table.version)],
        explanation: None,
        columns: None,
    }
}

fn estimate_any(
    catalog: &Catalog,
    relation: &Relation,
    method: Method,
    extras: Extras,
) -> Result<Estimate> {
    let mut context = Context::new(catalog, method);
    let block = context.bind(relation, &[])?;
    let estimate = match context.selection(&block)? {
        Some(graph) => context.estimate_selection(&graph, extras.explanation)?,
        None => {
            let count = context.count(&block.tree)?;
            let explanation = extras.explanation.then(|| context.explain(relation, &count));
            Estimate { explanation, ..context.report(&count, block.tree.inputs()) }
        }
    };
    Ok(Estimate {
        columns: extras.columns.then(|| context.summaries(&block)).transpose()?,
        ..estimate
    })
}

/// Which table is to learn that a query returned `rows`, and what.
pub fn interpret(
    catalog: &Catalog,
    query: &Query,
    rows: Rows,
    stopped_early: bool,
) -> Result<(Arc<Schema>, Feedback)> {
    let (relation, limit) = query.0.unlimited();
    let (rows, cut_short) = limit.undo(rows)?;
    let at_least = cut_short || stopped_early;
    let selection = |table: &Table, predicate| {
        (table.schema.clone(), Feedback::Selection(Report { predicate, rows, at_least }))
    };
    if let Some((table, predicate)) = plain_selection(catalog, relation) {
        return Ok(selection(table, predicate));
    }
    let mut context = Context::new(catalog, Method::Auto);
    let block = context.bind(relation, &[])?;
    if let Some(only) = context.selection(&block)?.and_then(|mut graph| graph.nodes.pop()) {
        return Ok(selection(context.table(only.input), only.filter));
    }
    let count = context.count(&block.tree)?;
    let (label, frozen) =
        (context.label(&count), members(count.tables).any(|input| context.table(input).frozen));
    let (owner, forecast) = (context.owner(count.tables).zip(count.forecast))
        .ok_or_else(|| Error::new(ErrorKind::Internal, "the query has no forecast"))?;
    Ok((
        owner.schema.clone(),
        Feedback::Outcome(Outcome { forecast, label, rows, at_least, frozen }),
    ))
}

impl Context<'_> {
    /// The query's graph, if it is only a filter on one table.
    fn selection(&self, block: &Block) -> Result<Option<Graph>> {
        (self.inputs.len() == 1)
            .then(|| Graph::new(self, 1, block.tree.conditions(), 0))
            .transpose()
    }

    fn estimate_selection(&self, graph: &Graph, explain: bool) -> Result<Estimate> {
        let evidence = Evidence::new(self.table(0), graph.filter(0));
        let estimate =
            of_selection(&evidence, self.by_views(graph, evidence.by_method(self.method)?)?);
        let explanation = explain.then(|| self.with_views(evidence.explain(self.method)));
        Ok(Estimate { explanation, versions: self.versions(1), ..estimate })
    }

    /// The estimate that a count over some `inputs` makes.
    pub(super) fn report(&self, count: &Count, inputs: Inputs) -> Estimate {
        let stretch = self.owner(count.tables).map_or(1.0, |owner| owner.learnt.outcomes.stretch());
        let reach = count
            .forecast
            .as_ref()
            .filter(|_| count.basis != Basis::Observed)
            .map_or(0.0, |forecast| stretch * forecast.reach);
        let end = |reach: f64| {
            if reach == 0.0 {
                count.rows
            } else {
                (count.rows.ln_1p() + reach).exp_m1().clamp(0.0, Rows::MOST)
            }
        };
        let product = members(if inputs.count_ones() > 1 { inputs } else { count.tables })
            .map(|input| self.table(input).size.claimed())
            .product();
        Estimate {
            rows: count.rows,
            selectivity: Selectivity::of(count.rows, product).get(),
            basis: count.basis,
            likely: end(-reach)..=end(reach),
            opaque_terms: self.opaque_terms.borrow().clone(),
            versions: self.versions(count.tables),
            explanation: None,
            columns: None,
        }
    }

    fn versions(&self, tables: Inputs) -> Vec<(TableName, Version)> {
        let views = self.views.borrow();
        let used =
            members(tables).map(|input| self.table(input)).chain(views.iter().map(Arc::as_ref));
        used.map(|table| (table.schema.name.clone(), table.version)).sorted().dedup().collect()
    }

    /// The shape of a join or a grouping, in words.
    fn label(&self, count: &Count) -> String {
        let tables = members(count.tables).map(|input| &self.table(input).schema.name).sorted();
        format!("{} of {}", count.operator, tables.format(", "))
    }

    fn explain(&self, relation: &Relation, count: &Count) -> Explanation {
        let methods = [
            (Method::Rules, "rules", "from row counts and distinct counts"),
            (Method::Histogram, "histogram", "from common values and buckets"),
            (Method::SelfTuning, "self-tuning", "from the models, corrected for this shape"),
            (Method::Sample, "sample", "from per-key counts and the samples"),
        ];
        let opinions = methods.into_iter().filter_map(|(method, source, detail)| {
            let mut alone = Context::new(self.catalog, method);
            let block = alone.bind(relation, &[]).ok()?;
            Some(Opinion {
                source: source.to_owned(),
                rows: alone.count(&block.tree).ok()?.rows,
                detail: detail.to_owned(),
            })
        });
        let forecast = count.forecast.as_ref().map_or(count.rows, |forecast| forecast.rows);
        let reason = match count.basis {
            _ if self.method != Method::Auto => "This method was asked for.".to_owned(),
            Basis::Observed => {
                "This very query has been reported, or its size follows from known counts."
                    .to_owned()
            }
            _ if forecast != count.rows => format!(
                "The statistics give {forecast:.1} rows, corrected by how far this shape of query has been off."
            ),
            Basis::Sample => {
                "Each part is estimated by the best that its tables allow, here with their samples."
                    .to_owned()
            }
            basis => format!(
                "Each part is estimated by the best that its tables allow. The weakest basis is {basis}."
            ),
        };
        self.with_views(Explanation { opinions: opinions.collect(), reason })
    }

    fn with_views(&self, mut explanation: Explanation) -> Explanation {
        for name in self.views.borrow().iter().map(|view| &view.schema.name).unique() {
            explanation.reason += &format!(" The view {name} corrects the part that it covers.");
        }
        explanation
    }
}
