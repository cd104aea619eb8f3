//! The extension fails no query, and shows nothing that the stock planner would hide.

use std::process::Command;

use crate::SHOP;
use crate::planning::{CORRELATED, assert_better, assert_no_worse, plan, start};
use crate::server::{config, succeeded};

#[test]
fn errors_pass_through_untouched() {
    let (server, _daemon) = start(SHOP, &[]);
    for mode in ["on", "auto"] {
        let said = server.complaints(&format!(
            "\\set VERBOSITY verbose
             CREATE OR REPLACE FUNCTION fail(int) RETURNS int IMMUTABLE LANGUAGE plpgsql
                 AS $$ BEGIN RAISE EXCEPTION USING errcode = 'AB123'; END $$;
             SET histune.mode = {mode}; SELECT fail(1) FROM customers; SELECT fail(id) FROM customers;
             INSERT INTO customers VALUES (1)"
        ));
        let found = ["ERROR:  AB123", "CONTEXT:", "CONSTRAINT NAME:  customers_pkey"];
        assert_eq!(found.map(|text| said.matches(text).count()), [2, 2, 1], "{said}");
    }
}

#[test]
fn nothing_is_evaluated_that_the_planner_would_not_evaluate() {
    let (server, _daemon) = start(SHOP, &[]);
    let (guard, fails) =
        ("current_setting('app.t', true) IS NOT NULL", "current_setting('app.t')::int");
    let join = "orders o JOIN customers c ON c.id = o.customer";
    for from in [
        format!("customers c WHERE zone = 3 AND {guard} AND {fails} > 0"),
        format!("{join} WHERE {guard} AND {fails} = ANY (ARRAY[1, {fails}])"),
        format!("customers c WHERE CASE WHEN {guard} THEN zone = {fails} END"),
        format!("customers c WHERE zone > 99 AND random() < {fails}"),
        format!("{join} WHERE c.zone > 99 AND (o.id + c.zone < {fails}) IS TRUE"),
    ] {
        // A later stock planner evaluates the last of these itself.
        let [stock, ours] = ["off", "on"].map(|mode| {
            server
                .attempt(&format!("SET histune.mode = {mode}; SELECT count(*) FROM {from}"))
                .stdout
        });
        assert_eq!(stock, ours, "{from}");
    }
    // What the planner does evaluate is still asked about.
    let zone = "SET app.t = 3";
    assert_better(
        &server,
        zone,
        &format!("SELECT * FROM customers WHERE country = 3 AND zone = {fails}"),
    );
}

#[test]
fn a_long_chain_of_subqueries_is_planned() {
    let (server, _daemon) = start(SHOP, &[]);
    let later = (1..6000).map(|n| format!(", c{n} AS MATERIALIZED (TABLE c{})", n - 1));
    let with = format!("WITH c0 AS MATERIALIZED (TABLE customers){}", String::from_iter(later));
    let said = server.run(&format!(
        "SET histune.mode = estimate; PREPARE q AS {with} TABLE c5999 LIMIT 0; EXECUTE q; SELECT 1"
    ));
    assert_eq!(said, "1\n");
}

#[test]
fn a_parameter_on_a_join_key_counts_once() {
    let (server, _daemon) = start(SHOP, &[]);
    let join = "SELECT * FROM orders o JOIN customers c ON c.id = o.customer";
    for condition in [
        "c.id = $1",
        "o.customer = $1 + 1",
        "c.id = (SELECT $1)",
        "c.id = current_setting('app.t')::int",
    ] {
        let prepare = format!(
            "SET app.t = 3; SET plan_cache_mode = force_generic_plan; PREPARE q(int) AS {join} WHERE {condition}"
        );
        assert_no_worse(&server, &prepare, "EXECUTE q(3)");
    }
}

#[test]
fn a_cached_plan_follows_the_mode() {
    let (server, _daemon) = start(SHOP, &[]);
    let mut session = server.session();
    session.run(&format!("PREPARE q AS SELECT * FROM customers c WHERE {CORRELATED}"));
    for (change, rows) in [
        ("SET histune.mode = off", 1),
        ("SET histune.mode = on", 100),
        ("BEGIN; SET LOCAL histune.mode = auto", 1),
        ("COMMIT", 100),
        ("RESET histune.mode", 1),
    ] {
        let plan = session.run(&format!("{change}; EXPLAIN EXECUTE q"));
        assert!(plan.contains(&format!("rows={rows} ")), "{change}: {plan}");
    }
}

