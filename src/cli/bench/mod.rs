//! `histune bench`: a load generator for a running daemon.

mod calls;
mod typed;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use itertools::Itertools;
use rand::SeedableRng;
use serde_json::json;

use super::output::{Format, grid};
use super::{ConnectFlags, demo};
use crate::client::{Client, Transport};
use crate::display::count;
use crate::files::{FileOptions, read_workload};
use crate::wire::proto;
use calls::Calls;
use typed::typed;

const BATCH: usize = 64;
/// Calls that are under way at once: single ones, and batches.
const AT_ONCE: (usize, usize) = (32, 4);
/// Latency is measured at one call in this time.
const INTERVAL: Duration = Duration::from_millis(1);
const GENERATED_QUERIES: usize = 4000;

/// Measure how fast a running daemon answers and learns
#[derive(clap::Args)]
#[command(
    after_help = "With no files it loads a table of its own, and drops it at the end.\n\nExample:\n  histune bench --queries queries.csv"
)]
pub struct Bench {
    /// A file with a `query` column, on the daemon's own tables. They are only estimated
    #[arg(long, value_name = "FILE")]
    queries: Option<PathBuf>,
    /// One with `query` and `rows`, to measure feedback too. The tables learn from these
    #[arg(long, value_name = "FILE", requires = "queries")]
    reports: Option<PathBuf>,
    /// How long each measurement takes
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u16).range(1..))]
    seconds: u16,
    #[arg(from_global)]
    format: Format,
}

impl Bench {
    pub async fn run(self, connection: &ConnectFlags) -> Result<()> {
        let Some(queries) = &self.queries else {
            let client = connection.client().await?;
            let table = format!("histune_bench_{:08x}", rand::random::<u32>());
            let outcome = async {
                let mut reports = load_own(&client, &table).await?;
                let queries = reports.drain(..GENERATED_QUERIES / 4).map(|(sql, _)| sql).collect();
                self.measure(connection, queries, reports).await
            };
            let outcome = outcome.await;
            client.drop_table(&table).await.ok();
            return outcome;
        };
        let read = |path, with_counts| read_workload(path, with_counts, &FileOptions::default());
        let queries = read(queries, false)?.into_iter().map(|query| query.sql).collect();
        let reports = self.reports.iter().map(|path| read(path, true)).flatten_ok();
        self.measure(
            connection,
            queries,
            reports.map_ok(|report| (report.sql, report.rows)).try_collect()?,
        )
        .await
    }

    async fn measure(
        &self,
        connection: &ConnectFlags,
        queries: Vec<String>,
        reports: Vec<(String, f64)>,
    ) -> Result<()> {
        ensure!(!queries.is_empty(), "there are no queries");
        let (client, transport) = (connection.client().await?, connection.transport().await?);
        let requests =
            queries.iter().map(|sql| proto::EstimateRequest::from(typed(sql))).collect_vec();
        for (sql, outcome) in queries.iter().zip(client.estimate_all(requests.clone()).await?) {
            outcome.with_context(|| sql.clone())?;
        }
        let time = Duration::from_secs(self.seconds.into());
        let health = Calls::new(&transport, "/grpc.health.v1.Health/Check", [()]);
        let single = Calls::new(&transport, "/histune.v1.Histune/Estimate", requests.clone());
        let batches = requests
            .iter()
            .cloned()
            .cycle()
            .take(requests.len().next_multiple_of(BATCH))
            .chunks(BATCH);
        let batches = batches
            .into_iter()
            .map(|batch| proto::BatchEstimateRequest { requests: batch.collect() });
        let batches = Calls::new(&transport, "/histune.v1.Histune/BatchEstimate", batches);

        let mut figures = vec![
            ("health_checks_per_second", health.rate(AT_ONCE.0, time).await?),
            ("single_estimates_per_second", single.rate(AT_ONCE.0, time).await?),
            ("batched_estimates_per_second", BATCH as f64 * batches.rate(AT_ONCE.1, time).await?),
        ];
        figures.extend(
            ["idle_p50_microseconds", "idle_p99_microseconds"]
                .into_iter()
                .zip(single.latency(INTERVAL, time).await?),
        );
        if !reports.is_empty() {
            let feedback = feedback_calls(&connection.transport().await?, &reports);
            let per_batch = reports.len() as f64 / reports.len().div_ceil(BATCH) as f64;
            figures.push(("reports_per_second", per_batch * feedback.streamed_rate(1).await?));
            let (teach, refit) = (
                repeat(async || feedback.streamed_rate(1).await),
                repeat(async || Ok(client.tune(None).await?)),
            );
            let busy = tokio::select! {
                latency = single.latency(INTERVAL, time) => latency?,
                error = teach => return Err(error),
                error = refit => return Err(error),
            };
            figures
                .extend(["busy_p50_microseconds", "busy_p99_microseconds"].into_iter().zip(busy));
        }
        let lines =
            figures.iter().map(|(name, figure)| vec![name.replace('_', " "), count(*figure)]);
        self.format.print(
            &grid(&["measure", ">figure"], lines),
            figures.iter().map(|&(name, figure)| (name, json!(figure))).collect(),
        )
    }
}

fn feedback_calls(transport: &Transport, reports: &[(String, f64)]) -> Calls {
    let batches = reports.chunks(BATCH).map(|batch| proto::FeedbackRequest {
        reports: batch.iter().map(|(sql, rows)| proto::Report::new(typed(sql), *rows)).collect(),
        ..Default::default()
    });
    Calls::new(transport, "/histune.v1.Histune/StreamFeedback", batches)
}

async fn repeat<T>(work: impl AsyncFn() -> Result<T>) -> anyhow::Error {
    loop {
        if let Err(error) = work().await {
            return error;
        }
    }
}

/// Loads the demo's table under a name, and returns queries on it with their counts.
async fn load_own(client: &Client, name: &str) -> Result<Vec<(String, f64)>> {
    let rng = &mut rand_pcg::Pcg64Mcg::seed_from_u64(1);
    let table = demo::generate(name, rng)?;
    let columns = table.columns().iter().zip(table.batch.columns()).map(|(column, cells)| {
        let mut values = proto::ColumnValues::default();
        let mut cells = cells.iter().flatten().map(|key| key.value(column.kind));
        cells.try_for_each(|value| values.push(value)).map(|()| values)
    });
    let rows = proto::RowBatch { columns: columns.try_collect()? };
    let start = proto::load_table_request::Start {
        table: name.to_owned(),
        columns: table.columns().iter().map(Into::into).collect(),
        ..Default::default()
    };
    client.load(start, futures_util::stream::iter([anyhow::Ok(rows)])).await?;
    let drawn = std::iter::repeat_with(|| table.draw(3, rng)).unique().take(GENERATED_QUERIES);
    drawn.map(|sql| table.bind(&sql.parse()?).map(|filter| (sql, table.count(&filter)))).collect()
}
