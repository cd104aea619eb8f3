//! Fits a new mixture to the log, and publishes it only if it does better on reports held back.

use std::collections::BTreeMap;

use itertools::Itertools;

use super::descent::Descent;
use crate::estimate::{Conjunct, Evidence, expand};
use crate::learn::models::{DAMPING, Example, MOST_RANGES, Scores, column, mixture};
use crate::stats::{BiasModel, LoggedReport, Mixture, Report, Table, gain};
use crate::types::{ColumnType, Interval, q_error};

/// With fewer reports on several columns than this, under seven would be held back to judge by.
const LEAST_REPORTS: usize = 50;

/// One report in this many is held back, the latest ones: near the 15 % of a usual validation set.
const HELD_BACK: usize = 7;

/// The passes over the other reports, and the passes in all if the new mixture wins. The last ones
/// take in the held-back reports. Empirical: ±5 %.
const PASSES: (usize, usize) = (28, 34);

/// Adam's rate at the first pass. It falls evenly to none at the last. Empirical: ±4 %.
const RATE: f32 = 0.14;
/// With fewer reports than this the rate starts lower, since those are soon overfitted.
/// Empirical: ±3 %.
const FULL_RATE_REPORTS: f32 = 8000.0;

/// A logged report that the mixture can learn from.
struct UsableReport<'a> {
    entry: &'a LoggedReport,
    report: &'a Report,
    conjuncts: Vec<Conjunct<'a>>,
}

/// What came of a refit.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum RefitResult {
    TooFewReports,
    Lost,
    Published,
}

/// The new mixture must win by more than `margin` standard errors. That is a paired test on its
/// [`gain`] g over the old one on each held-back report: Σg > margin · √Σg².
pub fn refit(table: &mut Table, log: &[(LoggedReport, Report)], margin: f64) -> RefitResult {
    // With no load to rule it out, a suspect report is as likely a hard case, and the loss is robust.
    let credible = log.iter().filter(|(entry, _)| !(entry.suspect && table.matches_load()));
    let usable = credible.filter(|(_, report)| report.predicate.terms().is_empty());
    let reports = usable.filter_map(|(entry, report)| {
        Some(UsableReport { entry, report, conjuncts: expand(&report.predicate)? })
    });
    let reports = reports.collect_vec();
    let is_joint = |usable: &&UsableReport| usable.report.predicate.only_column().is_none();
    if reports.iter().filter(is_joint).count() < LEAST_REPORTS {
        return RefitResult::TooFewReports;
    }
    let training = reports.len() - reports.len() / HELD_BACK;

    // The mixture in use has learnt from the held-back reports, so the new one starts afresh.
    let mut mixture = mixture::start(table, &asked_ranges(table, &reports));
    let example =
        |usable: &UsableReport| Example::new(table, &mixture, usable.report, &usable.conjuncts);
    let examples = reports.iter().map(example).collect_vec();
    if !table.matches_load() {
        // From an even start, descent alone makes the components collapse into a few.
        examples[..training]
            .iter()
            .for_each(|example| example.teach(&mut mixture, table.rows(), DAMPING));
    }
    let ordered =
        table.schema.columns.iter().map(|column| column.kind != ColumnType::Text).collect();
    let mut descent = Descent::new(mixture, table.rows().max(1.0), ordered);
    let top_rate = RATE * (training as f32 / FULL_RATE_REPORTS).sqrt().min(1.0);
    let rate = |pass: usize| top_rate * (1.0 - pass as f32 / PASSES.1 as f32);
    (0..PASSES.0).for_each(|pass| descent.pass(&examples[..training], rate(pass)));

    // The log holds the error that the mixture in use had on each report before it learnt it.
    let held_back = reports[training..]
        .iter()
        .zip(&examples[training..])
        .filter(|(usable, _)| is_joint(usable));
    let gains = held_back.filter(|(usable, _)| !usable.report.at_least).map(|(usable, example)| {
        gain(
            usable.entry.model_error.into(),
            q_error(example.estimate(&descent.mixture, table.rows()), example.rows),
        )
    });
    let (sum, squares) =
        gains.fold((0.0, 0.0), |(sum, squares), gain| (sum + gain, squares + gain * gain));
    if sum <= margin * f64::sqrt(squares) {
        return RefitResult::Lost;
    }

    rescore(table, &descent.mixture, &reports[training..]);
    (PASSES.0..PASSES.1).for_each(|pass| descent.pass(&examples, rate(pass)));
    table.learnt.mixture = Some(descent.mixture);
    table.learnt.fitted_at = table.row_count.churn();
    RefitResult::Published
}

/// The track records, the likely ranges and the bias are all of the old mixture's errors. The
/// held-back reports show those of the new one, as in split conformal prediction.
fn rescore(table: &mut Table, mixture: &Mixture, held_back: &[UsableReport]) {
    /// The further passes of the bias over those reports, which are all that it has. With none, the
    /// 95th percentile on other held-back reports is up to a quarter higher.
    const BIAS_PASSES: usize = 3;
    table.learnt.mixture = Some(mixture.clone());
    // Beside a current sample, the mixture has too small a part in the bias to make that wrong.
    if !table.matches_load() {
        table.learnt.bias = BiasModel::default();
    }
    let mut all = Vec::new();
    for report in held_back.iter().map(|usable| usable.report).filter(|report| !report.at_least) {
        let scores = Scores::of(&Evidence::new(table, &report.predicate), report.rows.get());
        scores.record(&mut table.learnt);
        all.push(scores);
    }
    for _ in 0..BIAS_PASSES {
        all.iter().for_each(|scores| scores.teach_bias(&mut table.learnt));
    }
}

/// The columns that the reports use, the most used first, and the ranges asked of each.
fn asked_ranges(table: &Table, reports: &[UsableReport]) -> Vec<(usize, Vec<Interval>)> {
    let mut asked: BTreeMap<usize, Vec<Interval>> = BTreeMap::new();
    for (column, set) in
        reports.iter().flat_map(|usable| &usable.conjuncts).flat_map(|conjunct| &conjunct.sets)
    {
        asked
            .entry(*column)
            .or_default()
            .extend(set.ranges(table.schema.kind(*column)).take(MOST_RANGES));
    }
    // The sample also knows the columns that no query has used yet. They stay while there is room.
    let columns = table.schema.columns.len();
    if table.matches_load()
        && table.settings.most_bins(columns) == table.settings.most_bins(asked.len())
    {
        for column in 0..columns {
            asked.entry(column).or_default();
        }
    }
    asked.into_iter().sorted_by_key(|(_, ranges)| std::cmp::Reverse(ranges.len())).collect()
}

/// Reshapes each column's ST-histogram to the mixture's marginal, which every report has taught.
pub fn share_marginals(table: &mut Table) {
    let Some(mixture) = table.learnt.mixture.clone() else { return };
    let rows = table.rows();
    for (at, marginals) in mixture.modelled() {
        column::model(table, at).reshape(
            &marginals.axis,
            &marginals.marginal(&mixture.weights),
            rows,
        );
    }
}
