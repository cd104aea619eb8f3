//! `histune postgres follow`.

use serde_json::{Value, json};

use crate::harness::{Daemon, Running, eventually, histune};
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
        command.args(["postgres", "follow", "--server", &daemon.address]).arg(&log);
        Running(command.spawn().unwrap())
    };
    let mut logged = 0;
    let mut step = |daemon: &Daemon| {
        logged += 1;
        server.run(&format!("{LOGGED} SELECT * FROM customers WHERE zone = {logged}"));
        eventually(|| {
            daemon.metric("histune_feedback_total{table=\"customers\"}") == f64::from(logged)
        });
    };

    let follower = start(&daemon);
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
    drop(follower);
    let _follower = start(&daemon);
    step(&daemon);
    assert_eq!(follow(&daemon, &server.path("server.log.1"))["exact"], 0);
}

/// A server that has logged nothing yet, and a daemon that has imported it.
fn imported(settings: &str) -> (Postgres, Daemon) {
    let (server, daemon) =
        (Postgres::start(&format!("{AUTO_EXPLAIN}\n{settings}")), Daemon::start());
    server.run(SHOP);
    daemon.run(&["postgres", "import", &server.dsn()]);
    (server, daemon)
}

#[test]
fn a_plan_that_began_before_the_import_teaches_nothing() {
    for settings in [
        "log_timezone = 'America/New_York'",
        "log_timezone = 'Asia/Kathmandu'",
        "log_line_prefix = '%n '",
    ] {
        let (server, daemon) = imported(settings);
        let mut slow = server.session();
        slow.run(&format!("{LOGGED} SELECT * FROM customers WHERE zone = 1"));
        let mut holder = server.session();
        holder.run("SELECT pg_advisory_lock(7)");
        slow.send("SELECT count(*), pg_advisory_lock(7) FROM customers WHERE zone = 2");
        eventually(|| holder.run("SELECT count(*) FROM pg_locks WHERE NOT granted") == "1");
        daemon.run(&["postgres", "import", &server.dsn(), "customers"]);
        holder.run("SELECT pg_advisory_unlock(7)");
        slow.run("SELECT * FROM customers WHERE zone = 3");
        let skipped = json!({ "run before its table was imported": 2 });
        let totals = json!({ "plans": 3, "exact": 1, "lower_bounds": 0, "skipped": skipped });
        assert_eq!(follow(&daemon, &server.path("server.log")), totals, "{settings}");
    }
}

#[test]
fn an_index_that_is_newer_than_the_import_may_be_partial() {
    let (server, daemon) = imported("enable_sort = off");
    server.run(&format!(
        "CREATE INDEX ON customers (country) WHERE zone = 1; ANALYZE;
         {LOGGED} SELECT * FROM customers WHERE zone = 1 ORDER BY country"
    ));
    assert_eq!(follow(&daemon, &server.path("server.log"))["exact"], 0);
    assert!(daemon.run(&["estimate", "SELECT * FROM customers"]).starts_with("5,000 rows"));
}

#[test]
fn a_huge_plan_or_a_damaged_file_is_passed_over() {
    let (server, daemon) = imported(
        "logging_collector = on\nlog_destination = 'stderr,csvlog'\nlog_filename = 'pg.log'",
    );
    for bytes in [5 << 20, 17 << 20] {
        server.run(&format!(
            "{LOGGED} SELECT count(*) FROM customers WHERE city = repeat('x', {bytes})"
        ));
    }
    server.run(&format!("{LOGGED} SELECT * FROM customers WHERE zone = 3"));
    server.control("stop");
    server.write("log/old.csv.gz", b"\x1f\x8b\x08 is not gzip");
    for (log, exact) in [("log/pg.log", 1), ("log/pg.csv", 1), ("log", 0)] {
        let totals = follow(&daemon, &server.path(log));
        assert_eq!(totals["exact"], exact, "{log}: {totals}");
        assert!(totals["skipped"]["too large to report"].as_u64() >= Some(2), "{log}: {totals}");
    }
}

