//! Teaches one column's ST-histogram, and the row count with it.

use std::sync::Arc;

use crate::query::ValueSet;
use crate::stats::{Lead, SelfTuning, Table, TunedColumn};

/// The share of an error that one refinement corrects: the paper's α.
pub const DAMPING: f64 = 0.5;

/// What a report says of one column.
pub struct Lesson<'a> {
    pub column: usize,
    pub set: &'a ValueSet,
    pub rows: f64,
    pub at_least: bool,
}

/// The column's ST-histogram, which is started now if it has none.
pub fn model(table: &mut Table, column: usize) -> &mut SelfTuning {
    let tuned = match table.learnt.columns[column].take() {
        Some(tuned) => tuned,
        None => TunedColumn { model: Arc::new(table.start_tuning(column)), lead: Lead::default() },
    };
    Arc::make_mut(&mut table.learnt.columns[column].insert(tuned).model)
}

/// Corrects `damping` of the error in the lesson's cells, and takes the difference from the other
/// cells. Rows that turn up past the column's known ends are new, and add to the table instead.
pub fn refine(table: &mut Table, lesson: &Lesson, damping: f64) {
    let rows = table.rows();
    // Columns that grow together, as an id and a time do, show the same new rows.
    let others = table.learnt.columns.iter().enumerate().filter(|(at, _)| *at != lesson.column);
    let counted = others.filter_map(|(_, tuned)| Some(tuned.as_ref()?.model.beyond()));
    let counted = counted.fold(table.size.grown(), f64::max);

    let model = model(table, lesson.column);
    model.rescale(&ValueSet::EMPTY, rows);
    let error = lesson.rows - model.histogram().rows_in(lesson.set);
    if error.abs() <= 1e-6 * lesson.rows || (lesson.at_least && error < 0.0) {
        return;
    }
    let before = model.beyond().max(counted);
    model.spread(lesson.set, damping * error);
    let new_rows = model.beyond().max(counted) - before;
    model.rescale(lesson.set, rows + new_rows);
    table.size.add(new_rows);
}
