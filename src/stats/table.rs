//! All that is known of one table.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::profile::Outline;
use super::{
    Entry, Histogram, Lead, Learnt, Log, Receipts, Scan, SelfTuning, Settings, Shapes, Share, Size,
    Trace, Trust, View, Window,
};
use crate::query::{Rows, Schema, q_error};

/// A table's statistics at one version. A clone shares every large part, and copies it on a write.
///
/// Only the small parts are serialised with it. The store keeps each of the others on its own.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Table {
    pub schema: Arc<Schema>,
    pub settings: Settings,
    pub version: Version,
    /// The checkpoint of the load or the declaration that these statistics come from.
    pub origin: u64,
    pub size: Size,
    /// What was declared of each column. Empty for a loaded table.
    pub outlines: Arc<[Outline]>,
    /// The query whose result these statistics describe, if they are a view's.
    pub view: Option<Arc<View>>,
    pub activity: Activity,
    /// It scores feedback, but learns nothing from it.
    pub frozen: bool,
    #[serde(skip)]
    pub scan: Option<Scan>,
    #[serde(skip)]
    pub learnt: Learnt,
    #[serde(skip)]
    pub log: Log,
}

/// A checkpoint, and how many journal entries have been applied to it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Version {
    pub checkpoint: u64,
    pub position: u64,
}

impl std::fmt::Display for Version {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "{}.{}", self.checkpoint, self.position)
    }
}

impl Version {
    pub fn next_checkpoint(self) -> Self {
        Self { checkpoint: self.checkpoint + 1, position: 0 }
    }
}

/// What has happened to a table. No estimate depends on it.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Activity {
    /// The entries of its journal, ever.
    pub sequence: u64,
    pub receipts: Receipts,
    /// Every report ever accepted.
    pub reports: u64,
    /// The reports and the changed rows that background work has not yet seen.
    pub pending_reports: u64,
    pub pending_rows: u64,
    /// The q-errors of the latest reports.
    pub error: Window,
    /// Those of histune and of the front end's planner, on the latest reports that gave the latter's.
    pub contest: [Window; 2],
    pub shapes: Shapes,
    pub trace: Trace,
    pub work: Work,
}

impl Activity {
    /// Counts a report, and returns the estimate's q-error unless the truth is only a lower bound.
    pub fn score(
        &mut self,
        estimate: f64,
        truth: Option<f64>,
        shape: impl FnOnce() -> String,
    ) -> Option<f64> {
        self.reports += 1;
        let error = q_error(estimate, truth?);
        self.error.push(error);
        self.shapes.score(&shape(), error);
        self.trace.push(estimate, truth?, &self.error);
        Some(error)
    }

    /// Notes the q-errors of histune and of the front end's planner on one report.
    pub fn compare(&mut self, errors: [f64; 2]) {
        self.contest.iter_mut().zip(errors).for_each(|(window, error)| window.push(error));
    }
}

/// Counts of what background work has done.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Work {
    pub splits: u64,
    pub merges: u64,
    pub rebuilds: u64,
    pub refits_published: u64,
    pub refits_rejected: u64,
}

impl std::ops::AddAssign for Work {
    fn add_assign(&mut self, other: Self) {
        self.splits += other.splits;
        self.merges += other.merges;
        self.rebuilds += other.rebuilds;
        self.refits_published += other.refits_published;
        self.refits_rejected += other.refits_rejected;
    }
}

impl std::iter::Sum for Work {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        let mut sum = Self::default();
        parts.for_each(|part| sum += part);
        sum
    }
}

impl Table {
    pub fn declared(
        schema: Schema,
        rows: Rows,
        outlines: Arc<[Outline]>,
        settings: Settings,
    ) -> Self {
        Self::new(schema, settings, rows.get(), outlines, None)
    }

    pub(super) fn loaded(schema: Schema, scan: Scan, settings: Settings) -> Self {
        Self::new(schema, settings, scan.sample.population(), Arc::default(), Some(scan))
    }

    fn new(
        schema: Schema,
        settings: Settings,
        rows: f64,
        outlines: Arc<[Outline]>,
        scan: Option<Scan>,
    ) -> Self {
        Self {
            learnt: Learnt::new(schema.columns.len()),
            frozen: false,
            view: None,
            log: Log::default(),
            schema: Arc::new(schema),
            settings,
            version: Version::default(),
            origin: 0,
            size: Size::new(rows),
            outlines,
            scan,
            activity: Activity::default(),
        }
    }

    /// Takes the place of `old`, whose totals go on.
    pub fn succeed(&mut self, old: &Self) {
        let Activity { sequence, receipts, reports, work, .. } = old.activity.clone();
        self.activity = Activity { sequence, receipts, reports, work, ..self.activity.clone() };
        (self.version, self.frozen) = (old.version.next_checkpoint(), old.frozen);
    }

    /// Takes up where an exported table left off, at a version and a place in the journal of its own.
    pub fn resume(&mut self, exported: Self) {
        self.version = self.version.max(exported.version.next_checkpoint());
        self.activity = Activity { sequence: self.activity.sequence, ..exported.activity };
        // What joins have learnt names their tables by origin.
        (self.origin, self.frozen) = (exported.origin, exported.frozen);
    }

