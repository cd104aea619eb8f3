//! Metrics, in Prometheus's text format.
//!
//! Events are recorded as they happen. What a table's state already holds is read off it at each
//! scrape, so those series survive a restart and end when the table is dropped.

use std::cell::RefCell;
use std::convert::Infallible;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use metrics::{counter, describe_counter, describe_gauge, describe_histogram, gauge, histogram};
use metrics_exporter_prometheus::{
    Matcher, PrometheusBuilder, PrometheusHandle, PrometheusRecorder,
};
use metrics_util::MetricKindMask;

use crate::engine::{Cluster, Engine};
use crate::error::{Error, Result};
use crate::estimate::Estimate;
use crate::stats::{Catalog, MemoryBudget, Table};
use crate::types::TableName;

const SECONDS: [f64; 13] =
    [1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0];
const Q_ERRORS: [f64; 10] = [1.01, 1.1, 1.25, 1.5, 2.0, 4.0, 10.0, 30.0, 100.0, 1000.0];

/// A series of events that has been still for this long is dropped, as for a table that is gone.
const IDLE: Duration = Duration::from_secs(24 * 60 * 60);

/// Rises each hour, so that no thread holds on to a series that has been dropped.
static ERA: AtomicU64 = AtomicU64::new(0);
const ERA_LENGTH: Duration = Duration::from_secs(60 * 60);

type TableMetric = (&'static str, &'static str, fn(&Table) -> f64);

const TABLE_COUNTERS: [TableMetric; 6] = [
    ("histune_refits_published_total", "Refits that won on held-back feedback.", |t| {
        t.activity.work.refits_published as f64
    }),
    ("histune_refits_rejected_total", "Refits that lost on held-back feedback.", |t| {
        t.activity.work.refits_rejected as f64
    }),
    ("histune_feedback_total", "Reports accepted.", |t| t.activity.reports as f64),
    ("histune_bucket_splits_total", "Buckets split in the background.", |t| {
        t.activity.work.splits as f64
    }),
    ("histune_bucket_merges_total", "Buckets merged in the background.", |t| {
        t.activity.work.merges as f64
    }),
    ("histune_rebuilds_total", "Histograms rebuilt.", |t| t.activity.work.rebuilds as f64),
];

const TABLE_GAUGES: [TableMetric; 8] = [
    ("histune_frozen", "1 if the table learns nothing from feedback.", |t| t.frozen.into()),
    ("histune_drifted", "1 if feedback shows unreported changes since the load.", |t| {
        t.learnt.drift.has_fired().into()
    }),
    (
        "histune_sample_trust",
        "From 1 for full trust in the sample to 0 for none.",
        Table::sample_trust,
    ),
    ("histune_table_rows", "Rows that the table is believed to have.", |t| t.row_count.claimed()),
    ("histune_sample_rows", "Rows in the backing sample.", |t| t.sample_rows() as f64),
    ("histune_memory_bytes", "Memory that the table's statistics take.", |t| t.bytes() as f64),
    ("histune_pending_reports", "Reports awaiting background work.", |t| {
        t.activity.pending_reports as f64
    }),
    ("histune_needs_reload", "1 if a new load would help.", |t| t.needs_reload().into()),
];

/// An alert on a rise needs a series that starts at zero, and is never dropped.
const WATCHED: [(&str, &str); 3] = [
    ("histune_panics_total", "Faults in histune that were contained."),
    ("histune_damaged_records_total", "Damaged records that were passed over."),
    ("histune_compactions_total", "Compactions of the store."),
];

#[derive(Clone)]
pub struct Metrics(PrometheusHandle);

impl Metrics {
    /// Sets the process's recorder. A program that has set its own gets the events there.
    pub fn install() -> Self {
        static HANDLE: LazyLock<PrometheusHandle> = LazyLock::new(|| {
            let recorder = recorder(IDLE);
            let handle = recorder.handle();
            metrics::set_global_recorder(recorder).ok();
            describe_events();
            gauge!("histune_postgres_outages").set(0);
            handle
        });
        Self(HANDLE.clone())
    }

    /// Folds recorded values into their buckets, which bounds their memory between scrapes, and
    /// drops idle series even if nobody scrapes.
    pub async fn upkeep(&self) -> Infallible {
        self.keep_up(Duration::from_secs(1), ERA_LENGTH).await
    }

    async fn keep_up(&self, tick: Duration, era: Duration) -> Infallible {
        let mut era_began = Instant::now();
        loop {
            tokio::time::sleep(tick).await;
            let (metrics, is_over) = (self.clone(), era_began.elapsed() >= era);
            if is_over {
                ERA.fetch_add(1, Ordering::Relaxed);
                era_began = Instant::now();
            }
            // The exporter looks for idle series only as it renders.
            let work =
                move || if is_over { drop(metrics.events()) } else { metrics.0.run_upkeep() };
            tokio::task::spawn_blocking(work).await.ok();
        }
    }

