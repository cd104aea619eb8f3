//! Fits new layers to the log, and publishes them only if they do better on reports held back.

use std::collections::BTreeMap;

use itertools::Itertools;

use super::column::{self, DAMPING};
use super::descent::Descent;
use super::joint::{self, Example};
use super::scores::Scores;
use crate::estimate::{Conjunct, Evidence, expand};
use crate::query::{ColumnType, Interval, q_error};
use crate::stats::{Bias, Entry, Layers, Report, Table, gain};

/// With fewer reports on several columns than this, there is too little to hold back.
const LEAST_REPORTS: usize = 50;

/// One report in this many is held back: the latest ones.
const HELD_BACK: usize = 7;

/// The passes over the other reports, and the passes in all if the new layers win. The last ones
/// take in the held-back reports.
const PASSES: (usize, usize) = (28, 34);

/// Adam's rate at the first pass. It falls evenly to none at the last. With fewer reports than
/// the second figure it starts lower, since those are soon overfitted.
const RATE: f32 = 0.14;
const FULL_RATE_REPORTS: f32 = 8000.0;

/// The further passes of the corrections over the held-back reports, which are all that they have.
const BIAS_PASSES: usize = 3;

/// Of a long IN list, this many values speak for the rest.
pub const MOST_RANGES: usize = 8;

/// A logged report that the layers can learn from.
struct Lesson<'a> {
    entry: &'a Entry,
    report: &'a Report,
    conjuncts: Vec<Conjunct<'a>>,
}

/// What came of a refit.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Outcome {
    TooFewReports,
    Lost,
    Published,
}

/// The new layers must win by more than `margin` standard errors.
pub fn refit(table: &mut Table, log: &[(Entry, Report)], margin: f64) -> Outcome {
    // With no load to rule it out, a suspect report is as likely a hard case, and the loss is robust.
    let credible = log.iter().filter(|(entry, _)| !(entry.suspect && table.matches_load()));
    let usable = credible.filter(|(_, report)| report.predicate.terms().is_empty());
    let lessons = usable.filter_map(|(entry, report)| {
        Some(Lesson { entry, report, conjuncts: expand(&report.predicate)? })
    });
    let lessons = lessons.collect_vec();
    let is_joint = |lesson: &&Lesson| lesson.report.predicate.only_column().is_none();
    if lessons.iter().filter(is_joint).count() < LEAST_REPORTS {
        return Outcome::TooFewReports;
    }
    let training = lessons.len() - lessons.len() / HELD_BACK;

    // The layers in use have learnt from the held-back reports, so the new ones start afresh.
    let mut layers = joint::start(table, &asked_ranges(table, &lessons));
    let example = |lesson: &Lesson| Example {
        probes: joint::probes(table, &layers, &lesson.conjuncts),
        rows: lesson.report.rows.get(),
        at_least: lesson.report.at_least,
    };
    let examples = lessons.iter().map(example).collect_vec();
    if !table.matches_load() {
        // From an even start, descent alone makes the layers collapse into a few.
        examples[..training]
            .iter()
            .for_each(|example| example.teach(&mut layers, table.rows(), DAMPING));
    }
    let ordered =
        table.schema.columns.iter().map(|column| column.kind != ColumnType::Text).collect();
    let mut descent = Descent::new(layers, table.rows().max(1.0), ordered);
    let top_rate = RATE * (training as f32 / FULL_RATE_REPORTS).sqrt().min(1.0);
    let rate = |pass: usize| top_rate * (1.0 - pass as f32 / PASSES.1 as f32);
    (0..PASSES.0).for_each(|pass| descent.pass(&examples[..training], rate(pass)));

    // The log holds the error that the layers in use had on each report before they learnt it.
    let held_back = lessons[training..]
        .iter()
        .zip(&examples[training..])
        .filter(|(lesson, _)| is_joint(lesson));
    let gains = held_back.filter(|(lesson, _)| !lesson.report.at_least).map(|(lesson, example)| {
        gain(
            lesson.entry.model_error.into(),
            q_error(example.estimate(&descent.layers, table.rows()), example.rows),
        )
    });
    let (sum, squares) =
        gains.fold((0.0, 0.0), |(sum, squares), gain| (sum + gain, squares + gain * gain));
    if sum <= margin * f64::sqrt(squares) {
        return Outcome::Lost;
    }
    rescore(table, &descent.layers, &lessons[training..]);
    (PASSES.0..PASSES.1).for_each(|pass| descent.pass(&examples, rate(pass)));
    table.learnt.layers = Some(descent.layers);
    (table.learnt.refitted, table.learnt.fitted_at) = (true, table.size.churn());
    Outcome::Published
}

/// The columns that the reports use, the most used first, and the ranges asked of each.
fn asked_ranges(table: &Table, lessons: &[Lesson]) -> Vec<(usize, Vec<Interval>)> {
    let mut asked: BTreeMap<usize, Vec<Interval>> = BTreeMap::new();
    for (column, set) in
        lessons.iter().flat_map(|lesson| &lesson.conjuncts).flat_map(|conjunct| &conjunct.sets)
    {
        asked
            .entry(*column)
            .or_default()
            .extend(set.ranges(table.schema.kind(*column)).take(MOST_RANGES));
    }
    // The sample also knows the columns that no query has used yet. They stay while there is room.
    let columns = table.schema.columns.len();
    if table.matches_load()
        && table.settings.most_bands(columns) == table.settings.most_bands(asked.len())
    {
        for column in 0..columns {
            asked.entry(column).or_default();
        }
    }
    asked.into_iter().sorted_by_key(|(_, ranges)| std::cmp::Reverse(ranges.len())).collect()
}

/// The track records are of the old layers. The held-back reports give the new ones theirs.
fn rescore(table: &mut Table, layers: &Layers, held_back: &[Lesson]) {
    table.learnt.layers = Some(layers.clone());
    if !table.matches_load() {
        table.learnt.bias = Bias::default();
    }
    let exact = held_back.iter().map(|lesson| lesson.report).filter(|report| !report.at_least);
    let scores = exact.map(|report| {
        let scores = Scores::of(&Evidence::new(table, &report.predicate), report.rows.get());
        scores.record(&mut table.learnt);
        scores
    });
    let scores = scores.collect_vec();
    for _ in 0..BIAS_PASSES {
        scores.iter().for_each(|scores| scores.teach_bias(&mut table.learnt));
    }
}

/// Reshapes each column's ST-histogram to the layers' marginal, which every report has taught.
pub fn share_marginals(table: &mut Table) {
    let Some(layers) = table.learnt.layers.clone() else { return };
    let rows = table.rows();
    for (at, bands) in layers.modelled() {
        column::model(table, at).reshape(bands, &bands.marginal(&layers.weights), rows);
    }
}
