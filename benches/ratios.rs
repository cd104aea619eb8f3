//! Takes each ratio of docs/performance.md within one run, beside a real PostgreSQL.

#[allow(dead_code)]
mod data;
#[allow(dead_code)]
#[path = "../tests/daemon/harness.rs"]
mod harness;
#[allow(dead_code)]
mod stock;

use std::hint::black_box;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::Result;
use clap::Parser;
use data::Files;
use harness::{Daemon, Running};
use histune::files::{WorkloadQuery, read_workload};
use histune::{Column, ColumnType, Estimator, Value, proto};
use itertools::Itertools;

/// The same as the program's.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const ROUNDS: usize = 11;

#[derive(Parser)]
struct Arguments {
    /// A folder with `data/TABLE.csv` and `workloads/NAME.{train,test}.csv`, perhaps gzipped
    folder: PathBuf,
    /// The workloads to time
    workloads: Vec<String>,
    /// Passed by `cargo bench`
    #[arg(long, hide = true)]
    bench: bool,
}

fn main() -> Result<()> {
    let arguments = Arguments::parse();
    println!("| what | histune | against | ratio |\n|---|--:|--:|--:|");
    for name in &arguments.workloads {
        workload(&arguments.folder, name)?;
    }
    growth();
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(many_tables())
}

fn row(what: &str, ours: f64, theirs: f64, unit: &str) {
    let digits = if ours.min(theirs) < 100.0 { 2 } else { 0 };
    println!(
        "| {what} | {ours:.digits$} {unit} | {theirs:.digits$} {unit} | {:.2} |",
        ours / theirs
    );
}

fn seconds<T>(work: impl FnOnce() -> T) -> f64 {
    let began = Instant::now();
    black_box(work());
    began.elapsed().as_secs_f64()
}

fn median(values: impl Iterator<Item = f64>) -> f64 {
    let values = values.sorted_by(f64::total_cmp).collect_vec();
    values[values.len() / 2]
}

fn workload(folder: &Path, name: &str) -> Result<()> {
    let (files, server, daemon) = (Files::find(folder, name)?, stock::start(), Daemon::start());
    let [training, test] = [&files.training, &files.test].map(|path| path.to_string_lossy());
    let (mut ours, mut theirs) = (0.0, 0.0);
    for (table, path) in &files.tables {
        let script = format!(
            "DROP TABLE IF EXISTS {table}; {} ANALYZE {table}",
            stock::copy_script(table, path)?
        );
        theirs += median((0..3).map(|_| seconds(|| server.run(&script))));
        ours += median(
            (0..3).map(|_| seconds(|| daemon.run(&["load", table, &path.to_string_lossy()]))),
        );
    }
    row(&format!("{name}: `load`, against COPY and ANALYZE"), ours, theirs, "s");

    let held = data::read(folder, |other| other == name)?.remove(0);
    let mut estimator = Estimator::default();
    for table in held.tables {
        estimator.load(&table.name, table.columns, table.rows)?;
    }
    let learning = seconds(|| {
        held.training.iter().for_each(|(query, rows)| estimator.feedback(query, *rows).unwrap())
    });
    estimator.tune();
    let measured =
        daemon.run(&["bench", "--format", "json", "--queries", &test, "--reports", &training]);
    daemon.run(&["tune"]);

    // PostgreSQL plans each query before it runs it, as in use, and then with nothing in between.
    let queries = read_workload(&files.test, false, &Default::default())?;
    server.run(&format!("{} VACUUM ANALYZE", stock::index_script(&server, &queries)));
    let planning = |script: &str, skipped: usize| -> Result<f64> {
        let times = stock::planning_times(&server.run(script))?;
        Ok(1e3 * median(times[skipped..].iter().copied()))
    };
    let some = queries.iter().step_by(queries.len().div_ceil(200));
    let in_use = planning(&some.map(|query| stock::timed(&query.sql)).join(""), 0)?;
    let alone = queries.iter().map(|it| format!("EXPLAIN (SUMMARY, FORMAT JSON) {};\n", it.sql));
    let alone = alone.collect::<String>().repeat(2);

    // A machine's speed drifts, so the two sides take turns, and the round with the median ratio is shown.
    // Each goes through the queries twice, of which the first time only warms the caches.
    let (mut rounds, mut times) = ([Vec::new(), Vec::new()], Vec::new());
    for _ in 0..ROUNDS {
        let twice = held.test.iter().chain(&held.test);
        let estimates = twice.map(|(query, _)| 1e6 * seconds(|| estimator.estimate(query)));
        let estimates = estimates.collect_vec().split_off(queries.len());
        let theirs = planning(&alone, queries.len())?;
        let file = seconds(|| daemon.run(&["estimate", "--file", &test, "--format", "jsonl"]));
        rounds[0].push((median(estimates.iter().copied()), theirs));
        rounds[1].push((1e6 * file / queries.len() as f64, theirs));
        times.push(estimates.iter().sum::<f64>() / estimates.len() as f64);
    }
    for (what, mut rounds) in
        ["an estimate in process", "`estimate --file`"].into_iter().zip(rounds)
    {
        rounds.sort_by(|a, b| (a.0 / a.1).total_cmp(&(b.0 / b.1)));
        let (ours, theirs) = rounds[ROUNDS / 2];
        row(&format!("{name}: {what}, against planning, in use"), ours, in_use, "µs");
        row(&format!("{name}: {what}, against planning alone"), ours, theirs, "µs");
    }
    let measured: serde_json::Value = serde_json::from_str(&measured)?;
    let figure = |name: &str| measured[name].as_f64().unwrap_or(f64::NAN);
    let in_process = 1e6 / median(times.into_iter());
    row(
        &format!("{name}: single calls, against health checks"),
        figure("single_estimates_per_second"),
        figure("health_checks_per_second"),
        "/s",
    );
    row(
        &format!("{name}: batches of 64, against in process"),
        figure("batched_estimates_per_second"),
        in_process,
        "/s",
    );
    row(
        &format!("{name}: streamed feedback, against in memory"),
        figure("reports_per_second"),
        held.training.len() as f64 / learning,
        "/s",
    );
    row(
        &format!("{name}: p99 while learning, against idle"),
        figure("busy_p99_microseconds"),
        figure("idle_p99_microseconds"),
        "µs",
    );
    acknowledgements(&daemon, name, &read_workload(&files.training, true, &Default::default())?)
}

