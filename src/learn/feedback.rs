//! Learns from one report as it arrives.

use super::column::{self, DAMPING, Lesson};
use crate::estimate::answer;
use crate::query::{Predicate, ValueSet, q_error};
use crate::stats::{Entry, Report, Share, Table};

/// Learns from a report. Returns the q-error of the estimate that it would have been given, unless
/// it is a lower bound.
pub fn feedback(table: &mut Table, report: &Report) -> Option<f64> {
    let actual = report.rows.get();
    let estimate = answer(table, &report.predicate).rows;
    let error = (!report.at_least).then(|| q_error(estimate, actual));
    table.activity.reports += 1;
    table.activity.pending_reports += 1;
    error.inspect(|&error| table.activity.error.push(error));
    if (report.at_least && actual <= estimate) || report.predicate == Predicate::FALSE {
        return error;
    }
    match &report.predicate {
        Predicate::Within(column, set) => {
            let lesson = Lesson { column: *column, set, rows: actual, at_least: report.at_least };
            teach_column(table, &lesson, estimate);
        }
        whole if *whole == Predicate::TRUE && !report.at_least => {
            table.size.count(actual);
            return error;
        }
        _ => drop(table.size.part(actual, 0.0)),
    }
    let entry = Entry::new(report, table.size.churn());
    table.log.push(entry, table.settings.bytes_for(Share::Log));
    error
}

fn teach_column(table: &mut Table, lesson: &Lesson, estimate: f64) {
    let rows = table.rows();
    let loaded = table.loaded_histogram(lesson.column).map(|loaded| loaded.selectivity(lesson.set));
    let model = column::model(table, lesson.column);
    model.rescale(&ValueSet::EMPTY, rows);
    let tuned = model.histogram().rows_in(lesson.set);
    model.open(lesson.set);
    if let Some((loaded, column)) = loaded.zip(table.learnt.columns[lesson.column].as_mut()) {
        column.lead.score(q_error(loaded.get() * rows, lesson.rows), q_error(tuned, lesson.rows));
    }
    if table.size.part(lesson.rows, (rows - estimate).max(0.0)) {
        // The table has grown, and the other cells keep their rows.
        let grown = table.rows() - rows;
        column::model(table, lesson.column).spread(lesson.set, grown);
    } else if lesson.rows <= rows.ceil() {
        column::refine(table, lesson, DAMPING);
    }
}
