//! The planner extension's estimates and reports.

use crate::harness::{Daemon, eventually};
use crate::planning::{self, CORRELATED, assert_better, plan, questions};
use crate::server::{Postgres, succeeded};
use crate::{PARALLEL, SHOP};

fn start(options: &[&str]) -> (Postgres, Daemon) {
    let (server, daemon) = planning::start(SHOP, options);
    server.run("ALTER DATABASE postgres SET histune.mode = learn");
    (server, daemon)
}

fn reports(daemon: &Daemon) -> f64 {
    planning::reports(daemon, "customers")
}

#[test]
fn explain_shows_histunes_rows_for_scans_and_joins() {
    let (server, daemon) = start(&[]);
    server.run(
        "CREATE TABLE events (day int, a int, b int) PARTITION BY RANGE (day);
         CREATE TABLE early PARTITION OF events FOR VALUES FROM (0) TO (50);
         CREATE TABLE late PARTITION OF events DEFAULT;
         INSERT INTO events SELECT n % 100, n % 7, n % 7 FROM generate_series(1, 7000) n;
         CREATE TABLE stranger AS SELECT 3 AS zone; CREATE VIEW people AS SELECT * FROM customers; ANALYZE",
    );
    daemon.run(&["postgres", "import", &server.dsn(), "events"]);
    let join = "FROM orders o JOIN customers c ON c.id = o.customer";
    for sql in [
        format!("SELECT 1 FROM people c WHERE {CORRELATED}"),
        format!("SELECT 1 {join} WHERE {CORRELATED}"),
        format!(
            "SELECT 1 {join} JOIN orders p USING (customer) WHERE {CORRELATED} AND p.state IN ('new', 'paid')"
        ),
        format!("SELECT 1 {join} JOIN stranger s ON s.zone > 0 WHERE {CORRELATED}"),
        "SELECT 1 FROM events WHERE a = 1 AND b = 1".to_owned(),
    ] {
        assert_better(&server, "", &sql);
    }
    let calls = || daemon.metric("histune_requests_total{method=\"EstimateSubplans\"}");
    let before = calls();
    plan(
        &server,
        "SET histune.mode = on",
        &format!("SELECT 1 {join} JOIN orders p USING (customer)"),
    );
    assert_eq!(calls(), before + 1.0);
}

#[test]
fn feedback_turns_a_bad_plan_into_a_good_one() {
    let (server, daemon) = start(&["--blind"]);
    let sql = planning::gains();
    let inner =
        || plan(&server, "SET histune.mode = on", &sql)["Plans"][0]["Plans"][1]["Node Type"].take();
    assert_eq!(inner(), "Seq Scan");
    let result = server.run(&sql);
    eventually(|| reports(&daemon) > 0.0);
    assert_eq!(inner(), "Materialize");
    assert_eq!(server.run(&format!("SET histune.mode = on; {sql}")), result);
}

#[test]
fn prepared_parallel_and_cancelled_queries_work() {
    let (server, daemon) = start(&["--blind"]);
    server.run("ALTER DATABASE postgres SET histune.mode = on");
    let learnt = |condition: &str| {
        daemon.run(&["estimate", &format!("SELECT * FROM customers WHERE {condition}")])
    };
    for mode in ["generic", "custom"] {
        let prepare =
            "PREPARE p(text, int) AS SELECT count(*) FROM customers WHERE city = $1 AND zone = $2";
        let n = mode.len();
        let script = format!(
            "SET plan_cache_mode = force_{mode}_plan; {prepare}; EXECUTE p('city{n}', {n})"
        );
        assert_eq!(server.run(&script), "100\n");
        eventually(|| learnt(&format!("zone = {n} AND city = 'city{n}'")).starts_with("100 rows"));
    }
    let sql = "SELECT id FROM customers WHERE zone < 9 AND country < 9";
    assert_eq!(plan(&server, PARALLEL, sql)["Node Type"], "Gather");
    assert_eq!(server.run(&format!("{PARALLEL} {sql}")).lines().count(), 900);
    eventually(|| learnt("zone < 9 AND country < 9").starts_with("900 rows"));

    // None of these but the last reports anything, and the session goes on after the cancel.
    let before = reports(&daemon);
    let output = server.attempt(
        "SET statement_timeout = 500; SELECT pg_sleep(1) FROM customers WHERE zone = 1; RESET statement_timeout;
         BEGIN; DECLARE c CURSOR FOR SELECT id FROM customers WHERE zone = 2; MOVE ALL c; MOVE BACKWARD 50 c; COMMIT;
         BEGIN; DELETE FROM orders; SELECT count(*) FROM orders, customers; ROLLBACK;
         SELECT count(*) FROM customers c(zone, city, country, id) WHERE zone = 5;
         SELECT count(*) FROM customers WHERE zone = 4 AND country = 4",
    );
    assert!(String::from_utf8_lossy(&output.stderr).contains("statement timeout"));
    eventually(|| learnt("zone = 4 AND country = 4").starts_with("100 rows"));
    assert_eq!(reports(&daemon), before + 1.0);
}

