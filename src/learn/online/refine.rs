//! The last stage of a report: its error is spread over the models that made the estimate.

use crate::estimate::{Evidence, Method, Model, computed_answer, expand};
use crate::learn::models::{ColumnReport, DAMPING, Example, column, group, mixture};
use crate::query::Predicate;
use crate::stats::{Report, Table};
use crate::types::{Selectivity, ValueSet, q_error};

/// A mixture that was fitted to a current sample takes this share of a correction, in place of
/// [`DAMPING`]: one report knows less than it does. Empirical: ±2 %.
const LOADED_DAMPING: f64 = 0.02;

/// `growth` is the rows that this report has just added to the table.
pub fn refine(table: &mut Table, report: &Report, growth: f64, is_suspect: bool) {
    let on_column = ColumnReport::of(report);
    if let Some(on_column) = &on_column {
        score_column(table, on_column, table.rows() - growth);
    }
    // No model could hold more rows than the table has.
    if is_suspect || report.rows.get() > table.rows().ceil() {
        return;
    }
    // An opaque term is the least known part of an estimate, so it takes all of the error.
    if !report.predicate.terms().is_empty() {
        return refine_terms(table, report);
    }
    group::score_and_teach(table, report);
    if let Some(on_column) = &on_column {
        refine_column(table, on_column, growth);
    }
    refine_mixture(table, report);
}

/// Scores the column's ST-histogram against its loaded one, for a table of `rows`.
fn score_column(table: &mut Table, report: &ColumnReport, rows: f64) {
    let loaded = table.loaded_histogram(report.column).map(|loaded| loaded.selectivity(report.set));
    let model = column::model(table, report.column);
    model.rescale(&ValueSet::EMPTY, rows);
    let tuned = model.histogram().rows_in(report.set);
    if let Some((loaded, column)) = loaded.zip(table.learnt.columns[report.column].as_mut()) {
        column.record.score(q_error(loaded.get() * rows, report.rows), q_error(tuned, report.rows));
    }
}

fn refine_column(table: &mut Table, report: &ColumnReport, growth: f64) {
    let model = column::model(table, report.column);
    model.open(report.set);
    if growth > 0.0 {
        // The new rows are the whole error, and the other cells keep theirs.
        model.spread(report.set, growth);
    } else {
        column::refine(table, report, DAMPING);
    }
}

fn refine_mixture(table: &mut Table, report: &Report) {
    let Some(conjuncts) = expand(&report.predicate) else { return };
    if report.predicate.only_column().is_none() && report.predicate != Predicate::TRUE {
        mixture::open(table, &conjuncts);
    }
    let Some(mut model) = table.learnt.mixture.take() else { return };
    let damping = if table.matches_load() { LOADED_DAMPING } else { DAMPING };
    Example::new(table, &model, report, &conjuncts).teach(&mut model, table.rows(), damping);
    table.learnt.mixture = Some(model);
}

/// Puts the error down to the terms that no statistics can test.
///
/// An estimate is linear in each term's selectivity s, so the s* that would have been right follows
/// from the estimates at s = 0 and s = 1. Each of k terms takes an equal part of the blame:
///
/// ```text
/// s* = (actual − rows₀) / (rows₁ − rows₀)        observed = s^(1 − 1/k) · s*^(1/k)
/// ```
fn refine_terms(table: &mut Table, report: &Report) {
    /// A query with more says too little about any one of them.
    const MOST_TERMS: usize = 8;
    let mut terms = report.predicate.terms();
    let model = Model::new(table, Method::Auto);
    terms.retain(|term| {
        model.testable_on(term).is_none() && (!term.evaluable || report.predicate.is_evaluable())
    });
    if terms.len() > MOST_TERMS {
        return;
    }
    let blame = 1.0 / terms.len() as f64;
    let shown = terms.into_iter().filter_map(|term| {
        let [none, all] = [0.0, 1.0].map(|share| {
            let evidence = Evidence::assuming(table, &report.predicate, term, share);
            // The sample evaluates such a term for itself, and takes no assumption.
            if term.evaluable { evidence.model().rows } else { computed_answer(&evidence).rows }
        });
        let implied = ((report.rows.get().max(0.5) - none) / (all - none)).clamp(0.0, 1.0);
        // Too few rows may be at stake to show anything, and a lower bound can only raise a share.
        (all - none >= 2.0 && (!report.at_least || implied > model.of_term(term)))
            .then(|| (term, model.of_term(term).powf(1.0 - blame) * implied.powf(blame)))
    });
    for (term, share) in shown.collect::<Vec<_>>() {
        table.learnt.terms.observe(term, &table.lineage, Selectivity::new(share));
    }
}