#[test]
fn an_old_file_of_another_format_does_not_hide_the_live_log() {
    let (server, daemon) =
        imported("logging_collector = on\nlog_destination = csvlog\nlog_filename = 'pg.log'");
    for zone in [3, 4] {
        server.run(&format!("{LOGGED} SELECT * FROM customers WHERE zone = {zone}"));
        server.configure("log_destination = stderr");
        server.control("restart");
    }
    assert_eq!(follow(&daemon, &server.path("log"))["exact"], 2);
}

#[test]
fn a_terse_log_does_not_pass_off_a_functions_first_rows_as_all() {
    let script = format!(
        "{LOGGED} DO $$ DECLARE n int; BEGIN SELECT id INTO n FROM customers WHERE zone = 3;
             FOR n IN SELECT id FROM customers WHERE zone = 4 LOOP EXIT; END LOOP; END $$"
    );
    let (server, daemon) = imported("");
    server.run(&format!("SET log_error_verbosity = terse; {script}"));
    let totals = follow(&daemon, &server.path("server.log"));
    assert_eq!((&totals["exact"], &totals["lower_bounds"]), (&json!(0), &json!(2)));

    let (server, daemon) = imported("log_error_verbosity = terse");
    server.run("CREATE FUNCTION ids() RETURNS SETOF int LANGUAGE sql AS 'SELECT id FROM customers WHERE zone = 3'");
    server.run(&format!("{LOGGED} SELECT ids() LIMIT 7"));
    assert_eq!(follow(&daemon, &server.path("server.log"))["exact"], 0);
}

#[test]
fn a_plain_log_tells_its_databases_apart_by_their_prefix() {
    for prefix in ["%m [%p] %q%u@%d ", "%m %u %d "] {
        let (server, daemon) = imported(&format!("log_line_prefix = '{prefix}'"));
        server.run("\\connect template1\nCREATE DATABASE twin TEMPLATE postgres");
        server.run(&format!("\\connect twin\n{LOGGED} SELECT * FROM customers WHERE zone = 3"));
        server.run(&format!("{LOGGED} SELECT * FROM customers WHERE zone = 4"));
        let log = server.path("server.log");
        let totals = daemon.json(&[
            "postgres",
            "follow",
            "--once",
            "--database=postgres",
            log.to_str().unwrap(),
        ]);
        let skipped = json!({ "it is of another database": 1 });
        assert_eq!(
            totals,
            json!({ "plans": 1, "exact": 1, "lower_bounds": 0, "skipped": skipped })
        );
        let skipped = json!({ "counted before": 1, "on a table that has not been imported": 1 });
        assert_eq!(follow(&daemon, &log)["skipped"], skipped);
    }
}

#[test]
fn a_condition_that_meant_something_else_to_its_session_teaches_nothing() {
    if crate::server::lacks_icu() {
        return;
    }
    let (server, daemon) = imported("");
    server.run("CREATE TABLE words AS SELECT 'a' COLLATE \"en-x-icu\" AS word; CREATE DATABASE latin TEMPLATE template0 ENCODING LATIN1");
    server.run("\\connect latin\nCREATE TABLE towns AS SELECT 'Zürich' AS name");
    daemon.run(&["postgres", "import", &server.dsn(), "words"]);
    daemon.run(&["postgres", "import", &server.dsn_of("latin")]);
    server.run(&format!(
        "{LOGGED} SELECT count(*) FROM words WHERE word < 'B'; SELECT count(*) FROM words WHERE word = 'a' AND length(word) IS NOT NULL;
         SELECT count(*) FROM orders WHERE placed < date '2025-01-02';
         SET DateStyle = 'SQL, DMY'; SELECT count(*) FROM orders WHERE placed < '02/01/2025';
         \\connect latin\n{LOGGED} SELECT count(*) FROM towns WHERE name = 'Zürich'"
    ));
    let totals = follow(&daemon, &server.path("server.log"));
    let reasons = totals["skipped"].as_object().unwrap().keys().cloned().collect::<String>();
    assert!(
        ["code points", "time zone", "DateStyle", "UTF-8"].iter().all(|it| reasons.contains(it)),
        "{totals}"
    );
    assert_eq!(totals["exact"], 1);
}