    fn events(&self) -> String {
        WATCHED.into_iter().for_each(|(name, _)| counter!(name).increment(0));
        self.0.render()
    }

    pub fn render(&self, engine: &Engine, budget: MemoryBudget) -> String {
        let state = PrometheusBuilder::new().build_recorder();
        metrics::with_local_recorder(&state, || {
            describe_gauge!("histune_write_queue_depth", "Writes waiting for the journal.");
            gauge!("histune_write_queue_depth").set(engine.queue_depth() as f64);
            describe_gauge!("histune_damaged_tables", "Tables that are too damaged to serve.");
            gauge!("histune_damaged_tables").set(engine.snapshot().all_damaged().count() as f64);
            read_memory(&engine.snapshot(), budget);
            read_statements(&engine.snapshot());
            TABLE_COUNTERS.into_iter().for_each(|(name, help, _)| describe_counter!(name, help));
            TABLE_GAUGES.into_iter().for_each(|(name, help, _)| describe_gauge!(name, help));
            engine.cluster().inspect(|cluster| read_cluster(cluster, &engine.snapshot()));
            for table in engine.snapshot().iter() {
                let label = [("table", label(&table.schema.name))];
                for (name, _, read) in TABLE_COUNTERS {
                    counter!(name, &label).absolute(read(table) as u64);
                }
                for (name, _, read) in TABLE_GAUGES {
                    gauge!(name, &label).set(read(table));
                }
            }
        });
        self.events() + &state.handle().render()
    }
}

fn recorder(idle: Duration) -> PrometheusRecorder {
    PrometheusBuilder::new()
        .idle_timeout(MetricKindMask::HISTOGRAM | MetricKindMask::COUNTER, Some(idle))
        .set_buckets(&SECONDS)
        .and_then(|builder| {
            builder.set_buckets_for_metric(Matcher::Suffix("q_error".into()), &Q_ERRORS)
        })
        .expect("the buckets are not empty")
        .build_recorder()
}

fn read_memory(catalog: &Catalog, budget: MemoryBudget) {
    let cache = catalog.join_cache();
    for (name, help, bytes) in [
        (
            "histune_shared_memory_limit_bytes",
            "Memory that all tables and the cache share.",
            budget.bytes(),
        ),
        ("histune_join_cache_bytes", "Memory that the cache of joins takes.", cache.bytes()),
        (
            "histune_join_cache_limit_bytes",
            "Memory that the budget leaves to that cache.",
            cache.capacity(),
        ),
    ] {
        describe_gauge!(name, help);
        gauge!(name).set(bytes as f64);
    }
}

/// These are gauges, since they fall when a table is dropped.
fn read_statements(catalog: &Catalog) {
    let totals = super::statements::totals(catalog);
    for (name, help, value) in [
        (
            "histune_statement_runs",
            "Runs of statements that have been reported.",
            totals.runs as f64,
        ),
        ("histune_statement_seconds", "Time that those runs took.", totals.seconds),
        (
            "histune_statement_saved_seconds",
            "Time that histune's plans saved, net of trials.",
            totals.saved_seconds,
        ),
    ] {
        describe_gauge!(name, help);
        gauge!(name).set(value);
    }
}

fn read_cluster(cluster: &Cluster, catalog: &Catalog) {
    let progress = cluster.progress();
    for (name, help, value) in [
        (
            "histune_cluster_following",
            "1 if this node is following its cluster's log.",
            progress.is_following.into(),
        ),
        (
            "histune_cluster_lag_messages",
            "Messages of the log that lie ahead of this node.",
            progress.lag as f64,
        ),
        (
            "histune_cluster_lag_seconds",
            "Time from the log to this node, for the latest message.",
            progress.delay.as_secs_f64(),
        ),
        ("histune_cluster_nodes", "Nodes that hold a lease.", progress.members.0.len() as f64),
    ] {
        describe_gauge!(name, help);
        gauge!(name).set(value);
    }
    describe_gauge!("histune_owned", "1 if this node tunes the table.");
    for name in catalog.iter().map(|table| &table.schema.name) {
        gauge!("histune_owned", "table" => label(name)).set(f64::from(cluster.owns(name)));
    }
}

