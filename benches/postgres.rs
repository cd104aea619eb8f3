//! Runs a workload's test queries on a real PostgreSQL: with its own estimates, with histune's, and
//! with the true counts. It needs the built extension.

#[allow(dead_code)]
#[path = "data/files.rs"]
mod files;
#[allow(dead_code)]
#[path = "../tests/daemon/harness.rs"]
mod harness;
mod stock;

use std::path::PathBuf;

use anyhow::Result;
use clap::Parser;
use harness::Daemon;
use histune::files::read_workload;
use itertools::Itertools;

/// Each query runs this many times in each way, and its fastest run counts.
const RUNS: usize = 3;

#[derive(Parser)]
struct Arguments {
    /// A folder with `data/TABLE.csv` and `workloads/NAME.{train,test}.csv`, perhaps gzipped
    folder: PathBuf,
    /// The workload's name
    workload: String,
    /// Plan without parallel workers
    #[arg(long)]
    serial: bool,
    /// Passed by `cargo bench`
    #[arg(long, hide = true)]
    bench: bool,
}

fn main() -> Result<()> {
    let arguments = Arguments::parse();
    let files = files::Files::find(&arguments.folder, &arguments.workload)?;
    let tests = read_workload(&files.test, false, &Default::default())?;
    let server = stock::start();
    for (table, path) in &files.tables {
        server.run(&stock::copy_script(table, path)?);
    }
    server.run(&format!("{} VACUUM ANALYZE", stock::index_script(&server, &tests)));

    let taught = Daemon::start();
    taught.run(&["postgres", "import", &server.dsn()]);
    taught.run(&["feedback", "--file", &files.training.to_string_lossy()]);
    taught.run(&["tune"]);
    // The oracle holds every row, which makes it exact on the sub-plans that the test half lacks.
    let oracle = Daemon::configured("[tables]\nsample_rows = 10000000\nmemory_budget_mib = 4096");
    oracle.run(&["postgres", "import", &server.dsn()]);
    oracle.run(&["feedback", "--file", &files.test.to_string_lossy()]);
    server.load_extension(&taught.address);

    let ways = [
        ("stock", "off", &taught),
        ("histune", "estimate", &taught),
        ("true counts", "estimate", &oracle),
    ];
    let mut script = "SET histune.deadline = '10s';".to_owned();
    if arguments.serial {
        script += "SET max_parallel_workers_per_gather = 0;";
    }
    for ((test, _), (_, mode, daemon)) in
        tests.iter().cartesian_product(0..RUNS).cartesian_product(&ways)
    {
        script += &format!(
            "SET histune.mode = {mode}; SET histune.server = '{}'; {}",
            daemon.address,
            stock::timed(&test.sql)
        );
    }
    let runs = stock::timings(&server.run(&script))?;
    let best = runs.chunks(RUNS * ways.len()).map(|runs| {
        let fastest = |way: usize, of: fn(&stock::Timing) -> f64| {
            runs[way..].iter().step_by(ways.len()).map(of).fold(f64::MAX, f64::min)
        };
        [0, 1, 2].map(|way| {
            (fastest(way, |run| run.planning), fastest(way, |run| run.execution), &runs[way].shape)
        })
    });
    let best = best.collect_vec();

    println!(
        "| estimates | planning | execution | total | plans as with true counts |\n|---|--:|--:|--:|--:|"
    );
    for (way, (name, ..)) in ways.iter().enumerate() {
        let (planning, execution) = best
            .iter()
            .fold((0.0, 0.0), |sum, all| (sum.0 + all[way].0 / 1e3, sum.1 + all[way].1 / 1e3));
        let same = best.iter().filter(|all| all[way].2 == all[2].2).count();
        println!(
            "| {name} | {planning:.2} s | {execution:.2} s | {:.2} s | {same} of {} |",
            planning + execution,
            best.len()
        );
    }
    let totals = best
        .iter()
        .zip(&tests)
        .map(|(all, test)| (all.map(|way| way.0 + way.1), all[0].2 != all[1].2, test));
    let changed = totals
        .filter(|(_, changed, _)| *changed)
        .sorted_by(|a, b| (b.0[1] - b.0[0]).total_cmp(&(a.0[1] - a.0[0])))
        .collect_vec();
    let slower = changed.iter().filter(|(ms, ..)| ms[1] > 1.1 * ms[0]).collect_vec();
    let faster = changed.iter().filter(|(ms, ..)| ms[0] > 1.1 * ms[1]).count();
    println!(
        "\n{} plans changed: {faster} got faster by over a tenth, and {} slower.",
        changed.len(),
        slower.len()
    );
    for ([stock, own, oracle], _, test) in slower {
        println!("{stock:.1} ms to {own:.1} ms (true counts: {oracle:.1} ms): {}", test.sql);
    }
    Ok(())
}
