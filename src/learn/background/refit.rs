//! Fits a new mixture to the log, and publishes it only if it does better on reports held back.

use std::collections::BTreeMap;
use std::ops::Range;

use itertools::Itertools;

use super::descent::{Descent, HELD_BACK};
use super::rescore::{Fold, rescore};
use crate::estimate::{Conjunct, expand};
use crate::learn::models::{DAMPING, Example, MOST_RANGES, column, mixture};
use crate::stats::{LoggedReport, Mixture, Report, Table, gain};
use crate::types::{ColumnType, Interval, q_error};

/// With fewer reports on several columns than this, under seven would be held back to judge by.
const LEAST_REPORTS: usize = 50;

/// Without a current sample, further mixtures are fitted, each without another part of the reports, until this
/// many have been held back. With only the first, the 95th percentile is up to a fifth higher.
const ENOUGH_HELD_BACK: usize = 1000;

/// A win by this many standard errors comes by chance once in 160 times.
pub const CLEAR_WIN: f64 = 2.5;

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

/// The new mixture must win by more than `margin` standard errors.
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

    // The mixture in use has learnt from the held-back reports, so the new one starts afresh.
    let size = reports.len() / HELD_BACK;
    let part =
        |from_end: usize| reports.len() - (from_end + 1) * size..reports.len() - from_end * size;
    let rows = table.rows();
    let judges =
        part(0).filter(|&at| is_joint(&&reports[at]) && !reports[at].report.at_least).collect_vec();
    let errors = |(descent, examples): &(Descent, Vec<Example>)| {
        let error = |it: &Example| q_error(it.estimate(&descent.mixture, rows), it.rows);
        judges.iter().map(|&at| error(&examples[at])).collect_vec()
    };
    let parts =
        if table.matches_load() { 1 } else { ENOUGH_HELD_BACK.div_ceil(size).min(HELD_BACK) };

    let (mut fit, mut is_sharp) = (fit_without(table, &reports, part(0), false), false);
    if table.loaded.is_none() && table.activity.work.refits_published == 0 {
        // A fit starts from the columns' histograms, which no earlier one has shaped yet.
        let mut shaped = table.clone();
        share_marginals(&mut shaped, &fit.0.mixture);
        let second = fit_without(&shaped, &reports, part(0), false);
        if wins(&errors(&fit), &errors(&second), 0.0) {
            (*table, fit) = (shaped, second);
        }
    }
    if parts > 1 {
        // Dropout suits most tables, but not one whose columns follow each other closely.
        let sharp = fit_without(table, &reports, part(0), true);
        if wins(&errors(&fit), &errors(&sharp), CLEAR_WIN) {
            (fit, is_sharp) = (sharp, true);
        }
    }
    // The log holds the error that the mixture in use had on each report before it learnt it.
    let in_use = judges.iter().map(|&at| reports[at].entry.model_error.into()).collect_vec();
    if !wins(&in_use, &errors(&fit), margin) {
        return RefitResult::Lost;
    }

    let (mut descent, mut examples) = fit;
    let fold = |at: usize| Fold {
        mixture: match at {
            0 => descent.mixture.clone(),
            _ => fit_without(table, &reports, part(at), is_sharp).0.mixture,
        },
        held_back: reports[part(at)].iter().map(|it| it.report).filter(|it| !it.at_least).collect(),
    };
    let folds = (0..parts).rev().map(fold).collect_vec();
    rescore(table, &folds);
    if parts > 1 {
        // The reports are so few that those held back are worth bins of their own.
        (descent, examples) = fit_without(table, &reports, 0..0, is_sharp);
    }
    descent.finish(&examples);
    table.learnt.mixture = Some(descent.mixture);
    table.learnt.fitted_at = table.row_count.churn();
    RefitResult::Published
}

/// A paired test on the q-errors of the same reports, with g the challenger's [`gain`] on each: Σg > margin · √Σg².
fn wins(incumbent: &[f64], challenger: &[f64], margin: f64) -> bool {
    let gains = incumbent.iter().zip(challenger).map(|(old, new)| gain(*old, *new));
    gains.clone().sum::<f64>() > margin * gains.map(|gain| gain * gain).sum::<f64>().sqrt()
}

/// A descent on the reports that are not `held_back`, and all of them in terms of its bins. Even those bins owe
/// nothing to the held-back reports, whose errors would else be too small.
fn fit_without(
    table: &Table,
    reports: &[UsableReport],
    held_back: Range<usize>,
    is_sharp: bool,
) -> (Descent, Vec<Example>) {
    let seen = reports[..held_back.start].iter().chain(&reports[held_back.end..]);
    let mut mixture = mixture::start(table, &asked_ranges(table, seen));
    let example =
        |usable: &UsableReport| Example::new(table, &mixture, usable.report, &usable.conjuncts);
    let examples = reports.iter().map(example).collect_vec();
    let others = [&examples[..held_back.start], &examples[held_back.end..]].concat();
    if !table.matches_load() {
        // From an even start, descent alone makes the components collapse into a few.
        others.iter().for_each(|example| example.teach(&mut mixture, table.rows(), DAMPING));
    }
    let ordered = table.schema.columns.iter().map(|column| column.kind != ColumnType::Text);
    let descent = Descent::new(mixture, table.rows().max(1.0), ordered.collect(), others.len());
    let mut descent = if is_sharp { descent.sharp() } else { descent };
    descent.train(&others);
    (descent, examples)
}

/// The columns that the reports use, the most used first, and the ranges asked of each.
fn asked_ranges<'a>(
    table: &Table,
    reports: impl Iterator<Item = &'a UsableReport<'a>>,
) -> Vec<(usize, Vec<Interval>)> {
    let mut asked: BTreeMap<usize, Vec<Interval>> = BTreeMap::new();
    for (column, set) in
        reports.flat_map(|usable| &usable.conjuncts).flat_map(|conjunct| &conjunct.sets)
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
pub fn share_marginals(table: &mut Table, mixture: &Mixture) {
    let rows = table.rows();
    for (at, marginals) in mixture.modelled() {
        column::model(table, at).reshape(
            &marginals.axis,
            &marginals.marginal(&mixture.weights),
            rows,
        );
    }
}
