//! `histune demo`: the whole loop in one process.

mod table;

use std::path::PathBuf;

use anyhow::{Result, bail};
use itertools::Itertools;
use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_pcg::Pcg64Mcg;

use super::draw;
use super::held::HeldTable;
use super::output::{Format, grid};
use crate::client::Client;
use crate::display::{count, counted, factor};
use crate::files::TableOptions;
use crate::server::{Config, Server};
use crate::stats::Histogram;
use crate::types::q_error;
use crate::wire::proto;
pub use table::generate;

/// The numbers of reports after which the error is measured.
const STAGES: [usize; 6] = [0, 25, 100, 400, 1000, 2500];

/// The queries that the error is measured on. They are never fed back.
const TEST_QUERIES: usize = 400;

/// Watch a daemon learn a table that it has never seen
#[derive(clap::Args)]
#[command(after_help = "Example:\n  histune demo orders.csv")]
pub struct Demo {
    /// A table of your own: CSV, JSON, Parquet or Arrow [default: a generated table]
    file: Option<PathBuf>,
    #[arg(from_global)]
    format: Format,
    #[command(flatten)]
    reading: TableOptions,
}

impl Demo {
    pub async fn run(self) -> Result<()> {
        let rng = &mut Pcg64Mcg::seed_from_u64(1);
        let table = match &self.file {
            Some(path) => table::read(path, &self.reading, rng)?,
            None => generate("orders", rng)?,
        };
        let folder = tempfile::tempdir()?;
        let any_port = || "127.0.0.1:0".to_owned();
        let config = Config {
            data_dir: folder.path().into(),
            listen: any_port(),
            http_listen: any_port(),
            ..Config::default()
        };
        let server = Server::bind(config).await?;
        let address = server.address().to_string();
        self.format.narrate(&format!(
            "Started a daemon on {address}, with its store in a temporary folder."
        ))?;
        let mut shown = Ok(());
        server
            .serve(async { shown = show_learning(&address, &table, self.format, rng).await })
            .await?;
        shown
    }
}

async fn show_learning(
    address: &str,
    table: &HeldTable,
    format: Format,
    rng: &mut Pcg64Mcg,
) -> Result<()> {
    let say = |text: &str| format.narrate(text);
    let client = Client::connect(address).await?;
    client.declare(profile(table)).await?;
    say(&format!(
        "Declared {} blind: {}, and only the range and distinct count of {}.\n",
        table.profile.name,
        counted(table.profile.rows, "row"),
        table.columns().iter().map(|column| column.name()).format(", ")
    ))?;
    let before = learnt(&client, table).await?;

    // Each query is drawn once. A small table has few to draw, and may run out.
    let drawn = (0..20 * STAGES[STAGES.len() - 1]).map(|_| table.draw(2, rng)).unique();
    let mut queries = drawn.take(TEST_QUERIES + STAGES[STAGES.len() - 1]).collect_vec();
    queries.shuffle(rng);
    let tests = queries.drain(..queries.len().div_ceil(4).min(TEST_QUERIES));
    let run = |sql: String| table.bind(&sql.parse()?).map(|filter| (sql, table.count(&filter)));
    let tests: Vec<_> = tests.map(run).try_collect()?;
    let mut fresh = queries.into_iter();
    say(&format!(
        "Running queries against the rows, and reporting their true counts over gRPC. One is:\n  {}\n\n\
         The q-error is the factor by which an estimate is off, on {} other queries.\n",
        tests[0].0,
        tests.len()
    ))?;
    let (mut stages, mut reported) = (Vec::new(), 0);
    for stage in STAGES {
        let queries = fresh.by_ref().take(stage - reported);
        let reports: Vec<_> =
            queries.map(run).map_ok(|(sql, rows)| proto::Report::new(sql, rows)).try_collect()?;
        if reports.is_empty() && stage > 0 {
            break;
        }
        let receipt = client.feedback(reports).await?;
        if let Some((_, error)) = receipt.rejected.first() {
            bail!("a report was refused: {error}");
        }
        reported += receipt.accepted;
        client.tune(None).await?;
        stages.push((reported, errors(&client, &tests).await?));
    }
    let worst = stages.iter().map(|(_, [_, p95])| p95.ln()).fold(f64::MIN_POSITIVE, f64::max);
    let json = stages.iter().map(
        |(reports, [p50, p95])| serde_json::json!({ "reports": reports, "p50": p50, "p95": p95 }),
    );
    let json = serde_json::json!({ "stages": json.collect_vec() });
    let lines = stages.into_iter().map(|(reported, [p50, p95])| {
        vec![count(reported as f64), factor(p50), factor(p95), draw::bar(p95.ln() / worst)]
    });
    format.print(&grid(&[">reports", ">median q-error", ">95th percentile", ""], lines), json)?;

    let series = [
        ("at the start", before),
        ("learnt", learnt(&client, table).await?),
        ("true", table.cells(0).into()),
    ];
    let drawing = draw::histograms(&series.map(|(name, histogram)| (name.to_owned(), histogram)));
    say(&format!(
        "\nThe histogram of {}. The daemon saw none of its rows.\n\n{drawing}",
        table.columns()[0].name()
    ))?;
    Ok(say("\nNext: `histune serve`, and `histune --help` for the commands that talk to it.")?)
}

fn profile(table: &HeldTable) -> proto::DeclareTableRequest {
    let columns = table.profile.columns.iter().cloned().map(|known| proto::Column {
        distinct: known.distinct,
        low: known.low.map(Into::into),
        high: known.high.map(Into::into),
        ..(&known.column).into()
    });
    let (table, rows) = (table.profile.name.clone(), table.profile.rows);
    proto::DeclareTableRequest { table, rows, columns: columns.collect(), ..Default::default() }
}

/// The median and the 95th percentile of the q-error.
async fn errors(client: &Client, tests: &[(String, f64)]) -> Result<[f64; 2]> {
    let estimates =
        client.estimate_all(tests.iter().map(|(sql, _)| sql.as_str().into()).collect()).await?;
    let errors = estimates
        .into_iter()
        .zip(tests)
        .map(|(estimate, (_, truth))| estimate.map(|e| q_error(e.rows, *truth)));
    let mut errors: Vec<_> = errors.try_collect()?;
    errors.sort_by(f64::total_cmp);
    Ok([50, 95].map(|percent| errors[errors.len() * percent / 100]))
}

/// The daemon's ST-histogram of the first column.
async fn learnt(client: &Client, table: &HeldTable) -> Result<Histogram> {
    let column = &table.columns()[0];
    let described = client.table(&table.profile.name, vec![column.name().to_owned()]).await?;
    let message = described.histograms.into_iter().find_map(|histograms| histograms.self_tuning);
    Ok(Histogram::from_message(column.kind(), message.unwrap_or_default()))
}
