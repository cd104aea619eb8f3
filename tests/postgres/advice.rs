//! `histune postgres advise` and `doctor`, and the statements of a log.

use serde_json::{Value, json};

use crate::harness::{Daemon, refusal};
use crate::server::Postgres;
use crate::{AUTO_EXPLAIN, LOGGED, SHOP};

const ODD: &str = r#""a""; DROP TABLE t; --""#;

fn follow(server: &Postgres, daemon: &Daemon, queries: impl Iterator<Item = String>) {
    server.run(
        &queries.fold(LOGGED.to_owned(), |script, from| {
            format!("{script} SELECT count(*) FROM {from};")
        }),
    );
    daemon.run(&["postgres", "follow", "--once", server.path("server.log").to_str().unwrap()]);
}

fn q_error(server: &Postgres, from: &str) -> f64 {
    let plan: Value = serde_json::from_str(
        &server.run(&format!("EXPLAIN (ANALYZE, FORMAT JSON) SELECT * FROM {from}")),
    )
    .unwrap();
    let [planned, actual] =
        ["Plan Rows", "Actual Rows"].map(|key| plan[0]["Plan"][key].as_f64().unwrap().max(1.0));
    (planned / actual).max(actual / planned)
}

#[test]
fn each_kind_of_error_gets_its_remedy_and_a_right_estimate_none() {
    let (server, daemon) = (Postgres::start(AUTO_EXPLAIN), Daemon::start());
    server.run(&format!(
        "{SHOP} CREATE TABLE {ODD} AS SELECT nullif(n % 40, 0) AS {ODD}, n % 40 AS \"select\" FROM generate_series(1, 8000) n;
         CREATE TABLE skewed AS SELECT CASE WHEN n % 2 = 0 THEN n / 2 % 600 ELSE 1000 + n END AS x FROM generate_series(1, 30000) n;
         CREATE TABLE zips AS SELECT n % 4000 AS zip, n % 4000 / 10 AS town FROM generate_series(1, 80000) n;
         CREATE TABLE stale AS SELECT 0 AS x FROM generate_series(1, 5000); ANALYZE;
         UPDATE stale SET x = 1; SELECT pg_stat_force_next_flush()"
    ));
    daemon.run(&["postgres", "import", &server.dsn()]);
    let shapes: [fn(u32) -> String; 7] = [
        |n| format!("customers WHERE city = 'city{n}' AND zone = {n}"),
        |n| format!("orders WHERE extract(hour FROM placed AT TIME ZONE 'UTC') = {}", n % 24),
        |n| format!("{ODD} WHERE {ODD} = {n} AND \"select\" = {n}"),
        |n| format!("skewed WHERE x = {}", 7 * n),
        |n| format!("zips WHERE zip = {} AND town = {n}", 10 * n),
        |n| format!("stale WHERE x = {}", n % 2),
        |n| format!("orders WHERE price < {n} AND id > 5000"),
    ];
    follow(&server, &daemon, shapes.iter().flat_map(|shape| (1..20).map(shape)));

    let advise = || daemon.json(&["postgres", "advise", &server.dsn()]);
    let advice = advise();
    let mut kinds: Vec<_> = advice["advice"]
        .as_array()
        .unwrap()
        .iter()
        .map(|it| it["kind"].as_str().unwrap())
        .collect();
    kinds.sort_unstable();
    assert_eq!(
        kinds,
        ["analyze", "dependencies", "expression", "mcv", "mcv", "target"],
        "{advice:#}"
    );
    let script = daemon.run(&["postgres", "advise", &server.dsn()]);
    assert_eq!(script.trim(), advice["script"]);
    server.run(&script.repeat(2));
    for from in shapes.map(|shape| shape(33)) {
        assert!(q_error(&server, &from) < 1.3, "{from}\n{script}");
    }
    assert_eq!(advise()["advice"], json!([]));
}

#[test]
fn a_logs_statements_count_once_and_outlast_a_reload_and_a_crash() {
    let (server, mut daemon) = (Postgres::start(AUTO_EXPLAIN), Daemon::start());
    server.run(SHOP);
    daemon.run(&["postgres", "import", &server.dsn()]);
    follow(
        &server,
        &daemon,
        (11..14).map(|n| format!("customers WHERE country = {n} AND zone = {n}")),
    );
    follow(&server, &daemon, std::iter::once("orders".to_owned()));
    daemon.run(&["postgres", "import", &server.dsn()]);
    daemon.crash();
    let listed = daemon.json(&["statements", "--sort", "error"]);
    let first = &listed["statements"][0];
    assert_eq!((&listed["runs"], &first["runs"]), (&json!(4), &json!(3)));
    assert_eq!(first["text"], "SELECT count(*) FROM customers WHERE country = ? AND zone = ?");
    let node = "Seq Scan on customers where ((customers.country = ?) AND (customers.zone = ?))";
    assert_eq!(first["misjudged"], json!({ "node": node, "planner_rows": 2.0, "rows": 100.0 }));
}

#[test]
fn the_doctors_remedies_mend_what_it_finds() {
    let (server, daemon) = (Postgres::start("log_line_prefix = '%m %u@%d '"), Daemon::start());
    server.run(&format!(
        "{SHOP} CREATE USER ann; CREATE TABLE spots (at point); CREATE TABLE \"a\nb\" (n int)"
    ));
    let dsn = server.dsn().replace("//postgres", "//ann");
    let examine = || daemon.attempt(&["postgres", "doctor", "--format", "json", &dsn]);
    let problems = || {
        let found: Value = serde_json::from_slice(&examine().stdout).unwrap();
        let problems =
            found["findings"].as_array().unwrap().iter().filter(|it| it["level"] == "problem");
        problems.map(|it| it["remedy"].as_str().unwrap().to_owned()).collect::<Vec<_>>()
    };
    assert_eq!(refusal(examine()), "error: found 2 problems\n");
    problems().iter().for_each(|remedy| drop(server.run(remedy.split("; under").next().unwrap())));
    assert!(matches!(&problems()[..], [only] if only.contains("postgres sync")));
    daemon.run(&["postgres", "sync", "--once", &dsn]);
    assert!(examine().status.success());

    server.load_extension(&daemon.address);
    assert!(
        matches!(&problems()[..], [only] if only.contains("histune.mode = auto")),
        "{:?}",
        problems()
    );
}