/// Times batches of reports while a process spins on every core, and while none does.
#[tokio::main(flavor = "current_thread")]
async fn acknowledgements(daemon: &Daemon, name: &str, reports: &[WorkloadQuery]) -> Result<()> {
    let client = daemon.client().await;
    for size in [1, 10, 100] {
        let mut batches = reports.chunks_exact(size).cycle();
        let mut millis = async || {
            let mut times = Vec::new();
            for batch in batches.by_ref().take(2 * ROUNDS) {
                let batch =
                    batch.iter().map(|it| proto::Report::new(it.sql.clone(), it.rows)).collect();
                let began = Instant::now();
                client.feedback(batch).await?;
                times.push(1e3 * began.elapsed().as_secs_f64());
                tokio::time::sleep(Duration::from_millis(20)).await;
            }
            anyhow::Ok(median(times.into_iter()))
        };
        let (idle, others) = (millis().await?, std::thread::available_parallelism()?.get());
        let spin = || Command::new("sh").args(["-c", "while :; do :; done"]).spawn().map(Running);
        let _others: Vec<_> = std::iter::repeat_with(spin).take(others).try_collect()?;
        let what = format!("{name}: acknowledging {size} on a busy machine, against an idle one");
        row(&what, millis().await?, idle, "ms");
    }
    Ok(())
}

fn growth() {
    let [small, large] = [300_000, 3_000_000].map(|rows| {
        let daemon = Daemon::start();
        daemon.write(
            "t.csv",
            (0..rows).fold("id,x,y\n".to_owned(), |text, n: u64| {
                text + &format!("{n},{},k{}\n", n * n % 1009, n * 7919 % 50_021)
            }),
        );
        [
            seconds(|| daemon.run(&["load", "t", "t.csv"])),
            daemon.metric("histune_memory_bytes{table=\"t\"}") / f64::from(1 << 20),
        ]
    });
    row("a load of 3,000,000 rows, against 300,000", large[0], small[0], "s");
    row("the table's memory after each", large[1], small[1], "MiB");
}

async fn many_tables() -> Result<()> {
    const CALLS: usize = 30_000;
    let mut figures = Vec::new();
    for tables in [10_000, 10] {
        let mut daemon = Daemon::start();
        let client = daemon.client().await;
        for table in 0..tables {
            let columns =
                ["x", "y"].map(|name| (&Column::new(name, ColumnType::Int)).into()).into();
            let start = proto::load_table_request::Start {
                table: format!("t{table}"),
                columns,
                ..Default::default()
            };
            let mut values = proto::ColumnValues::default();
            (0..100).try_for_each(|n| values.push(Value::Int(n % 10)))?;
            client
                .load(
                    start,
                    futures_util::stream::iter([anyhow::Ok(proto::RowBatch {
                        columns: vec![values; 2],
                    })]),
                )
                .await?;
        }
        daemon.terminate();
        let start_up = seconds(|| daemon.restart());
        let (client, mut times) = (daemon.client().await, Vec::new());
        for call in 0..CALLS {
            let (began, sql) = (
                Instant::now(),
                format!("SELECT * FROM t{} WHERE x < 5 AND y > 2", call * 7919 % tables),
            );
            client.estimate(sql).await?;
            times.push(1e6 * began.elapsed().as_secs_f64());
        }
        figures.push([median(times.into_iter()), daemon.resident_mib(), start_up]);
    }
    for (at, (what, unit)) in [("a call", "µs"), ("the daemon's memory", "MiB"), ("start-up", "s")]
        .into_iter()
        .enumerate()
    {
        row(
            &format!("{what} with 10,000 small tables, against 10"),
            figures[0][at],
            figures[1][at],
            unit,
        );
    }
    Ok(())
}