fn describe_events() {
    describe_counter!("histune_requests_total", "gRPC calls, or messages of a two-way stream.");
    describe_counter!(
        "histune_errors_total",
        "Failed calls and failed items of batches, by method and reason."
    );
    describe_histogram!(
        "histune_request_duration_seconds",
        "Time to answer a call, or a message of a stream."
    );
    describe_counter!("histune_estimates_total", "Estimates, by table and basis.");
    describe_histogram!(
        "histune_estimate_duration_seconds",
        "Time to compute one estimate, by table."
    );
    describe_histogram!(
        "histune_feedback_q_error",
        "The factor by which estimates were off, before learning."
    );
    describe_histogram!("histune_tuning_duration_seconds", "Time of one table's background work.");
    describe_counter!(
        "histune_degraded_estimates_total",
        "Estimates for which a cheaper method served."
    );
    describe_counter!("histune_refusals_total", "Calls and pages refused for their token.");
    describe_gauge!("histune_store_failing", "1 if the last write to the store failed.");
    describe_gauge!("histune_postgres_outages", "Syncs and logs of PostgreSQL that are failing.");
    WATCHED.into_iter().for_each(|(name, help)| describe_counter!(name, help));
    describe_gauge!("histune_disk_bytes", "Size of the store.");
}

/// The exporter takes a backslash in a label to be an escape already, so it is doubled here.
fn label(table: &TableName) -> String {
    table.to_string().replace('\\', r"\\")
}

/// Counts and times one call, or one message of a stream.
pub async fn observe<T>(method: &'static str, call: impl Future<Output = Result<T>>) -> Result<T> {
    let mut counted = CountedCall { method, began: Instant::now(), failure: Some("CANCELLED") };
    let outcome = call.await;
    counted.failure = outcome.as_ref().err().map(|error| error.code().1);
    outcome
}

/// It is counted when it is dropped, which is all that happens to a call at its deadline.
struct CountedCall {
    method: &'static str,
    began: Instant,
    failure: Option<&'static str>,
}

impl Drop for CountedCall {
    fn drop(&mut self) {
        let Self { method, began, failure } = *self;
        counter!("histune_requests_total", "method" => method).increment(1);
        histogram!("histune_request_duration_seconds", "method" => method).record(began.elapsed());
        failure.inspect(|reason| count_failure(method, reason));
    }
}

pub fn count_error(method: &'static str, error: &Error) {
    count_failure(method, error.code().1);
}

fn count_failure(method: &'static str, reason: &'static str) {
    counter!("histune_errors_total", "method" => method, "reason" => reason).increment(1);
}

pub fn count_refusal(error: &Error) {
    counter!("histune_refusals_total", "reason" => error.code().1).increment(1);
}

pub fn count_estimate(estimate: &Estimate, took: Duration) {
    type Series = foldhash::HashMap<(TableName, usize), (metrics::Counter, metrics::Histogram)>;
    thread_local! {
        /// Looking a series up takes longer than many estimates do.
        static KNOWN: RefCell<(u64, Series)> = RefCell::default();
    }
    KNOWN.with_borrow_mut(|(era, known)| {
        if std::mem::replace(era, ERA.load(Ordering::Relaxed)) != *era {
            known.clear();
        }
        for (table, _) in &estimate.versions {
            let (count, time) = known.entry((table.clone(), estimate.basis as usize)).or_insert_with(|| (
                counter!("histune_estimates_total", "table" => label(table), "basis" => estimate.basis.name()),
                histogram!("histune_estimate_duration_seconds", "table" => label(table)),
            ));
            count.increment(1);
            time.record(took);
        }
    });
}

pub fn record_q_errors(table: &TableName, q_errors: &[f64]) {
    let series = histogram!("histune_feedback_q_error", "table" => label(table));
    q_errors.iter().for_each(|&q_error| series.record(q_error));
}

pub fn count_degraded<'e>(estimates: impl IntoIterator<Item = &'e Estimate>) {
    let degraded = estimates.into_iter().filter(|estimate| estimate.degraded).count();
    if degraded > 0 {
        counter!("histune_degraded_estimates_total").increment(degraded as u64);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn an_idle_series_goes_although_nobody_scrapes() {
        let (recorder, instant) = (recorder(Duration::ZERO), Duration::from_millis(1));
        let counter =
            |name| metrics::with_local_recorder(&recorder, || counter!(name).increment(1));
        let (metrics, first) = (Metrics(recorder.handle()), ERA.load(Ordering::Relaxed));
        counter("of_a_dropped_table");
        tokio::select! {
            never = metrics.keep_up(instant, instant) => match never {},
            () = async {
                while ERA.load(Ordering::Relaxed) < first + 3 {
                    tokio::time::sleep(instant).await;
                }
            } => {}
        }
        counter("of_a_live_table");
        let scraped = metrics.events();
        assert!(scraped.contains("live") && !scraped.contains("dropped"), "{scraped}");
    }
}
