//! The mode `auto`. The two plans of each statement here differ tenfold or more in their cost.

use std::process::{Command, Stdio};

use crate::SHOP;
use crate::harness::{Daemon, eventually};
use crate::planning::{self, CORRELATED, gains, questions};
use crate::server::{Postgres, Session, succeeded};

fn start() -> (Postgres, Daemon) {
    let (server, daemon) = planning::start(SHOP, &[]);
    server.run("ALTER DATABASE postgres SET histune.mode = auto");
    (server, daemon)
}

fn verdict(server: &Postgres) -> String {
    server.run("SELECT verdict, stock_runs, histune_runs FROM histune_verdicts WHERE query LIKE '%NOT EXISTS%'").trim().to_owned()
}

/// Whether the next run would scan the orders once for each customer.
fn loops(session: &mut Session, sql: &str) -> bool {
    !session.run(&format!("EXPLAIN {sql}")).contains("Materialize")
}

#[test]
fn a_better_plan_is_kept_by_every_session_and_after_a_crash() {
    let (server, daemon) = start();
    let mut other = server.session();
    other.run(&format!("PREPARE q AS {}", gains()));
    assert!(loops(&mut other, "EXECUTE q"));
    assert_eq!((verdict(&server).as_str(), questions(&daemon)), ("", 0.0));

    let result = server.run(&gains());
    assert_eq!(verdict(&server), "on trial|1|0");
    assert!(!loops(&mut other, "EXECUTE q"));
    assert_eq!(server.run(&gains()), result);
    assert_eq!(verdict(&server), "kept|1|1");
    assert_eq!(other.run("EXECUTE q"), result.trim());
    assert_eq!(verdict(&server), "kept|1|2");
    assert!(
        server.run("SELECT query FROM histune_verdicts").contains("c.city = ? AND c.country = ?")
    );

    let statement = || daemon.json(&["statements", "--sort", "saved"])["statements"][0].clone();
    eventually(|| statement()["runs"] == 3);
    assert!(statement()["verdict"].as_str().unwrap().starts_with("kept"), "{}", statement());
    assert!(
        statement()["misjudged"]["node"].as_str().unwrap().contains("customers"),
        "{}",
        statement()
    );
    assert!(daemon.metric("histune_statement_saved_seconds") > 0.0);

    server.crash();
    assert_eq!(verdict(&server), "kept|1|1");
    assert!(!loops(&mut server.session(), &gains().replace('3', "4")));
}

#[test]
fn a_run_that_is_rolled_back_does_not_hold_up_its_trial() {
    let (server, _daemon) = start();
    let read = |fetch, end| {
        server.run(&format!("BEGIN; DECLARE c CURSOR FOR {}; FETCH {fetch} c; {end}", gains()))
    };
    read("ALL", "COMMIT");
    read("1", "ROLLBACK");
    assert_eq!(verdict(&server), "on trial|1|0");
    read("1", "COMMIT");
    assert!(verdict(&server).starts_with("on trial|2"), "{}", verdict(&server));
    read("ALL", "ROLLBACK");
    assert_eq!(verdict(&server), "kept|2|1");
}

#[test]
fn what_a_with_writes_after_its_query_has_ended_is_timed() {
    let (server, _daemon) = start();
    let insert = gains().replace("count(*)", "id");
    server
        .run(&format!("CREATE TABLE sink (n int); WITH w AS (INSERT INTO sink {insert}) SELECT 1"));
    assert!(verdict(&server).ends_with("|1|0"), "{}", verdict(&server));
}

#[test]
fn a_worse_plan_is_run_once() {
    let (server, daemon) = start();
    // histune is told that there is one such customer. PostgreSQL expects a tenth of those there are.
    let condition = "c.country < 5 AND c.zone < 5";
    daemon.run(&["feedback", &format!("SELECT * FROM customers c WHERE {condition}"), "1"]);
    daemon.run(&["freeze", "customers"]);
    let sql = gains().replace(CORRELATED, condition);
    server.run(&format!("SET histune.min_duration = 0; {}", format!("{sql};").repeat(30)));
    assert_eq!(verdict(&server), "given up|29|1");
    assert!(!loops(&mut server.session(), &sql));
}