#[test]
fn rows_that_another_extension_has_set_stand() {
    let (server, _daemon) = start(SHOP, &[]);
    let (library, headers) = (server.path("hint.so"), config("--includedir-server"));
    let mut compiler = Command::new("cc");
    compiler.args([
        "-shared",
        "-fPIC",
        "-I",
        &headers,
        "-I",
        &config("--includedir"),
        "-idirafter",
        "integrations/postgres/include",
        "tests/postgres/hint.c",
        "-o",
    ]);
    succeeded(compiler.arg(&library).output().unwrap());
    let settings = format!("LOAD '{}'; SET histune.mode = on", library.display());
    let two = format!("c.id = o.customer AND {CORRELATED}");
    assert_eq!(
        plan(&server, &settings, &format!("SELECT * FROM orders o, customers c WHERE {two}"))["Plan Rows"],
        777
    );
    let three =
        format!("SELECT * FROM orders o, customers c, orders p WHERE {two} AND p.id = o.id + 0");
    assert_eq!(plan(&server, &settings, &three)["Plan Rows"], 777);
}

#[test]
fn a_user_learns_nothing_of_rows_or_columns_that_are_hidden() {
    let (server, _daemon) = start(SHOP, &[]);
    server.run(
        "CREATE ROLE reader; GRANT SELECT ON customers TO reader;
         CREATE ROLE viewer; CREATE ROLE partial; GRANT SELECT (city, country) ON customers TO partial;
         CREATE VIEW open AS SELECT * FROM customers;
         CREATE VIEW barred WITH (security_barrier) AS SELECT * FROM customers WHERE id < 2500;
         GRANT SELECT ON open, barred TO viewer, partial",
    );
    let is_stock = |role: &str, from: &str| {
        let rows = |mode| {
            plan(
                &server,
                &format!("SET ROLE {role}; SET histune.mode = {mode}"),
                &format!("SELECT 1 FROM {from}"),
            )
        };
        rows("off") == rows("on")
    };
    let [table, open, barred] =
        ["customers", "open", "barred"].map(|name| format!("{name} c WHERE {CORRELATED}"));
    assert!(
        !is_stock("reader", &table)
            && !is_stock("partial", "customers WHERE city = 'city3' AND country = 3")
    );
    assert!(is_stock("viewer", &open) && is_stock("viewer", &barred));
    assert!(is_stock("partial", "open WHERE country = 3 AND zone = 3"));

    server.run("ALTER TABLE customers ENABLE ROW LEVEL SECURITY; CREATE POLICY own ON customers USING (id < 2500); GRANT SELECT ON open TO reader");
    assert!(
        is_stock("reader", &table) && is_stock("reader", &open) && !is_stock("postgres", &table)
    );

    let cached = format!(
        "SET histune.mode = on; PREPARE q AS SELECT 1 FROM {open} LIMIT 999; DO $$ BEGIN EXECUTE 'EXECUTE q'; END $$; SET ROLE viewer"
    );
    assert_eq!(plan(&server, &cached, "EXECUTE q")["Plan Rows"], 1);
}

#[test]
fn a_plan_that_cannot_be_reported_fails_no_transaction() {
    let (server, _daemon) = start(SHOP, &[]);
    for mode in ["learn", "auto"] {
        server.run(&format!(
            "CREATE FUNCTION f(int) RETURNS int LANGUAGE plpgsql AS 'BEGIN RETURN 1; END';
             SET histune.mode = {mode}; BEGIN; DECLARE c CURSOR FOR SELECT f(id) FROM customers WHERE zone = 3;
             FETCH 1 FROM c; DROP FUNCTION f; COMMIT"
        ));
    }
}

#[test]
fn planning_leaves_the_users_snapshot_of_statistics() {
    let (server, _daemon) = start(SHOP, &[]);
    let taken = "SELECT pg_stat_get_snapshot_timestamp() FROM pg_stat_get_numscans(1259)";
    let mut session = server.session();
    session.run("SET stats_fetch_consistency = snapshot; SET histune.mode = estimate; BEGIN");
    session.run("SELECT pg_stat_get_numscans(1259)");
    let before = session.run(taken);
    session.run(&format!("SELECT count(*) FROM customers c WHERE {CORRELATED}"));
    assert!(!before.is_empty() && session.run(taken) == before);
}
