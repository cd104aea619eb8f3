//! The counters and running errors that `status` and the metrics show.

use super::batches::SeenBatches;
use super::moving::SlidingWindow;
use super::scans::PlannedScans;
use super::shapes::{Shape, ShapeErrors};
use super::statements::Statements;
use super::trace::ErrorTrace;
use crate::stats::work::Work;
use crate::types::q_error;

/// What has happened to a table. No estimate depends on it.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Activity {
    /// The entries of its journal, ever.
    pub sequence: u64,
    pub batches: SeenBatches,
    /// Every report ever accepted.
    pub reports: u64,
    /// The reports on the table, those on blind joins, and the changed rows that background work has not yet seen.
    pub pending_reports: u64,
    pub pending_joins: u64,
    pub pending_rows: u64,
    /// The q-errors of the latest reports.
    pub error: SlidingWindow,
    /// Those of the latest reports that came with the front end's own estimate, and those of that.
    pub compared_error: SlidingWindow,
    pub planner_error: SlidingWindow,
    pub shapes: ShapeErrors,
    pub trace: ErrorTrace,
    pub work: Work,
    /// When the latest report came, in seconds since 1970, or 0 if that is not known.
    pub reported_at: f64,
    pub statements: Statements,
    pub scans: PlannedScans,
}

impl Activity {
    /// Counts a report, and returns the estimate's q-error unless the truth is only a lower bound.
    pub fn score(
        &mut self,
        estimate: f64,
        truth: Option<f64>,
        shape: impl FnOnce() -> Shape,
    ) -> Option<f64> {
        self.reports += 1;
        let error = q_error(estimate, truth?);
        self.error.push(error);
        let shape = self.shapes.score(&shape(), error);
        self.trace.push([estimate, truth?], shape, &self.error, self.reported_at);
        Some(error)
    }

    pub fn bytes(&self) -> usize {
        self.shapes.bytes() + self.statements.bytes() + self.scans.bytes()
    }

    /// Notes the q-errors of histune and of the front end's planner on one report.
    pub fn compare(&mut self, own: f64, planner: f64) {
        self.compared_error.push(own);
        self.planner_error.push(planner);
    }
}
