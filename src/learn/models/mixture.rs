//! Starts a table's mixture, and teaches it one report at a time.

use std::sync::Arc;

use itertools::Itertools;

use super::{column, em};
use crate::estimate::{Conjunct, Model};
use crate::stats::{Axis, BinnedConjunct, Histogram, Marginals, Mixture, Report, Table};
use crate::types::Interval;

/// Of a long IN list, this many values speak for the rest.
pub const MOST_RANGES: usize = 8;

/// A blind start multiplies each mass by up to this power of e. Identical components never
/// separate. Empirical: ±6 %.
const NOISE: f32 = 0.7;

/// A start without the sample puts this share of the rows where the queries' constants lie.
/// Empirical: ±4 %.
const LEAN: f32 = 0.5;

/// A count is taken to be this much higher in a ratio, so that tiny ones do not dominate.
/// Empirical: ±2 %.
const CUSHION: f64 = 4.0;

/// No report counts as being off by more than this power of e, which limits what a false one does.
/// Empirical: ±2 %.
const MOST_ERROR: f64 = 1.5;

/// A column's start leaves one bin in this many free, for the constants of later queries.
const SPARE_BINS: usize = 12;

/// A mixture over the given columns, with bins where the `asked` ranges need them. It starts
/// from the sample if there is one.
pub fn start(table: &Table, asked: &[(usize, Vec<Interval>)]) -> Mixture {
    let mut mixture = Mixture::new(table.schema.columns.len());
    let asked = &asked[..asked.len().min(table.settings.most_mixture_columns())];
    let most = table.settings.most_bins(asked.len());
    for (column, ranges) in asked {
        let Some(fine) = table.fine_histogram(*column) else { continue };
        let mut marginals =
            Marginals::new(Axis::choose(fine, ranges, most - 2 - most / SPARE_BINS), fine);
        if !table.matches_load() && (table.loaded.is_none() || table.has_shifted(*column)) {
            let is_known = table.declared_histogram(*column).is_some();
            guess(&mut marginals, &mut mixture, if is_known { &[] } else { ranges }, fine);
        }
        mixture.columns[*column] = Some(Arc::new(marginals));
    }
    if let Some(loaded) = &table.loaded {
        let known = mixture
            .modelled()
            .map(|(column, _)| column)
            .filter(|&column| !table.has_shifted(column))
            .collect_vec();
        em::fit(&mut mixture, &loaded.sample, &known);
    }
    mixture
}

/// Starts a column's components without a sample: toward where the `asked` ranges lie, and apart.
pub fn guess(
    marginals: &mut Marginals,
    mixture: &mut Mixture,
    asked: &[Interval],
    fine: &Histogram,
) {
    marginals.lean_to(asked, fine, LEAN);
    marginals.scatter(&mixture.weights, NOISE, &mut mixture.rng);
}

/// Gives the columns and constants of a report their cells and bins, while there is room.
pub fn open(table: &mut Table, conjuncts: &[Conjunct]) {
    let columns = table.schema.columns.len();
    let mut mixture = table.learnt.mixture.take().unwrap_or_else(|| Mixture::new(columns));
    let most = table.settings.most_bins(columns);
    for (column, set) in conjuncts.iter().flat_map(|conjunct| &conjunct.sets) {
        let current = table.matches_load();
        if !current {
            column::model(table, *column).open(set);
        }
        let Some(fine) = table.fine_histogram(*column) else { continue };
        if mixture.columns[*column].is_none() {
            if mixture.modelled().count() >= table.settings.most_mixture_columns() {
                continue;
            }
            let mut marginals = Marginals::new(Axis::choose(fine, &[], most / 2), fine);
            marginals.scatter(&mixture.weights, NOISE, &mut mixture.rng);
            mixture.columns[*column] = Some(Arc::new(marginals));
        }
        let Some(marginals) = mixture.columns[*column].as_mut().filter(|_| !current) else {
            continue;
        };
        let loaded = table.loaded_histogram(*column).and_then(|loaded| loaded.extent());
        // A load has already put bins among its own values.
        let is_new =
            |key| loaded.as_ref().is_none_or(|loaded| key < &loaded.low || key > &loaded.high);
        for range in set.intervals() {
            // Nothing is known to lie just after a piece of text, so one cut gives it a bin.
            let high = Some(&range.high).filter(|_| fine.kind.is_discrete() || !range.is_point());
            for key in [&range.low].into_iter().chain(high) {
                if marginals.axis.len() < most && is_new(key) && marginals.axis.would_cut(key, fine)
                {
                    Arc::make_mut(marginals).cut(key, fine, &mut mixture.rng);
                }
            }
        }
    }
    table.learnt.mixture = Some(mixture);
}

/// A report in terms of bins.
#[derive(Clone)]
pub struct Example {
    pub conjuncts: Vec<BinnedConjunct>,
    pub rows: f64,
    pub at_least: bool,
}

impl Example {
    /// `conjuncts` are those of the report's predicate.
    pub fn new(table: &Table, mixture: &Mixture, report: &Report, conjuncts: &[Conjunct]) -> Self {
        let model = Model::with_mixture(table, mixture);
        let conjuncts = conjuncts.iter().map(|conjunct| model.binned(conjunct)).collect();
        Self { conjuncts, rows: report.rows.get(), at_least: report.at_least }
    }

    pub fn estimate(&self, mixture: &Mixture, table_rows: f64) -> f64 {
        table_rows
            * self
                .conjuncts
                .iter()
                .map(|conjunct| mixture.selectivity(conjunct))
                .sum::<f64>()
                .clamp(0.0, 1.0)
    }

    /// Corrects `damping` of the mixture's error on this report:
    ///
    /// ```text
    /// step = damping · clamp(ln((actual + CUSHION) / (estimate + CUSHION)), ±MOST_ERROR)
    /// ```
    pub fn teach(&self, mixture: &mut Mixture, table_rows: f64, damping: f64) {
        let error = ((self.rows + CUSHION) / (self.estimate(mixture, table_rows) + CUSHION)).ln();
        if error > 0.0 || !self.at_least {
            mixture
                .refine(&self.conjuncts, (damping * error.clamp(-MOST_ERROR, MOST_ERROR)) as f32);
        }
    }
}