    /// The next version, with what had been learnt at a `past` one. Reported changes are facts, so
    /// those since then stand.
    pub fn rolled_back_to(&self, mut past: Self) -> Self {
        past.succeed(self);
        past.activity.pending_reports = 0;
        let changed = self.size.churn() - past.size.churn();
        if past.origin == self.origin && changed > 0.0 {
            // What was learnt of a much different table is of no use.
            if past.schema != self.schema || changed > Entry::LIFE * self.rows() {
                past.learnt = Learnt {
                    groups: self.learnt.groups.clone(),
                    ..Learnt::new(self.schema.columns.len())
                };
                past.log = Log::default();
            }
            (past.schema, past.scan, past.outlines) =
                (self.schema.clone(), self.scan.clone(), self.outlines.clone());
            past.activity.pending_rows = changed as u64;
            past.size.catch_up_with(&self.size);
        }
        past
    }

    /// Whether there is background work to do, if only to fold the journal into a checkpoint.
    pub fn has_pending(&self) -> bool {
        self.version.position > 0
            || self.activity.pending_reports > 0
            || self.activity.pending_rows > 0
    }

    pub fn rows(&self) -> f64 {
        self.size.rows()
    }

    /// A column's distinct count, NULLs and range, from the load if there was one.
    pub fn outline(&self, column: usize) -> Outline {
        let Some(scan) = &self.scan else { return self.outlines[column].clone() };
        let histogram = scan.histograms[column].histogram();
        Outline {
            distinct: Some(scan.keys[column].distinct().min(histogram.total() - histogram.nulls)),
            null_share: Some(histogram.nulls / histogram.total().max(1.0)),
            extent: histogram.extent().unwrap_or_else(|| histogram.kind.domain()),
            width: scan
                .sample
                .column(column)
                .text_width()
                .unwrap_or(Outline::unknown(histogram.kind).width),
        }
    }

    /// The bytes of a row, on average.
    pub fn width(&self) -> f64 {
        (0..self.schema.columns.len()).map(|column| self.outline(column).width).sum()
    }

    pub fn loaded_histogram(&self, column: usize) -> Option<&Histogram> {
        self.scan.as_ref().map(|scan| scan.histograms[column].histogram())
    }

    pub fn tuned_histogram(&self, column: usize) -> Option<&Histogram> {
        self.learnt.columns[column].as_ref().map(|tuned| tuned.model.histogram())
    }

    /// Whether the column's ST-histogram is the one that answers.
    pub fn prefers_tuned(&self, column: usize) -> bool {
        let tuned = self.learnt.columns[column].as_ref();
        let ahead = |lead: Lead| {
            self.scan.is_none() || lead.is_clearly_ahead().unwrap_or(!self.matches_load())
        };
        tuned.is_some_and(|tuned| ahead(tuned.lead))
    }

    /// Whether the table was loaded, and feedback has not shown that it changed unreported.
    pub fn matches_load(&self) -> bool {
        self.scan.is_some() && !self.learnt.drift.is_raised()
    }

    /// Whether the table has drifted, and this column is one whose values have moved.
    pub fn has_shifted(&self, column: usize) -> bool {
        self.learnt.drift.is_raised() && self.learnt.shift[column].is_clear()
    }

    /// The histogram that says how a column's rows lie within each band of the layers.
    pub fn fine_histogram(&self, column: usize) -> Option<&Histogram> {
        self.tuned_histogram(column)
            .filter(|_| !self.matches_load())
            .or(self.loaded_histogram(column))
    }

    /// An ST-histogram for a column, before any feedback.
    pub fn start_tuning(&self, column: usize) -> SelfTuning {
        let spare = self.settings.bytes_for(Share::SelfTuning) / self.schema.columns.len();
        let buckets = self.settings.buckets;
        match self.loaded_histogram(column) {
            Some(loaded) => SelfTuning::copy(loaded, buckets, spare),
            None => SelfTuning::blind(
                self.schema.kind(column),
                &self.outlines[column],
                self.rows(),
                buckets,
                spare,
            ),
        }
    }

    pub fn sample_rows(&self) -> usize {
        self.scan.as_ref().map_or(0, |scan| scan.sample.len())
    }

    /// From 1 when the sample is trusted in full, to 0 when it is not used for some queries.
    pub fn sample_trust(&self) -> f64 {
        match self.sample_rows() {
            0 => 0.0,
            _ => 1.0 / self.learnt.trust.iter().map(Trust::strength).fold(1.0, f64::max),
        }
    }

    /// Whether a new load would give better estimates than what is kept.
    pub fn needs_reload(&self) -> bool {
        self.scan.as_ref().is_some_and(|scan| scan.sample.is_depleted() || !self.matches_load())
    }

    pub fn bytes(&self) -> usize {
        let names =
            self.schema.columns.iter().map(|column| size_of_val(column) + column.name.len());
        size_of::<Self>()
            + size_of_val(&*self.outlines)
            + names.sum::<usize>()
            + self.learnt.bytes()
            + self.activity.shapes.bytes()
            + self.scan.as_ref().map_or(0, Scan::bytes)
            + self.log.bytes()
    }
}
