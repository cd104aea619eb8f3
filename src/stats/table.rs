//! All that is known of one table.

use std::borrow::Cow;
use std::sync::Arc;

use super::column_stats::ColumnStats;
use super::feedback::{Activity, ChallengerScore, FeedbackLog, LoggedReport, RowCountTracker};
use super::histogram::{Histogram, SelfTuning};
use super::learnt::Learnt;
use super::lineage::Lineage;
use super::loaded::LoadedStats;
use super::settings::{BudgetShare, Settings};
use super::version::Version;
use super::view::View;
use crate::types::{Rows, Schema, ValueSet, digest};

/// A table's statistics at one version. A clone shares every large part, and copies it on a write.
#[derive(Debug, Clone, PartialEq)]
pub struct Table {
    pub schema: Arc<Schema>,
    pub settings: Settings,
    pub version: Version,
    /// The checkpoint of the load or the declaration that these statistics come from.
    pub origin: u64,
    pub lineage: Lineage,
    pub row_count: RowCountTracker,
    /// What was declared of each column. Empty for a loaded table.
    pub declared: Arc<[ColumnStats]>,
    /// For each column, the common values and bounds that were declared. Empty if none has any.
    pub declared_histograms: Arc<[Option<Histogram>]>,
    /// The query whose result these statistics describe, if they are a view's.
    pub view: Option<Arc<View>>,
    pub activity: Activity,
    /// It scores feedback, but learns nothing from it.
    pub frozen: bool,
    pub loaded: Option<LoadedStats>,
    pub learnt: Learnt,
    pub log: FeedbackLog,
}

impl Table {
    pub fn declared(
        schema: Schema,
        rows: Rows,
        declared: Arc<[ColumnStats]>,
        settings: Settings,
    ) -> Self {
        Self::new(schema, settings, rows.get(), declared, None)
    }

    pub fn loaded(schema: Schema, loaded: LoadedStats, settings: Settings) -> Self {
        Self::new(schema, settings, loaded.sample.population(), Arc::default(), Some(loaded))
    }

    fn new(
        schema: Schema,
        settings: Settings,
        rows: f64,
        declared: Arc<[ColumnStats]>,
        loaded: Option<LoadedStats>,
    ) -> Self {
        Self {
            learnt: Learnt::new(schema.columns.len()),
            frozen: false,
            view: None,
            log: FeedbackLog::default(),
            schema: Arc::new(schema),
            settings,
            version: Version::default(),
            origin: 0,
            lineage: Lineage::default(),
            declared_histograms: Arc::default(),
            row_count: RowCountTracker::new(rows),
            declared,
            loaded,
            activity: Activity::default(),
        }
    }

    /// Takes the place of `old`, whose totals go on.
    pub fn succeed(&mut self, old: &Self) {
        let Activity { sequence, batches, reports, work, statements, scans, .. } =
            old.activity.clone();
        self.activity = Activity {
            sequence,
            batches,
            reports,
            work,
            statements,
            scans,
            ..self.activity.clone()
        };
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
        (past.activity.pending_reports, past.activity.pending_joins) = (0, 0);
        let changed = self.row_count.churn() - past.row_count.churn();
        if past.origin == self.origin && changed > 0.0 {
            // What was learnt of a much different table is of no use.
            if past.schema != self.schema || changed > LoggedReport::LIFE * self.rows() {
                past.learnt = Learnt {
                    groups: self.learnt.groups.clone(),
                    ..Learnt::new(self.schema.columns.len())
                };
                past.log = FeedbackLog::default();
            }
            (past.schema, past.loaded, past.declared) =
                (self.schema.clone(), self.loaded.clone(), self.declared.clone());
            past.activity.pending_rows = changed as u64;
            past.row_count.observe(past.row_count.changes_until(&self.row_count));
        }
        past
    }

    /// Whether there is background work to do, if only to fold the journal into a checkpoint.
    pub fn has_pending(&self) -> bool {
        self.version.position > 0
            || self.activity.pending_reports > 0
            || self.activity.pending_joins > 0
            || self.activity.pending_rows > 0
    }

    /// What its joins know it by.
    pub fn digest(&self) -> u64 {
        digest(&(&self.schema.name, self.lineage.joins_since.unwrap_or(self.origin)))
    }

    /// The column that has a number in its lineage, unless that is gone.
    pub fn column_numbered(&self, number: usize) -> Option<usize> {
        (0..self.schema.columns.len()).find(|&column| self.lineage.number(column) == number)
    }

