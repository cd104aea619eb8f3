//! Background work: whatever is too slow to do as each report or change arrives.

use itertools::Itertools;

use super::column::{self, DAMPING, Lesson};
use crate::query::Predicate;
use crate::stats::{Entry, Table};

/// How often a column's reports are gone over again, at most.
const PASSES: usize = 40;

/// The passes over a column stop short of this many cell updates, about half a second's work.
const MOST_UPDATES: usize = 100_000_000;

/// Does all the work that the reports and changes since the last call have left.
pub fn tune(table: &mut Table) {
    if std::mem::take(&mut table.activity.pending_rows) > 0
        && let Some(scan) = &mut table.scan
    {
        table.activity.work += scan.maintain();
    }
    if std::mem::take(&mut table.activity.pending_reports) > 0 {
        let reports = table.log.entries().filter_map(Entry::report).collect_vec();
        let lessons = reports.iter().filter_map(|report| match &report.predicate {
            Predicate::Within(column, set) => Some(Lesson {
                column: *column,
                set,
                rows: report.rows.get(),
                at_least: report.at_least,
            }),
            _ => None,
        });
        let lessons = lessons.sorted_by_key(|lesson| lesson.column).collect_vec();
        lessons.chunk_by(|a, b| a.column == b.column).for_each(|lessons| retune(table, lessons));
    }
}

/// Goes over one column's reports again, before and after restructuring its ST-histogram.
fn retune(table: &mut Table, lessons: &[Lesson]) {
    let column = lessons[0].column;
    let model = column::model(table, column);
    lessons.iter().rev().for_each(|lesson| model.open(lesson.set));
    let passes = (MOST_UPDATES / (lessons.len() * model.histogram().len())).clamp(2, PASSES);
    for pass in 0..passes {
        if pass == passes * 3 / 4 {
            let work = column::model(table, column).restructure();
            table.activity.work += work;
        }
        for lesson in lessons {
            if lesson.rows <= table.rows().ceil() {
                column::refine(table, lesson, DAMPING);
            }
        }
    }
}
