//! The estimate that a caller gets.

use std::ops::RangeInclusive;

use itertools::Itertools;

use super::answer::{Answer, Basis};
use super::bind::{Inputs, members};
use super::context::{Cardinality, Context};
use super::join::log_error_bound;
use super::operators::ColumnSummary;
use super::table::{Evidence, Explanation, blind_bounds, likely_range};
use crate::query::{Predicate, Term};
use crate::stats::Version;
use crate::types::{Selectivity, TableName};

/// How many rows a query is expected to return.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Estimate {
    /// Finite, and from zero to the size of the input.
    pub rows: f64,
    /// The share of the input that passes the query's conditions, before any LIMIT. The input of a join is the
    /// cross product of its tables, with those of its subqueries.
    pub selectivity: f64,
    /// What the estimate rests on. Where its parts differ, this is the weakest.
    pub basis: Basis,
    /// A range that holds the true count about nine times in ten.
    pub likely: RangeInclusive<f64>,
    /// The conditions that no histogram describes, with a `?` for each constant.
    pub opaque_terms: Vec<String>,
    /// Whether the best method would have taken too long, so that a cheaper one served.
    pub degraded: bool,
    pub(crate) versions: Vec<(TableName, Version)>,
    pub(crate) explanation: Option<Explanation>,
    /// The result's columns, if they were asked for.
    pub(crate) columns: Option<Vec<ColumnSummary>>,
}

pub fn of_selection(evidence: &Evidence, mut answer: Answer) -> Estimate {
    let Evidence { table, predicate, .. } = *evidence;
    answer.rows = answer.rows.min(table.row_count.claimed());
    let (low, high) = likely_range(evidence, answer);
    let shape = |term: &Term| term.expr.shape(&|&column| table.schema.columns[column].name.clone());
    Estimate {
        rows: answer.rows,
        selectivity: if *predicate == Predicate::TRUE {
            1.0
        } else {
            Selectivity::of(answer.rows, table.row_count.claimed()).get()
        },
        basis: answer.basis,
        likely: low..=high,
        opaque_terms: predicate.terms().into_iter().map(shape).sorted().dedup().collect(),
        degraded: false,
        versions: vec![(table.schema.name.clone(), table.version)],
        explanation: None,
        columns: None,
    }
}

/// The power of e within which a count is right nine times in ten.
pub fn likely_bound(context: &Context, count: &Cardinality) -> f64 {
    let calibration =
        context.owner(count.tables).and_then(|owner| owner.learnt.joins.calibration.get());
    let tables = || members(count.tables).map(|input| context.table(input));
    let is_guessed =
        tables().any(|table| table.loaded.is_none() && table.declared_histograms.is_empty());
    // Each table after the first brings two keys of unknown shape.
    let conditions = || count.signature.filters.len() + 2 * (tables().count() - 1);
    match (&count.base_estimate, count.basis) {
        (_, Basis::Observed) => 0.0,
        (Some(base), _) => count.calibrated_bound.unwrap_or_else(|| match calibration {
            None if is_guessed => blind_bounds(conditions()).1,
            _ => calibration.unwrap_or(1.0) * base.log_error_bound,
        }),
        (None, _) if count.tables == 0 => log_error_bound(count),
        (None, _) => 0.0,
    }
}

/// The estimate that a count over some `inputs` makes.
pub fn of_cardinality(context: &Context, count: &Cardinality, inputs: Inputs) -> Estimate {
    let bound = likely_bound(context, count);
    let product: f64 = members(if inputs.count_ones() > 1 { inputs } else { count.tables })
        .map(|input| context.table(input).row_count.claimed())
        .product();
    let most = count.most.max(count.rows);
    let end = |bound: f64| {
        if bound == 0.0 {
            count.rows
        } else {
            (count.rows.ln_1p() + bound).exp_m1().clamp(0.0, most)
        }
    };
    Estimate {
        rows: count.rows,
        selectivity: Selectivity::of(count.rows, product).get(),
        basis: count.basis,
        likely: end(-bound)..=end(bound),
        opaque_terms: context.opaque_terms.borrow().clone(),
        degraded: context.is_degraded.get(),
        versions: context.versions(count.tables),
        explanation: None,
        columns: None,
    }
}
