//! Times a real PostgreSQL's planning of some queries, with its own estimates and with histune's. The
//! extension asks for every sub-plan of each level of a query in one call.

#[allow(dead_code)]
#[path = "../tests/daemon/harness.rs"]
mod harness;
#[allow(dead_code)]
mod stock;

use std::io::{Seek, Write};
use std::path::PathBuf;
use std::process::Command;

use anyhow::{Result, ensure};
use clap::Parser;
use harness::Daemon;
use histune::files::read_workload;

#[derive(Parser)]
struct Arguments {
    /// The database, on a server that has the extension loaded, as a superuser
    dsn: String,
    /// CSV with a `query` column
    queries: PathBuf,
    /// Passed by `cargo bench`
    #[arg(long, hide = true)]
    bench: bool,
}

fn main() -> Result<()> {
    const PASSES: [&str; 3] = ["first", "second", "third"];
    let arguments = Arguments::parse();
    let (queries, daemon) =
        (read_workload(&arguments.queries, false, &Default::default())?, Daemon::start());
    daemon.run(&["postgres", "import", &arguments.dsn]);

    // Each query is planned three times in turn. The first only warms PostgreSQL's caches.
    let mut script = tempfile::tempfile()?;
    writeln!(script, "SET histune.server = '{}';", daemon.address)?;
    for query in PASSES.iter().flat_map(|_| &queries) {
        for mode in ["off", "off", "estimate"] {
            let sql = query.sql.trim_end().trim_end_matches(';');
            writeln!(script, "SET histune.mode = {mode}; EXPLAIN (SUMMARY, FORMAT JSON) {sql}\n;")?;
        }
    }
    script.rewind()?;
    let mut psql = Command::new("psql");
    let output =
        psql.args(["-qAtX", "-v", "ON_ERROR_STOP=1", &arguments.dsn]).stdin(script).output()?;
    ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let timings = stock::timings(&String::from_utf8(output.stdout)?)?;

    println!("| pass | stock | with histune | ratio | longest wait |\n|---|--:|--:|--:|--:|");
    for (pass, timings) in PASSES.iter().zip(timings.chunks(3 * queries.len())) {
        let pairs = || timings.chunks(3).map(|ways| (ways[1].planning, ways[2].planning));
        let (stock, ours) = pairs().fold((0.0, 0.0), |sums, it| (sums.0 + it.0, sums.1 + it.1));
        let longest = pairs().map(|(stock, ours)| ours - stock).fold(0.0, f64::max);
        println!(
            "| {pass} | {stock:.0} ms | {ours:.0} ms | {:.2} | {longest:.1} ms |",
            ours / stock
        );
    }
    println!("\nThe daemon takes {:.0} MiB.", daemon.resident_mib());
    Ok(())
}
