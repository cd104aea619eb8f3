//! The first stage of a report: what the statistics make of it, before any of them has learnt it.

use crate::estimate::{Evidence, Method, Model, baseline, computed_answer};
use crate::learn::models::Scores;
use crate::query::Predicate;
use crate::stats::{
    Dissent, JoinFeedback, JoinHistory, JoinSelection, LoggedReport, RecentOutliers, Report, Table,
};
use crate::types::{Selectivity, q_error};

/// Two counts of one query agree within this factor, which allows for rows that change unreported.
pub const AGREEMENT: f64 = 1.1;

/// A report is an outlier if it is off by this factor more than is usual. That lies between honest
/// misses and the factor of a thousand of a report on the wrong query. Empirical: ±2 %.
const OUTLIER: f64 = 20.0;

pub struct Judgement {
    /// The report as the log is to hold it, which says whether it is suspect.
    pub entry: LoggedReport,
    /// What was estimated, as a share of the table.
    pub selectivity: Selectivity,
    pub is_outlier: bool,
    pub contradicts: Contradictions,
    pub dissent: Dissent,
    /// `None` for a lower bound.
    pub scores: Option<Scores>,
}

/// Whether a report contradicts each source of counts. `None` where it cannot tell.
#[derive(Default)]
pub struct Contradictions {
    pub load: Option<bool>,
    /// The last report of the same query.
    pub memory: Option<bool>,
    /// The sample, even when that is scaled to today's row count.
    pub proportions: Option<bool>,
}

impl Judgement {
    pub fn of(evidence: &Evidence, report: &Report) -> Self {
        let (table, predicate, actual) = (evidence.table, &report.predicate, report.rows.get());
        let exact = (!report.at_least).then_some(actual);
        let contradicts =
            exact.map(|actual| Contradictions::of(evidence, actual)).unwrap_or_default();
        let estimate = computed_answer(evidence).rows;
        let churn = table.row_count.churn();
        let dissent = table.log.dissent(report, evidence.akin(), |older| older.slack(churn));
        let is_outlier = dissent.outvotes
            || (predicate.is_evaluable()
                && is_far_off(table, q_error(estimate, actual), &contradicts));

        let mut entry = LoggedReport::new(report, churn, baseline(table, predicate));
        entry.suspect = is_outlier && !is_credible(table, predicate, &contradicts);
        entry.model_error = q_error(mixture_rows(evidence), actual) as f32;
        let selectivity = match table.rows() > 0.0 {
            true => Selectivity::of(estimate, table.rows()),
            false => Model::new(table, Method::Auto).selectivity(predicate),
        };
        let scores = exact.map(|actual| Scores::of(evidence, actual));
        Self { entry, selectivity, is_outlier, contradicts, dissent, scores }
    }
}

/// The entry for the report of an inner join, and who dissents from it. A join has no sample to test it by. It is an
/// outlier if it lies far outside the likely range, or is outvoted and was not the `estimate`, as a repeat is.
pub fn judge_join(
    joins: &JoinHistory,
    join: &JoinFeedback,
    selection: &JoinSelection,
    estimate: f64,
) -> (LoggedReport, Dissent) {
    let JoinFeedback { base_estimate: ref base, rows, at_least, .. } = *join;
    let (log, report) =
        (&joins.log, Report { predicate: selection.predicate.clone(), rows, at_least });
    let slack = |older: &LoggedReport| older.slack_as_join(selection.revision);
    let dissent = log.dissent(&report, &log.akin_to(&report.predicate), slack);
    let error = q_error(estimate, rows.get());
    let is_outlier = error > OUTLIER * selection.log_error_bound.exp()
        || (dissent.outvotes && error > AGREEMENT);

    let mut entry = LoggedReport::new(&report, selection.revision, selection.unfiltered_rows);
    entry.suspect =
        is_outlier && !RecentOutliers::of(log.entries().rev().map(|it| it.suspect)).is_a_run();
    entry.model_error = q_error(joins.corrected(base).unwrap_or(base.rows), rows.get()) as f32;
    (entry, dissent)
}

impl Contradictions {
    fn of(evidence: &Evidence, actual: f64) -> Self {
        let Evidence { table, predicate, .. } = *evidence;
        let hits = predicate.is_evaluable().then(|| evidence.hits()).flatten();
        let load = match predicate {
            // One column's histogram is surer than the sample.
            Predicate::Within(column, set) => table.loaded_histogram(*column).map(|loaded| {
                let (rows, bound) = (loaded.rows_in(set), loaded.error_bound(set));
                q_error(actual.clamp(rows - bound, rows + bound), actual) > AGREEMENT
            }),
            _ => hits.and_then(|hits| hits.contradict(actual)),
        };
        let last = evidence.remembered().filter(|last| !last.at_least && last.freshness == 1.0);
        Self {
            load,
            memory: last.map(|last| q_error(last.rows, actual) > AGREEMENT),
            proportions: hits
                .and_then(|hits| hits.contradict(actual * hits.population / table.rows().max(1.0))),
        }
    }
}

/// Whether an error is far above the usual ones, or is large and a current load rules the count out.
/// The second serves before there is a usual error.
fn is_far_off(table: &Table, q_error: f64, contradicts: &Contradictions) -> bool {
    let is_unusual = table.learnt.usual_error.get().is_some_and(|usual| q_error > OUTLIER * usual);
    is_unusual || (q_error > OUTLIER && contradicts.load == Some(true) && table.matches_load())
}

/// Whether to believe an outlier all the same. False reports come singly, and do not repeat
/// themselves.
fn is_credible(table: &Table, predicate: &Predicate, contradicts: &Contradictions) -> bool {
    contradicts.memory == Some(false)
        || table.learnt.outliers.is_a_run()
        || is_unexplored(table, predicate)
}

/// Whether no count of a predicate can surprise: it is the first on a blind column, or it asks only
/// for values past the known ends.
fn is_unexplored(table: &Table, predicate: &Predicate) -> bool {
    let Predicate::Within(column, set) = predicate else { return false };
    let known = table.column_stats(*column).extent;
    let past_the_ends = !set.has_null()
        && set.intervals().iter().all(|interval| interval.intersect(&known).is_empty());
    past_the_ends || table.fine_histogram(*column).is_none()
}

/// The estimate without the sample or any group, which is what a refit has to beat.
fn mixture_rows(evidence: &Evidence) -> f64 {
    match evidence.table.learnt.groups.is_empty() {
        true => evidence.model().rows,
        false => {
            Model::new(evidence.table, Method::Auto).by_group(None).answer(evidence.predicate).rows
        }
    }
}
