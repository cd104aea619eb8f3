//! A report's way through a table's statistics: judge it, track the size, detect drift, record it,
//! and refine the models.

use super::judge::{AGREEMENT, Judgement, judge_join};
use super::refine::refine;
use crate::estimate::{Evidence, best_answer};
use crate::query::Predicate;
use crate::stats::{
    BudgetShare, Correction, DriftDetector, Feedback, JoinFeedback, JoinSelection, LoggedReport,
    Report, Shape, SizeEvidence, Table,
};
use crate::types::q_error;

/// Scores a report, and learns from it unless the table is frozen. Returns the q-error of the
/// estimate that it would have been given, unless it is a lower bound.
pub fn feedback(table: &mut Table, feedback: &Feedback) -> Option<f64> {
    match feedback {
        Feedback::Selection(report) => on_selection(table, report),
        Feedback::Join(join) => on_join(table, join),
    }
}

fn on_join(table: &mut Table, join: &JoinFeedback) -> Option<f64> {
    let (corrected, remembered) = match table.learnt.joins.correct(&join.base_estimate) {
        Correction::None => (join.base_estimate.rows, None),
        Correction::Corrected(rows) => (rows, None),
        Correction::Remembered(rows) => (rows, Some(rows)),
    };
    let estimate =
        remembered.or(join.selection.as_ref().map(|it| it.estimate)).unwrap_or(corrected);
    let actual = join.rows.get();
    if !table.frozen && !join.frozen && is_news(actual, join.at_least, || estimate) {
        join.selection.iter().for_each(|selection| log_join(table, join, selection, estimate));
        table.learnt.joins.learn(join);
    }
    table
        .activity
        .score(estimate, (!join.at_least).then_some(actual), || Shape::Join(join.label.clone()))
}

fn log_join(table: &mut Table, join: &JoinFeedback, selection: &JoinSelection, estimate: f64) {
    let joins = &mut table.learnt.joins;
    let (entry, dissent) = judge_join(joins, join, selection, estimate);
    if !entry.suspect {
        joins.log.overrule(&dissent);
    }
    joins.log.push(entry, &selection.predicate, table.settings.bytes_for(BudgetShare::Log) / 2);
    table.activity.pending_joins += u64::from(selection.unfiltered_rows > 0.0);
}

fn on_selection(table: &mut Table, report: &Report) -> Option<f64> {
    let (predicate, actual) = (&report.predicate, report.rows.get());
    let evidence = Evidence::new(table, predicate);
    let estimate = best_answer(&evidence).rows;
    if !table.frozen
        && *predicate != Predicate::FALSE
        && is_news(actual, report.at_least, || estimate)
    {
        if *predicate == Predicate::TRUE && !report.at_least {
            if q_error(estimate, actual) > AGREEMENT {
                table.log.overrule_all();
            }
            table.row_count.observe(SizeEvidence::Counted(actual));
        } else {
            // Judging comes first, and changes nothing: no score may come from a model that has
            // seen the answer.
            let judgement = Judgement::of(&evidence, report);
            learn(table, report, judgement);
        }
    }
    let shape = || Shape::Filter(predicate.shape(&table.schema.columns));
    table.activity.score(estimate, (!report.at_least).then_some(actual), shape)
}

/// Learns a report that an earlier table had logged as `old`. It is no more credible than it was there.
pub fn relearn(table: &mut Table, report: &Report, old: &LoggedReport) {
    let evidence = Evidence::new(table, &report.predicate);
    if is_news(report.rows.get(), report.at_least, || best_answer(&evidence).rows) {
        let mut judgement = Judgement::of(&evidence, report);
        judgement.entry.suspect |= old.suspect;
        judgement.entry.overruled = old.overruled;
        learn(table, report, judgement);
    }
}

/// A lower bound says nothing unless it is above the estimate.
fn is_news(actual: f64, at_least: bool, estimate: impl FnOnce() -> f64) -> bool {
    !at_least || actual > estimate()
}

fn learn(table: &mut Table, report: &Report, mut judgement: Judgement) {
    // A report that settles a surprising row count was still judged by that count.
    let was_size_sure = !table.row_count.is_unconfirmed();

    // The size goes before the models, which share out the rows that it says there are. It also
    // goes before the log, which still has the query's previous count.
    // A report that cannot be read in full says nothing of it.
    let growth =
        if report.predicate.is_evaluable() { track_size(table, report, &judgement) } else { 0.0 };
    // Drift goes before the models too, since it decides which of them learn, and how fast.
    if detect_drift(table, report, &judgement) {
        judgement.entry.suspect = false;
    }
    record(table, report, &judgement, was_size_sure);
    if was_size_sure {
        refine(table, report, growth, judgement.entry.suspect);
    }
}

/// Returns the rows that the report has added to the table.
fn track_size(table: &mut Table, report: &Report, judgement: &Judgement) -> f64 {
    let previous = table.log.find(&report.predicate).filter(|_| !report.at_least);
    table.row_count.observe(SizeEvidence::Part {
        rows: report.rows.get(),
        selectivity: judgement.selectivity.get(),
        previous: previous.map(|previous| previous.rows.get()),
        is_suspect: judgement.entry.suspect,
    })
}

/// Returns whether the table has just been found to have changed.
fn detect_drift(table: &mut Table, report: &Report, judgement: &Judgement) -> bool {
    let (learnt, contradicts) = (&mut table.learnt, &judgement.contradicts);
    learnt.outliers.push(judgement.is_outlier);
    if let Some(contradicts) = contradicts.proportions {
        for column in report.predicate.columns() {
            learnt.column_drift[column].score(contradicts);
        }
    }
    let has_drifted = learnt.drift.score(contradicts.load);
    let is_stale = learnt.staleness.score(contradicts.memory);
    if has_drifted || is_stale {
        // The table has changed, so older reports are wrong and the latest were not false.
        table.log.restart(DriftDetector::SPAN as usize);
        learnt.staleness = DriftDetector::default();
    }
    has_drifted || is_stale
}

/// Even a suspect report is logged, to answer its own query. Errors count against the models only
/// if the row count that they were scaled to is sure.
fn record(table: &mut Table, report: &Report, judgement: &Judgement, was_size_sure: bool) {
    let room =
        table.settings.bytes_for(BudgetShare::Log).saturating_sub(table.learnt.joins.log.bytes());
    if !judgement.entry.suspect {
        table.log.overrule(&judgement.dissent);
    }
    table.log.push(judgement.entry.clone(), &report.predicate, room);
    table.activity.pending_reports += 1;
    if let Some(scores) = judgement.scores.as_ref().filter(|_| was_size_sure) {
        scores.record_strength(&mut table.learnt);
        scores.record_error(&mut table.learnt);
    }
}
