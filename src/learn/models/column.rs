//! Teaches one column's ST-histogram, and the row count with it.

use std::sync::Arc;

use itertools::Itertools;

use crate::query::Predicate;
use crate::stats::{
    ChallengerScore, LoggedReport, Report, SelfTuning, SizeEvidence, Table, TunedColumn,
};
use crate::types::ValueSet;

/// The share of an error that one refinement corrects: the paper's α.
pub const DAMPING: f64 = 0.5;

/// What a report says of one column.
pub struct ColumnReport<'a> {
    pub column: usize,
    pub set: &'a ValueSet,
    pub rows: f64,
    pub at_least: bool,
}

impl<'a> ColumnReport<'a> {
    /// `None` unless the report is on a set of one column's values.
    pub fn of(report: &'a Report) -> Option<Self> {
        let Predicate::Within(column, set) = &report.predicate else { return None };
        Some(Self { column: *column, set, rows: report.rows.get(), at_least: report.at_least })
    }
}

/// The column's ST-histogram, which is started now if it has none.
pub fn model(table: &mut Table, column: usize) -> &mut SelfTuning {
    let tuned = match table.learnt.columns[column].take() {
        Some(tuned) => tuned,
        None => TunedColumn {
            model: Arc::new(table.start_tuning(column)),
            record: ChallengerScore::default(),
        },
    };
    Arc::make_mut(&mut table.learnt.columns[column].insert(tuned).model)
}

/// Adds `damping · (actual − estimate)` rows to the report's cells, and takes them from the other
/// cells. Rows that turn up past the column's known ends are new, and add to the table instead.
pub fn refine(table: &mut Table, report: &ColumnReport, damping: f64) {
    let rows = table.rows();
    // Columns that grow together, as an id and a time do, show the same new rows.
    let others = table.learnt.columns.iter().enumerate().filter(|(at, _)| *at != report.column);
    let counted = others.filter_map(|(_, tuned)| Some(tuned.as_ref()?.model.beyond()));
    let counted = counted.fold(table.row_count.grown, f64::max);

    let model = model(table, report.column);
    model.rescale(&ValueSet::EMPTY, rows);
    let error = report.rows - model.histogram().rows_in(report.set);
    if error.abs() <= 1e-6 * report.rows || (report.at_least && error < 0.0) {
        return;
    }
    let before = model.beyond().max(counted);
    model.spread(report.set, damping * error);
    let new_rows = model.beyond().max(counted) - before;
    model.rescale(report.set, rows + new_rows);
    table.row_count.observe(SizeEvidence::Appended(new_rows));
}

/// Goes over the reports on single columns again, before and after restructuring their histograms.
pub fn retune(table: &mut Table, log: &[(LoggedReport, Report)]) {
    /// How often a column's reports are gone over, at most. Empirical: ±7 %.
    const PASSES: usize = 40;
    /// The passes over a column stop short of this many cell updates, about half a second's work.
    const MOST_UPDATES: usize = 100_000_000;
    let reports = log
        .iter()
        .filter(|(entry, _)| !entry.suspect)
        .filter_map(|(_, report)| ColumnReport::of(report));
    let by_column = reports.into_group_map_by(|report| report.column);
    for column in table.learnt.columns.iter().positions(Option::is_some).collect_vec() {
        let reports = by_column.get(&column).map_or(&[][..], Vec::as_slice);
        let tuned = model(table, column);
        reports.iter().rev().for_each(|report| tuned.open(report.set));
        let passes =
            (MOST_UPDATES / (1 + reports.len() * tuned.histogram().len())).clamp(2, PASSES);
        for pass in 0..passes {
            if pass == passes * 3 / 4 {
                let work = model(table, column).restructure();
                table.activity.work += work;
            }
            for report in reports {
                if report.rows <= table.rows().ceil() {
                    refine(table, report, DAMPING);
                }
            }
        }
    }
}