#[test]
fn a_statement_that_times_out_is_rescued_at_its_next_run() {
    let (server, _daemon) = start();
    server.run("CREATE VIEW many AS SELECT * FROM orders, generate_series(1, 40) n");
    let sql =
        gains().replace("FROM orders o", "FROM many o").replace("o.customer", "o.customer + o.n");
    let sql = format!(
        "CREATE TEMP TABLE found AS {}",
        sql.replace("o.placed > '2025-01-21'", "o.id + o.n > 29990")
    );
    assert!(
        server
            .complaints(&format!("SET statement_timeout = '2s'; {sql}"))
            .contains("statement timeout")
    );
    assert_eq!(
        server.run("SELECT verdict, reason FROM histune_verdicts"),
        "on trial|it was cancelled\n"
    );
    server.run(&sql);
    assert_eq!(verdict(&server), "kept|1|1");
}

#[test]
fn one_cancelled_run_of_a_busy_statement_is_noticed() {
    let (server, _daemon) = start();
    let sql = |rows| {
        format!("SELECT count(*) FROM customers a, customers b, orders WHERE a.id < {rows};")
    };
    let (quick, slow) = (sql(0).repeat(200), sql(5000));
    // On a busy machine, a quick run must not count as slow.
    let settings = "SET histune.min_duration = 100";
    server.complaints(&format!("{settings}; {quick} SET statement_timeout = '2s'; {slow}"));
    assert_eq!(server.run("SELECT reason FROM histune_verdicts"), "it was cancelled\n");
}

#[test]
fn an_administrator_can_overrule_and_no_one_else_can_look() {
    let (server, _daemon) = start();
    server.run(&format!("{0}; {0}; CREATE ROLE ann", gains()));
    let overrule = |plan| {
        server.run(&format!("SELECT histune_overrule(query_id, {plan}) FROM histune_verdicts"))
    };
    let mut session = server.session();
    session.run(&format!("PREPARE q AS {}", gains()));
    for (plan, is_stock) in [("'stock'", true), ("'histune'", false), ("'stock'", true)] {
        overrule(plan);
        assert_eq!(loops(&mut session, "EXECUTE q"), is_stock);
    }
    server.control("restart");
    assert_eq!(server.run("SELECT overruled FROM histune_verdicts"), "stock\n");
    overrule("NULL");
    server.control("restart");
    assert_eq!(verdict(&server), "");

    let said = server.complaints(
        "SELECT histune_overrule(1, 'fast'); SELECT histune_overrule(NULL, 'stock');
         SET ROLE ann; TABLE histune_verdicts; SELECT histune_verdicts(); SELECT histune_overrule(1, 'stock')",
    );
    let found = ["the plan must be", "a query id is needed", "permission denied"];
    assert_eq!(found.map(|text| said.matches(text).count()), [1, 1, 3], "{said}");
}

#[test]
fn the_verdicts_are_bounded_and_those_that_matter_stay() {
    let (server, _daemon) = start();
    server.run(&format!("{0}; {0}; CREATE TABLE one AS SELECT 1 AS n; ANALYZE one", gains()));
    server.run(
        "SET histune.min_duration = 0;
         DO $$ BEGIN FOR i IN 1..6000 LOOP
             EXECUTE 'SELECT ' || replace(replace(i::bit(13)::text, '0', 'n, '), '1', '-n, ') || 'n FROM one';
         END LOOP; END $$",
    );
    let count: usize = server.run("SELECT count(*) FROM histune_verdicts").trim().parse().unwrap();
    assert!((3900..=4096).contains(&count), "{count}");
    assert_eq!(verdict(&server), "kept|1|1");
}

