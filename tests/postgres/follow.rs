//! `histune postgres follow`.

use serde_json::{Value, json};

use crate::harness::{Daemon, eventually, histune};
use crate::server::Postgres;
use crate::{AUTO_EXPLAIN, LOGGED, SHOP};

const QUERIES: [&str; 5] = [
    "SELECT * FROM customers WHERE city IN ('city1', 'a \"b\", c') AND country = 1",
    "SELECT * FROM customers WHERE city LIKE 'city2%' AND zone NOT IN (2, 20) AND id > -5",
    "SELECT * FROM orders WHERE state IN ('paid', 'sent') AND price BETWEEN 1 AND 2.5",
    "SELECT * FROM orders WHERE state = 'paid' AND placed < '2025-01-02 00:00+00' AND customer <> 3.5",
    "SELECT * FROM orders o, customers c WHERE o.customer = c.id AND c.zone < 30 AND c.country > 9",
];

fn follow(daemon: &Daemon, log: &std::path::Path) -> Value {
    daemon.json(&["postgres", "follow", "--once", log.to_str().unwrap()])
}

#[tokio::test]
async fn each_format_teaches_the_users_own_queries_once() {
    let formats = "logging_collector = on\nlog_destination = 'stderr,csvlog,jsonlog'\nlog_filename = 'pg.log'";
    let server = Postgres::start(&format!("{AUTO_EXPLAIN}\n{formats}\nlog_statement = all"));
    server.run(SHOP);
    // Text in another message must not pass for a plan.
    server.run("SELECT '\nLOG:  duration: 1 ms  plan:\n{\n}\n'");
    server.run(&format!(
        "{LOGGED} {}; DO $$ BEGIN PERFORM FROM customers WHERE zone = 7; END $$",
        QUERIES.join(";")
    ));
    server.control("restart");

    for log in ["log/pg.log", "log/pg.csv", "log/pg.json", "log"] {
        let daemon = Daemon::start();
        daemon.run(&["postgres", "import", "--blind", &server.dsn()]);
        let totals = json!({ "plans": 6, "exact": 7, "lower_bounds": 1, "skipped": {} });
        assert_eq!(follow(&daemon, &server.path(log)), totals, "{log}");
        assert_eq!(follow(&daemon, &server.path(log))["skipped"], json!({ "counted before": 8 }));

        for sql in QUERIES {
            let estimate = daemon.client().await.estimate(sql).await.unwrap();
            let truth = server.run(&sql.replacen('*', "count(*)", 1));
            assert_eq!(
                (estimate.rows.to_string(), estimate.basis()),
                (truth.trim().into(), histune::proto::Basis::Observed),
                "{sql}"
            );
        }
        assert!(daemon.run(&["status"]).contains("the planner's p50"));
    }
}

#[test]
fn no_plan_is_lost_or_doubled_through_rotation_and_restarts() {
    let (server, mut daemon) = (Postgres::start(AUTO_EXPLAIN), Daemon::start());
    server.run(SHOP);
    daemon.run(&["postgres", "import", &server.dsn(), "customers"]);
    let log = server.path("server.log");
    let start = |daemon: &Daemon| {
        let mut command = histune(daemon.folder.path());
        command.args(["postgres", "follow", "--server", &daemon.address]).arg(&log).spawn().unwrap()
    };
    let mut logged = 0;
    let mut step = |daemon: &Daemon| {
        logged += 1;
        server.run(&format!("{LOGGED} SELECT * FROM customers WHERE zone = {logged}"));
        eventually(|| {
            daemon.metric("histune_feedback_total{table=\"customers\"}") == f64::from(logged)
        });
    };

    let mut follower = start(&daemon);
    step(&daemon);
    // Renamed, and written to until the server opens a new file.
    std::fs::rename(&log, server.path("server.log.1")).unwrap();
    step(&daemon);
    server.control("restart");
    step(&daemon);
    // Copied and truncated.
    std::fs::File::create(&log).unwrap();
    step(&daemon);
    daemon.crash();
    step(&daemon);
    follower.kill().unwrap();
    follower.wait().unwrap();
    let mut follower = start(&daemon);
    step(&daemon);
    assert_eq!(follow(&daemon, &server.path("server.log.1"))["exact"], 0);
    follower.kill().unwrap();
    follower.wait().unwrap();
}
