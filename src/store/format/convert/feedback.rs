//! Reports, and the track records that they leave.

use std::iter::repeat;
use std::sync::Arc;

use super::stored::{Stored, records, same_fields, store_all, transparent, unflatten};
use crate::error::Result;
use crate::stats::{
    Activity, BaseEstimate, BatchId, BiasModel, ChallengerScore, ClientWindow, ColumnDrift,
    DriftDetector, ErrorTrace, FeedbackLog, JoinFeedback, JoinHistory, JoinModel, JoinSelection,
    LoggedReport, MisjudgedNode, MovingAverage, PlannedScan, PlannedScans, PriorStrength,
    RecentMap, RecentOutliers, RememberedCount, Report, RollingQuantile, RowCountTracker,
    RunTotals, SeenBatches, ShapeCorrection, ShapeError, ShapeErrors, Signature, SlidingWindow,
    Statement, Statements, TermRate, TermRates, UnconfirmedCount, Weight, Work,
};
use crate::store::format::v2;

same_fields! {
    Report { predicate, rows, at_least }
    Signature { exact, shape, filters }
    BaseEstimate { signature, rows, log_error_bound, churn }
    JoinFeedback { base_estimate, label, rows, at_least, frozen, selection }
    JoinSelection { predicate, unfiltered_rows, estimate, log_error_bound, revision }
    JoinModel { columns, structure, mixture, log_error_bound }
    JoinHistory { counts, shapes, bias, calibration, log, model }
    BiasModel { weights, record }
    RollingQuantile { window, pushed, value }
    PriorStrength { gains, chosen }
    DriftDetector { of_testable, of_all, fired }
    UnconfirmedCount { rows, age, votes }
    RowCountTracker { rows, grown, inserted, deleted, claim, former, rejected, oversized, reports }
    BatchId { client, sequence, in_order }
    ClientWindow { highest, taken }
    ShapeError { shape, is_join, reports, share, error }
    RunTotals { runs, seconds, saved_seconds }
    MisjudgedNode { node, planner_rows, rows, age }
    Statement { database, id, text, totals, verdict, misjudged, reported_at }
    Statements { kept, totals }
    Work { splits, merges, rebuilds, refits_published, refits_rejected }
    Activity {
        sequence, batches, reports, pending_reports, pending_joins, pending_rows, error,
        compared_error, planner_error, shapes, trace, work, reported_at, statements, scans
    }
}

records!(ErrorTrace);

transparent! {
    SlidingWindow => Vec<f32>,
    ColumnDrift => f64,
    RecentOutliers => u32,
    SeenBatches => Vec<v2::ClientWindow>,
    PlannedScans => Vec<v2::PlannedScan>,
    ShapeErrors => Vec<v2::ShapeError>,
    TermRates => Vec<v2::TermRate>
}

impl<const SPAN: u32> Stored<f64> for MovingAverage<SPAN> {
    fn store(&self) -> f64 {
        self.0
    }

    fn restore(mean: f64) -> Result<Self> {
        Ok(Self(mean))
    }
}

impl<const REPORTS: u32> Stored<f64> for ChallengerScore<REPORTS> {
    fn store(&self) -> f64 {
        self.0.0
    }

    fn restore(mean: f64) -> Result<Self> {
        Ok(Self(MovingAverage(mean)))
    }
}

impl Stored<Vec<v2::LoggedReport>> for FeedbackLog {
    fn store(&self) -> Vec<v2::LoggedReport> {
        let stored = |entry: &LoggedReport| v2::LoggedReport {
            report: entry.report().store(),
            churn: entry.churn,
            baseline: entry.baseline,
            model_error: entry.model_error,
            suspect: entry.suspect,
            overruled: entry.overruled,
        };
        self.entries().map(stored).collect()
    }

    fn restore(messages: Vec<v2::LoggedReport>) -> Result<Self> {
        let entry =
            |v2::LoggedReport { report, churn, baseline, model_error, suspect, overruled }| {
                let mut entry = LoggedReport::new(&Stored::restore(report)?, churn, baseline);
                (entry.model_error, entry.suspect, entry.overruled) =
                    (model_error, suspect, overruled);
                Ok(entry)
            };
        messages.into_iter().map(entry).collect()
    }
}

impl<F, V: Clone> Stored<Vec<F>> for RecentMap<V>
where
    (u64, V): Stored<F>,
{
    fn store(&self) -> Vec<F> {
        self.iter().map(|(key, value)| (key, value.clone()).store()).collect()
    }

    fn restore(entries: Vec<F>) -> Result<Self> {
        entries.into_iter().map(Stored::restore).collect()
    }
}

/// An entry of a map is the fields of its value, beside its key.
macro_rules! entries {
    ($(($key:ident: $key_type:ty, $value:ident { $($field:ident),* }) => $message:path),*) => {$(
        impl Stored<$message> for ($key_type, $value) {
            fn store(&self) -> $message {
                use $message as Message;
                Message { $key: self.0.store(), $($field: self.1.$field.store()),* }
            }

            fn restore(message: $message) -> Result<Self> {
                let value = $value { $($field: Stored::restore(message.$field)?),* };
                Ok((Stored::restore(message.$key)?, value))
            }
        }
    )*};
}

entries! {
    (key: u64, RememberedCount { rows, at_least, base_estimate, churn }) => v2::RememberedCount,
    (key: u64, ShapeCorrection { errors, median, record, bias_score }) => v2::ShapeCorrection,
    (key: u64, TermRate { shares }) => v2::TermRate,
    (key: u64, PlannedScan { sql, runs }) => v2::PlannedScan,
    (slot: u16, Weight { value, moved }) => v2::bias_model::Weight
}

impl Stored<Vec<v2::Statement>> for imbl::OrdMap<u64, Arc<Statement>> {
    fn store(&self) -> Vec<v2::Statement> {
        store_all(self.values())
    }

    fn restore(messages: Vec<v2::Statement>) -> Result<Self> {
        Ok(Vec::<Arc<Statement>>::restore(messages)?.into_iter().map(|it| (it.key(), it)).collect())
    }
}

impl Stored<v2::ErrorTrace> for ErrorTrace {
    fn store(&self) -> v2::ErrorTrace {
        let Self { pairs, points, step, reports } = self;
        v2::ErrorTrace {
            pairs: pairs.iter().flat_map(|it| it.0).collect(),
            shapes: pairs.iter().map(|it| it.1).collect(),
            points: points.iter().flat_map(|it| it.0).collect(),
            times: points.iter().map(|it| it.1).collect(),
            step: *step,
            reports: *reports,
        }
    }

    fn restore(message: v2::ErrorTrace) -> Result<Self> {
        let v2::ErrorTrace { pairs, shapes, points, times, step, reports } = message;
        Ok(Self {
            pairs: unflatten(&pairs)?
                .iter()
                .copied()
                .zip(shapes.into_iter().chain(repeat(0)))
                .collect(),
            points: unflatten(&points)?
                .iter()
                .copied()
                .zip(times.into_iter().chain(repeat(0.0)))
                .collect(),
            step,
            reports,
        })
    }
}