#[test]
fn a_daemon_that_stalls_or_is_gone_costs_one_deadline_and_changes_no_result() {
    let (server, _daemon) = start(&[]);
    // It takes connections, and never answers.
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let sql = format!(
        "SELECT c.id FROM customers c WHERE {CORRELATED} AND id IN (SELECT max(id) FROM customers WHERE zone = 3)"
    );
    let own = plan(&server, "SET histune.mode = off", &sql);
    for address in [silent.local_addr().unwrap().to_string(), "no address".to_owned()] {
        let settings = format!(
            "SET histune.mode = on; SET histune.deadline = 20; SET histune.server = '{address}'"
        );
        assert_eq!(plan(&server, &settings, &sql), own);
        // After one failure it is left alone, however long the session would now wait.
        let twice = format!(
            "{settings}; {sql}; SET histune.deadline = '1min'; SET statement_timeout = '30s'; {sql}"
        );
        assert_eq!(server.run(&twice), "4953\n4953\n");
    }
    let waiting = format!(
        "SET histune.mode = on; SET histune.server = '{}'; SET statement_timeout = 100; {sql}",
        silent.local_addr().unwrap()
    );
    assert!(
        String::from_utf8_lossy(&server.attempt(&waiting).stderr).contains("statement timeout")
    );
}

#[test]
fn lookups_are_neither_asked_about_nor_reported() {
    let (server, daemon) = start(&[]);
    succeeded(server.client("pgbench").args(["--initialize", "--quiet"]).output().unwrap());
    daemon.run(&["postgres", "import", &server.dsn(), "pgbench_accounts"]);
    let mut pgbench = server.client("pgbench");
    pgbench.env("PGOPTIONS", "-c histune.mode=on").args(["--select-only", "--transactions=3000"]);
    succeeded(pgbench.output().unwrap());
    server.run("SET histune.mode = on; SELECT * FROM orders o JOIN customers c ON c.id = o.customer WHERE o.id = 7");
    eventually(|| reports(&daemon) + planning::reports(&daemon, "orders") > 0.0);
    assert_eq!(questions(&daemon), 0.0);
    assert_eq!(planning::reports(&daemon, "pgbench_accounts"), 0.0);
}

#[test]
fn only_a_whole_unique_key_makes_a_lookup() {
    let (server, daemon) = start(&[]);
    server.run(
        "CREATE TABLE seats AS SELECT n AS id, n AS hall, n AS seat, n AS guest FROM generate_series(1, 5000) n;
         CREATE UNIQUE INDEX ON seats (id); CREATE UNIQUE INDEX ON seats (hall, seat);
         CREATE INDEX ON seats (guest); ANALYZE seats",
    );
    daemon.run(&["postgres", "import", &server.dsn(), "seats"]);
    let lookups = ["id = 1 LIMIT 1", "2 = id FOR UPDATE", "seat = 3 AND hall = 3 ORDER BY guest"];
    let others =
        ["id < 2", "id IN (1, 2)", "id IS NULL", "hall = 1", "hall = 1 AND seat > 0", "guest = 1"];
    let runs = lookups.iter().chain(&others).map(|it| format!("SELECT * FROM seats WHERE {it};"));
    server.run(&runs.collect::<String>());
    eventually(|| planning::reports(&daemon, "seats") >= others.len() as f64);
    assert_eq!(planning::reports(&daemon, "seats"), others.len() as f64);
}

#[test]
fn a_short_statement_is_seldom_reported() {
    let (server, daemon) = start(&[]);
    let runs = (0..1000).map(|id| format!("SELECT * FROM orders WHERE id IN ({id}, -1);"));
    server.run(&runs.fold("SET histune.mode = learn;".to_owned(), |all, run| all + &run));
    eventually(|| planning::reports(&daemon, "orders") > 0.0);
    assert!(planning::reports(&daemon, "orders") < 300.0);
}

#[test]
fn reports_that_are_lost_are_logged_once_a_minute() {
    let (server, mut daemon) = start(&[]);
    daemon.kill();
    for zone in 0..5 {
        server.run(&format!("SELECT * FROM customers WHERE zone = {zone}"));
    }
    let complaints =
        || server.log().matches("could not be reported: 1; the last cause: no daemon").count();
    eventually(|| complaints() > 0);
    server.control("stop");
    assert_eq!(server.log().matches("could not be reported").count(), 1);
}

#[test]
fn a_session_can_load_it_for_every_mode_but_auto() {
    let (server, daemon) = (Postgres::start(""), Daemon::start());
    server.run(SHOP);
    daemon.run(&["postgres", "import", &server.dsn()]);
    let (library, address) = (server.copy_extension(), &daemon.address);
    let load =
        format!("LOAD '{library}'; SET histune.server = '{address}'; SET histune.deadline = '20s'");
    let sql = format!("SELECT * FROM customers c WHERE {CORRELATED}");
    assert_better(&server, &load, &sql);
    server.run(&format!("{load}; SET histune.mode = learn; {sql}"));
    eventually(|| reports(&daemon) == 1.0);
    for script in
        [format!("{load}; SET histune.mode = auto"), format!("SET histune.mode = auto; {load}")]
    {
        assert!(
            server.complaints(&script).contains("auto needs histune in shared_preload_libraries")
        );
    }
}
