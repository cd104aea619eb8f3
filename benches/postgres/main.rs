//! Times some queries on a PostgreSQL of yours: with its own estimates, with histune's right after an import,
//! and in the mode `auto` once they have recurred. It writes nothing to the database.

#[allow(dead_code)]
#[path = "../../tests/daemon/harness.rs"]
mod harness;
mod queries;
mod session;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use clap::Parser;
use harness::Daemon;
use itertools::Itertools;
use session::{Run, Session};

/// A query is listed as slower if it takes this multiple of its stock time, and so many milliseconds more.
const SLOWER: (f64, f64) = (1.2, 5.0);

#[derive(Parser)]
struct Arguments {
    /// The database, as a superuser. Its server is on this machine, and has histune in shared_preload_libraries
    dsn: String,
    /// A .sql file of queries that end in semicolons, or CSV with a `query` column
    queries: PathBuf,
    /// How often the queries run in the mode auto before they are timed in it. With 0, they are not
    #[arg(long, default_value_t = 4)]
    passes: usize,
    /// A query is stopped after so many seconds, which it is then charged
    #[arg(long, default_value_t = 10.0)]
    limit: f64,
    /// Passed by `cargo bench`
    #[arg(long, hide = true)]
    bench: bool,
}

fn main() -> Result<()> {
    let arguments = Arguments::parse();
    let (queries, daemon) = (queries::read(&arguments.queries)?, Daemon::start());
    let mut session = Session::open(&arguments.dsn, &daemon.address, 1e3 * arguments.limit)?;
    daemon.run(&["postgres", "import", &arguments.dsn]);

    let mut stock = Vec::new();
    for (sql, number) in queries.iter().zip(1..) {
        eprintln!("query {number} of {}, on the stock plan", queries.len());
        // The first run warms the caches.
        let warming = session.run("off", sql)?;
        stock.push(if warming.was_stopped { warming } else { session.run("off", sql)? });
    }
    let beside_stock = |session: &mut Session, mode| {
        eprintln!("all queries, in the mode {mode}");
        queries
            .iter()
            .zip(&stock)
            .map(|(sql, stock)| timed(session, mode, sql, stock))
            .collect::<Result<Vec<_>>>()
    };
    let mut ways = vec![("right after the import", beside_stock(&mut session, "estimate")?)];
    for pass in 1..=arguments.passes {
        eprintln!("pass {pass} of {} in the mode auto", arguments.passes);
        queries.iter().try_for_each(|sql| session.run("auto", sql).map(drop))?;
        // The last reports are still on their way.
        std::thread::sleep(Duration::from_secs(1));
        daemon.run(&["tune"]);
    }
    if arguments.passes > 0 {
        ways.push(("taught, in `auto`", beside_stock(&mut session, "auto")?));
    }
    report(&stock, &ways);
    Ok(())
}

/// The stock plan is not run again, so that noise counts neither way. Any other runs right before it, and is
/// scaled by their ratio.
fn timed(session: &mut Session, mode: &str, sql: &str, stock: &Run) -> Result<Run> {
    let planned = session.plan(mode, sql)?;
    if planned.shape == stock.shape {
        return Ok(Run { execution: stock.execution, was_stopped: stock.was_stopped, ..planned });
    }
    let run = session.run(mode, sql)?;
    let scale = match run.was_stopped || stock.was_stopped {
        true => 1.0,
        false => stock.execution / session.run("off", sql)?.execution.max(1e-3),
    };
    Ok(Run { execution: scale * run.execution, was_stopped: run.was_stopped, ..planned })
}

fn report(stock: &[Run], ways: &[(&str, Vec<Run>)]) {
    let seconds = |runs: &[Run], of: fn(&Run) -> f64| runs.iter().map(of).sum::<f64>() / 1e3;
    println!("| plans | total | of stock | planning | twice as fast | slower by half | stopped |");
    println!("|---|--:|--:|--:|--:|--:|--:|");
    for (name, runs) in
        [("stock", stock)].into_iter().chain(ways.iter().map(|(name, runs)| (*name, &runs[..])))
    {
        let count = |holds: fn(&Run, &Run) -> bool| {
            runs.iter().zip(stock).filter(|(a, b)| holds(a, b)).count()
        };
        println!(
            "| {name} | {:.1} s | {:.2} | {:.2} s | {} | {} | {} |",
            seconds(runs, Run::total),
            seconds(runs, Run::total) / seconds(stock, Run::total),
            seconds(runs, |run| run.planning),
            count(|run, stock| 2.0 * run.total() < stock.total()),
            count(|run, stock| is_slower(run, stock) && run.total() > 1.5 * stock.total()),
            count(|run, _| run.was_stopped),
        );
    }
    for (name, runs) in ways {
        let pairs = || runs.iter().zip(stock).zip(1..);
        let saved = pairs()
            .map(|((run, stock), _)| (&run.plan, (stock.total() - run.total()) / 1e3))
            .into_grouping_map()
            .sum();
        let saved = saved
            .iter()
            .sorted_by(|a, b| b.1.total_cmp(a.1))
            .map(|(plan, seconds)| format!("{plan}: {seconds:.1} s"));
        println!("\nSaved {name}, by plan: {}.", saved.format("; "));
        for ((run, stock), number) in pairs().filter(|((run, stock), _)| is_slower(run, stock)) {
            println!(
                "Query {number} got slower, from {:.0} to {:.0} ms.",
                stock.total(),
                run.total()
            );
        }
    }
}

fn is_slower(run: &Run, stock: &Run) -> bool {
    run.total() > (SLOWER.0 * stock.total()).max(stock.total() + SLOWER.1)
}
