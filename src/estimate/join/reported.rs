//! What the reports on other inner joins say of this one: through the model of blind joins, and by logic.

use std::cmp::Reverse;
use std::sync::Arc;

use itertools::Itertools;

use super::corrected::log_error_bound;
use super::graph::Graph;
use super::product::by_tables;
use super::selection::Selection;
use crate::error::Result;
use crate::estimate::agreement::{Subject, agreed};
use crate::estimate::answer::{Basis, Method};
use crate::estimate::bind::{Inputs, members};
use crate::estimate::context::{Cardinality, Context};
use crate::estimate::table::Model;
use crate::query::Predicate;
use crate::stats::{JoinModel, LoggedReport, Table};
use crate::types::{ValueSet, q_error};

/// `count` is the graph's, with the feedback on its own signature.
pub fn with_reports(
    context: &Context,
    graph: &Graph,
    selection: Option<&Selection>,
    mut count: Cardinality,
) -> Cardinality {
    let Some(owner) = context.owner(count.tables) else { return count };
    let is_modelled = matches!(context.method, Method::Auto | Method::SelfTuning)
        && count.basis != Basis::Observed
        && context.may_model(count.tables);
    let is_reported = context.method == Method::Auto
        && owner.learnt.joins.shapes.get(graph.signature.shape).is_some();
    if !is_modelled && !is_reported {
        return count;
    }
    let made = selection.is_none().then(|| Selection::of(context, graph)).flatten();
    let Some(selection) = selection.or(made.as_ref()) else { return count };
    let model =
        is_modelled.then(|| best_model(context, count.tables, &selection.predicate)).flatten();
    let uncorrected = count.base_estimate.as_ref().map_or(count.rows, |base| base.rows);
    let join = Join {
        context,
        selection,
        model,
        correction: (count.rows + 1.0) / (uncorrected + 1.0),
        revision: revision_of(context, count.tables),
    };
    if let Some((model, rows)) = model.zip(join.modelled(&selection.predicate)) {
        (count.rows, count.basis) = (rows.min(count.most), Basis::SelfTuning);
        count.calibrated_bound = Some(bound_of(model, &selection.predicate));
    }
    if is_reported {
        let is_remembered = count.basis == Basis::Observed;
        let (log, asked) = (&owner.learnt.joins.log, &selection.predicate);
        let rows = agreed(&join, log, &log.akin_to(asked), asked, count.rows, is_remembered);
        if rows != count.rows {
            // Its basis stands only if that could have given this count.
            let is_likely =
                !is_remembered && q_error(rows, count.rows).ln() <= log_error_bound(&count);
            let basis =
                if is_likely { count.basis.max(Basis::SelfTuning) } else { Basis::SelfTuning };
            (count.rows, count.basis) = (rows.min(count.most), basis);
        }
    }
    count
}

/// A number that moves when any of some tables gets a new row count, or has rows changed. Those count twice, so
/// that a delete does not cancel itself.
pub fn revision_of(context: &Context, tables: Inputs) -> f64 {
    let counts = members(tables).map(|input| &context.table(input).row_count);
    // In an order that does not depend on the query's, since rounding does.
    counts.map(|count| count.rows + 2.0 * count.churn()).sorted_by(f64::total_cmp).sum()
}

/// The rows of a join without the sets of values of its filters, by its tables' statistics.
pub fn unfiltered_rows(context: &Context, selection: &Selection, join: &Predicate) -> Result<f64> {
    let others = join.conjuncts().iter().filter(|part| !matches!(part, Predicate::Within(..)));
    Ok(by_tables(context, &selection.graph_with(others)?, &[])?.rows)
}

/// The model that knows most of a join. If none of its own tables has one that knows anything, another may lend its.
fn best_model<'c>(context: &'c Context, tables: Inputs, join: &Predicate) -> Option<&'c JoinModel> {
    /// A bound on the work.
    const MOST_LENDERS: usize = 64;
    let rank = |table: &'c Arc<Table>| {
        let known = table.learnt.joins.model.as_ref()?.knowledge_of(join).0;
        (known > 0).then_some(((known, Reverse(&table.schema.name)), table))
    };
    let own = members(tables).map(|input| &context.inputs[input].table).filter_map(rank);
    let (_, table) = own.max_by_key(|(rank, _)| *rank).or_else(|| {
        let lenders = context.catalog.with_join_models().take(MOST_LENDERS).filter_map(rank);
        let lender = lenders.max_by_key(|(rank, _)| *rank)?;
        context.consulted.borrow_mut().push(lender.1.clone());
        Some(lender)
    })?;
    table.learnt.joins.model.as_deref()
}

/// Each edge or column that a model does not know adds an independent error, of about a power of e.
///
/// ```text
/// bound = √(the model's bound² + the unknown ones)
/// ```
fn bound_of(model: &JoinModel, join: &Predicate) -> f64 {
    let (known, all) = model.knowledge_of(join);
    model.log_error_bound.hypot(((all - known) as f64).sqrt())
}

struct Join<'a> {
    context: &'a Context<'a>,
    selection: &'a Selection<'a>,
    model: Option<&'a JoinModel>,
    /// The factor by which its shape is corrected, where no model answers.
    correction: f64,
    revision: f64,
}

impl Join<'_> {
    fn modelled(&self, join: &Predicate) -> Option<f64> {
        let (model, unfiltered) =
            (self.model?, unfiltered_rows(self.context, self.selection, join).ok()?);
        let fine = |place| {
            let attr = self.selection.attr(place)?;
            Some(self.context.table(attr.input).best_histogram(attr.column))
        };
        Some(model.mixture.selectivity(&model.binned(join, unfiltered, fine)?))
            .filter(|rows| rows.is_finite())
    }
}

impl Subject for Join<'_> {
    fn slack(&self, report: &LoggedReport) -> f64 {
        report.slack_as_join(self.revision)
    }

    fn share(&self, place: usize, set: &ValueSet) -> Option<f64> {
        let attr = self.selection.attr(place)?;
        Some(Model::new(self.context.table(attr.input), Method::Auto).of_set(attr.column, set))
    }

    fn computed(&self, join: &Predicate, report: &LoggedReport) -> Option<f64> {
        /// A join that the statistics got right within this factor is not worth estimating again.
        const RIGHT: f32 = 1.05;
        self.modelled(join).or_else(|| {
            if report.model_error <= RIGHT {
                return Some(report.rows.get());
            }
            let graph = self.selection.graph_with(join.conjuncts().iter()).ok()?;
            Some((by_tables(self.context, &graph, &[]).ok()?.rows + 1.0) * self.correction - 1.0)
        })
    }
}