#[test]
fn a_stored_verdict_is_read_and_a_damaged_one_is_passed_over() {
    let (server, _daemon) = start();
    server.run(&gains());
    server.write("histune/5_42.json", include_str!("../fixtures/verdict-1.json"));
    server.write("histune/5_43.json", "{\"datab");
    server.control("restart");
    let row = server.run("SELECT verdict, reason, stock_ms, histune_ms, query FROM histune_verdicts WHERE query_id = 42");
    assert_eq!(row, "kept|histune's plan is cheaper|250|5|SELECT ?\n");
    assert_eq!(verdict(&server), "on trial|1|0");
    assert!(server.log().contains("passed over histune/5_43.json"));
}

#[test]
fn killing_the_daemon_or_a_backend_in_a_trial_fails_no_other_transaction() {
    let (server, mut daemon) = start();
    succeeded(server.client("pgbench").args(["--initialize", "--quiet"]).output().unwrap());
    daemon.run(&["postgres", "import", &server.dsn(), "pgbench_accounts"]);
    // This waits for a lock when it has nearly ended, so it can be killed in its trial.
    let victim = gains().replace("count(*)", "count(*), pg_advisory_xact_lock_shared(7)");
    server.run(&victim);
    server.write(
        "slow.sql",
        gains().replace("count(*)", "max(id)").replace("= 3", "= 3 + :client_id % 1"),
    );
    let mut pgbench = server.client("pgbench");
    pgbench.env("PGOPTIONS", "-c histune.deadline=50").args([
        "--client=3",
        "--time=8",
        "--protocol=prepared",
    ]);
    pgbench
        .args(["--builtin=tpcb-like@20", "--builtin=select-only@20", "--file"])
        .arg(server.path("slow.sql"));
    let running = pgbench.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();

    let (mut holder, mut killed) = (server.session(), server.session());
    holder.run("SELECT pg_advisory_lock(7)");
    let pid = killed.run("SELECT pg_backend_pid()");
    killed.send(&victim);
    eventually(|| {
        holder.run(&format!("SELECT wait_event FROM pg_stat_activity WHERE pid = {pid}"))
            == "advisory"
    });
    succeeded(Command::new("kill").arg(&pid).output().unwrap());
    daemon.kill();
    assert!(loops(&mut holder, &victim));
    daemon.restart();
    let said = succeeded(running.wait_with_output().unwrap());
    assert!(said.contains("number of failed transactions: 0 "), "{said}");
    assert!(!server.log().contains("terminating any other active server processes"));
}

#[test]
fn a_cached_plan_that_missed_the_daemon_is_made_again() {
    let (server, mut daemon) = start();
    server.run(&format!("{0}; {0}", gains()));
    daemon.kill();
    let mut session = server.session();
    session.run(&format!("PREPARE q AS {}", gains()));
    assert!(loops(&mut session, "EXECUTE q"));
    daemon.restart();
    eventually(|| !loops(&mut session, "ANALYZE EXECUTE q"));
}

#[test]
fn a_cancelled_statement_in_another_encoding_can_be_listed() {
    let (server, _daemon) = start();
    let script = include_str!("../../integrations/postgres/sql/histune--1.sql");
    let script = script.replace("MODULE_PATHNAME", &server.path("histune.so").to_string_lossy());
    let said = server.attempt(&format!(
        "CREATE DATABASE korean TEMPLATE template0 ENCODING EUC_KR;\n\\connect korean\n{script}
         CREATE TABLE t AS SELECT 1 AS 책; SET histune.mode = auto; SET statement_timeout = 200;
         SET histune.min_duration = 0; SELECT 책, pg_sleep(9) FROM t; SELECT query FROM histune_verdicts"
    ));
    assert!(String::from_utf8_lossy(&said.stdout).contains("pg_sleep(?) FROM t"), "{said:?}");
}
