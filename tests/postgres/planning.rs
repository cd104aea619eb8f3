//! A server with the extension and a daemon, and what its planner expects.

use serde_json::Value;

use crate::harness::Daemon;
use crate::server::Postgres;

/// These three conditions all say the same, so PostgreSQL expects one row of the 100.
pub const CORRELATED: &str = "c.city = 'city3' AND c.country = 3 AND c.zone = 3";

/// PostgreSQL expects one customer, and so scans the orders once for each of the 100. With the true
/// count it keeps the few that pass in memory.
pub fn gains() -> String {
    let recent = "SELECT FROM orders o WHERE o.customer - c.id = 0 AND o.placed > '2025-01-21'";
    format!("SELECT count(*) FROM customers c WHERE {CORRELATED} AND NOT EXISTS ({recent})")
}

/// Runs a script, and imports its tables with these options.
pub fn start(script: &str, options: &[&str]) -> (Postgres, Daemon) {
    // A busy test machine must not miss the deadline.
    let (server, daemon) = (Postgres::start("histune.deadline = 20s"), Daemon::start());
    server.run(script);
    server.load_extension(&daemon.address);
    import(&server, &daemon, options);
    (server, daemon)
}

#[track_caller]
pub fn import(server: &Postgres, daemon: &Daemon, options: &[&str]) -> String {
    daemon.run(&[&["postgres", "import", &server.dsn()], options].concat())
}

#[track_caller]
pub fn plan(server: &Postgres, settings: &str, sql: &str) -> Value {
    let text = server.run(&format!("{settings};\nEXPLAIN (FORMAT JSON) {sql}"));
    serde_json::from_str::<Value>(&text).unwrap()[0]["Plan"].take()
}

/// The q-errors of the stock planner and of the mode `estimate`, each in a session that starts so.
#[track_caller]
pub fn errors(server: &Postgres, before: &str, sql: &str) -> [f64; 2] {
    ["off", "estimate"].map(|mode| {
        let explain = "EXPLAIN (ANALYZE, TIMING OFF, FORMAT JSON)";
        let text = server.run(&format!("{before};\nSET histune.mode = {mode}; {explain} {sql}"));
        let plan = serde_json::from_str::<Value>(&text).unwrap()[0]["Plan"].take();
        let [planned, actual] =
            ["Plan Rows", "Actual Rows"].map(|it| plan[it].as_f64().unwrap().max(1.0));
        (planned / actual).max(actual / planned)
    })
}

#[track_caller]
pub fn assert_no_worse(server: &Postgres, before: &str, sql: &str) {
    let [stock, ours] = errors(server, before, sql);
    assert!(ours <= 1.1 * stock, "{before}; {sql}: off by {ours}, and stock by {stock}");
}

#[track_caller]
pub fn assert_better(server: &Postgres, before: &str, sql: &str) {
    let [stock, ours] = errors(server, before, sql);
    assert!(ours < 1.15 && stock > 5.0, "{before}; {sql}: off by {ours}, and stock by {stock}");
}

pub fn reports(daemon: &Daemon, table: &str) -> f64 {
    daemon.metric(&format!("histune_feedback_total{{table=\"{table}\"}}"))
}

/// The calls for estimates that the daemon has had.
pub fn questions(daemon: &Daemon) -> f64 {
    let metrics = daemon.metrics();
    let series = metrics
        .lines()
        .filter(|it| it.starts_with("histune_requests_total") && it.contains("Estimate"));
    series.map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap()).sum()
}
