//! Learns from one report as it arrives.

use super::column::{self, DAMPING, Lesson};
use super::group;
use super::joint::{self, Example};
use super::scores::Verdict;
use crate::estimate::{Evidence, Feedback, Method, Model, expand};
use crate::query::{Predicate, Selectivity, ValueSet, q_error};
use crate::stats::{Alarm, Amendment, Outcome, Report, Share, Table};

/// Layers that a refit or the sample has fitted take these shares of a correction, in place of
/// [`DAMPING`]. One report knows less than they do.
const REFITTED_DAMPING: f64 = 0.1;
const LOADED_DAMPING: f64 = 0.02;

/// Scores a report, and learns from it unless the table is frozen. Returns the q-error of the
/// estimate that it would have been given, unless it is a lower bound.
pub fn feedback(table: &mut Table, feedback: &Feedback) -> Option<f64> {
    match feedback {
        Feedback::Selection(report) => selection(table, report),
        Feedback::Outcome(joined) => outcome(table, joined),
    }
}

fn outcome(table: &mut Table, outcome: &Outcome) -> Option<f64> {
    let estimate = match table.learnt.outcomes.amend(&outcome.forecast) {
        Amendment::None => outcome.forecast.rows,
        Amendment::Corrected(rows) | Amendment::Remembered(rows) => rows,
    };
    if !(table.frozen || outcome.frozen || (outcome.at_least && outcome.rows.get() <= estimate)) {
        table.learnt.outcomes.learn(outcome);
    }
    table.activity.score(estimate, (!outcome.at_least).then_some(outcome.rows.get()), || {
        outcome.label.clone()
    })
}

fn selection(table: &mut Table, report: &Report) -> Option<f64> {
    let (predicate, actual) = (&report.predicate, report.rows.get());
    let evidence = Evidence::new(table, predicate);
    let estimate = evidence.best().rows;
    let teaches =
        !table.frozen && *predicate != Predicate::FALSE && !(report.at_least && actual <= estimate);
    let verdict = teaches.then(|| Verdict::on(&evidence, report));

    let error = table.activity.score(estimate, (!report.at_least).then_some(actual), || {
        predicate.shape(&table.schema.columns)
    });
    match verdict {
        Some(_) if *predicate == Predicate::TRUE && !report.at_least => table.size.count(actual),
        Some(verdict) => learn(table, report, verdict),
        None => {}
    }
    error
}

fn learn(table: &mut Table, report: &Report, verdict: Verdict) {
    let Verdict { scores, entry, share, surprising, against_load, against_memory, against_shares } =
        verdict;
    let (predicate, actual) = (&report.predicate, report.rows.get());
    let (suspect, settled) = (entry.suspect, !table.size.is_in_doubt());
    table.activity.pending_reports += 1;
    table.learnt.surprises.push(surprising);
    if let Some(last) = table.log.find(predicate).filter(|_| !report.at_least) {
        table.size.correct(last.rows.get(), actual);
    }
    let rows = table.rows();
    table.log.push(entry, table.settings.bytes_for(Share::Log));
    let grew = table.size.part(actual, share, suspect);
    if let Some(contradicts) = against_shares {
        predicate
            .columns()
            .into_iter()
            .for_each(|column| table.learnt.shift[column].score(contradicts));
    }
    let drifted = table.learnt.drift.score(against_load);
    if table.learnt.staleness.score(against_memory) || drifted {
        // The table has changed, so older reports are wrong and the latest were not false.
        table.log.restart(Alarm::MEMORY);
        (table.learnt.staleness, table.learnt.refitted) = (Alarm::default(), false);
    }
    if !settled {
        return;
    }
    scores.inspect(|scores| scores.record(&mut table.learnt));
    let lesson = Lesson::of(report);
    if let Some(lesson) = &lesson {
        score_column(table, lesson, rows);
    }
    if actual > table.rows().ceil() || suspect {
        return;
    }
    if !predicate.terms().is_empty() {
        return teach_terms(table, report);
    }
    group::feedback(table, report);
    if let Some(lesson) = &lesson {
        let growth = table.rows() - rows;
        column::model(table, lesson.column).open(lesson.set);
        match grew {
            // The other cells keep their rows.
            true => column::model(table, lesson.column).spread(lesson.set, growth),
            false => column::refine(table, lesson, DAMPING),
        }
    }
    teach_layers(table, report);
}

/// Scores the column's ST-histogram against its loaded one, for a table of `rows`.
fn score_column(table: &mut Table, lesson: &Lesson, rows: f64) {
    let loaded = table.loaded_histogram(lesson.column).map(|loaded| loaded.selectivity(lesson.set));
    let model = column::model(table, lesson.column);
    model.rescale(&ValueSet::EMPTY, rows);
    let tuned = model.histogram().rows_in(lesson.set);
    if let Some((loaded, column)) = loaded.zip(table.learnt.columns[lesson.column].as_mut()) {
        column.lead.score(q_error(loaded.get() * rows, lesson.rows), q_error(tuned, lesson.rows));
    }
}

fn teach_layers(table: &mut Table, report: &Report) {
    let Some(conjuncts) = expand(&report.predicate) else { return };
    if report.predicate.only_column().is_none() && report.predicate != Predicate::TRUE {
        joint::open(table, &conjuncts);
    }
    let Some(mut layers) = table.learnt.layers.take() else { return };
    let probes = joint::probes(table, &layers, &conjuncts);
    let damping = match (table.matches_load(), table.learnt.refitted) {
        (true, _) => LOADED_DAMPING,
        (_, true) => REFITTED_DAMPING,
        _ => DAMPING,
    };
    let example = Example { probes, rows: report.rows.get(), at_least: report.at_least };
    example.teach(&mut layers, table.rows(), damping);
    table.learnt.layers = Some(layers);
}

/// Puts the error down to the terms that no statistics can test. An estimate is linear in each
/// term's selectivity, so the one that would have been right follows from the two extremes.
fn teach_terms(table: &mut Table, report: &Report) {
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
            if term.evaluable { evidence.model().rows } else { evidence.computed().rows }
        });
        let implied = ((report.rows.get().max(0.5) - none) / (all - none)).clamp(0.0, 1.0);
        // Too few rows are at stake to show anything.
        (all - none >= 2.0)
            .then(|| (term, model.of_term(term).powf(1.0 - blame) * implied.powf(blame)))
    });
    for (term, share) in shown.collect::<Vec<_>>() {
        table.learnt.terms.observe(term, Selectivity::new(share));
    }
}