    /// The kind of condition that gives a set on the column with this number.
    pub fn form_of(&self, number: usize, set: &ValueSet) -> &'static str {
        let column = if self.lineage.numbers.is_empty() {
            Some(number)
        } else {
            self.column_numbered(number)
        };
        column.map_or("", |column| set.form(self.schema.kind(column)))
    }

    pub fn rows(&self) -> f64 {
        self.row_count.rows
    }

    /// A column's distinct count, NULLs and range, from the load if there was one.
    pub fn column_stats(&self, column: usize) -> ColumnStats {
        let Some(loaded) = &self.loaded else { return self.declared[column].clone() };
        let histogram = loaded.histograms[column].histogram();
        ColumnStats {
            distinct: Some(loaded.distinct(column).min(histogram.total() - histogram.nulls)),
            null_share: Some(histogram.nulls / histogram.total().max(1.0)),
            extent: histogram.extent().unwrap_or_else(|| histogram.kind.domain()),
            width: loaded
                .sample
                .column(column)
                .text_width()
                .unwrap_or(ColumnStats::unknown(histogram.kind).width),
        }
    }

    /// Whether some columns tell its rows apart: they hold its declared key, or a load has found one of them
    /// to have a value of its own in every row.
    pub fn is_unique(&self, columns: &[usize]) -> bool {
        self.schema.is_unique(columns)
            || columns.iter().any(|&column| self.column_stats(column).distinct >= Some(self.rows()))
    }

    /// Whether that is certain, and does not rest on a distinct count that was estimated.
    pub fn is_surely_unique(&self, columns: &[usize]) -> bool {
        let is_counted =
            |column: &usize| self.loaded.as_ref().is_none_or(|it| it.keys[*column].is_exact());
        self.schema.is_unique(columns)
            || columns.iter().any(|column| is_counted(column) && self.is_unique(&[*column]))
    }

    /// The bytes of a row, on average.
    pub fn width(&self) -> f64 {
        (0..self.schema.columns.len()).map(|column| self.column_stats(column).width).sum()
    }

    pub fn loaded_histogram(&self, column: usize) -> Option<&Histogram> {
        self.loaded.as_ref().map(|loaded| loaded.histograms[column].histogram())
    }

    pub fn declared_histogram(&self, column: usize) -> Option<&Histogram> {
        self.declared_histograms.get(column)?.as_ref()
    }

    pub fn tuned_histogram(&self, column: usize) -> Option<&Histogram> {
        self.learnt.columns[column].as_ref().map(|tuned| tuned.model.histogram())
    }

    /// Whether the column's ST-histogram is the one that answers.
    pub fn prefers_tuned(&self, column: usize) -> bool {
        let tuned = self.learnt.columns[column].as_ref();
        let ahead = |record: ChallengerScore| {
            self.loaded.is_none() || record.is_clearly_ahead().unwrap_or(!self.matches_load())
        };
        tuned.is_some_and(|tuned| ahead(tuned.record))
    }

    /// Whether the table was loaded, and feedback has not shown that it changed unreported.
    pub fn matches_load(&self) -> bool {
        self.loaded.is_some() && !self.learnt.drift.has_fired()
    }

    /// Whether the table has drifted, and this column is one whose values have moved.
    pub fn has_shifted(&self, column: usize) -> bool {
        self.learnt.drift.has_fired() && self.learnt.column_drift[column].has_shifted()
    }

    /// The histogram that says how a column's rows lie within each bin of the mixture.
    pub fn fine_histogram(&self, column: usize) -> Option<&Histogram> {
        self.tuned_histogram(column)
            .filter(|_| !self.matches_load())
            .or(self.loaded_histogram(column))
    }

    /// The fine histogram, or else the one that feedback would start from.
    pub fn best_histogram(&self, column: usize) -> Cow<'_, Histogram> {
        let known = self.fine_histogram(column).or(self.declared_histogram(column));
        known.map_or_else(|| Cow::Owned(self.start_tuning(column).histogram), Cow::Borrowed)
    }

    /// An ST-histogram for a column, before any feedback.
    pub fn start_tuning(&self, column: usize) -> SelfTuning {
        let spare = self.settings.bytes_for(BudgetShare::SelfTuning) / self.schema.columns.len();
        let buckets = self.settings.buckets;
        match self.loaded_histogram(column).or(self.declared_histogram(column)) {
            Some(known) => SelfTuning::copy(known, buckets, spare),
            None => SelfTuning::blind(
                self.schema.kind(column),
                &self.declared[column],
                self.rows(),
                buckets,
                spare,
            ),
        }
    }

    pub fn sample_rows(&self) -> usize {
        self.loaded.as_ref().map_or(0, |loaded| loaded.sample.len())
    }

    /// From 1 when the sample is trusted in full, to 0 when it is not used for some queries.
    pub fn sample_trust(&self) -> f64 {
        match self.sample_rows() {
            0 => 0.0,
            _ => 1.0 / self.learnt.prior_strength.get(),
        }
    }

    /// Whether a new load would give better estimates than what is kept.
    pub fn needs_reload(&self) -> bool {
        self.loaded
            .as_ref()
            .is_some_and(|loaded| loaded.sample.is_depleted() || !self.matches_load())
    }

    pub fn bytes(&self) -> usize {
        let names =
            self.schema.columns.iter().map(|column| size_of_val(column) + column.name.len());
        size_of::<Self>()
            + size_of_val(&*self.declared)
            + self.declared_histograms.iter().flatten().map(Histogram::bytes).sum::<usize>()
            + names.sum::<usize>()
            + self.learnt.bytes()
            + self.activity.bytes()
            + self.loaded.as_ref().map_or(0, LoadedStats::bytes)
            + self.log.bytes()
    }
}
