//! `histune postgres sync`, alone and within `serve`.

use itertools::Itertools;

use crate::harness::{Daemon, Running, eventually, histune, refusal};
use crate::server::{Postgres, free_port, succeeded};
use crate::{AUTO_EXPLAIN, LOGGED, SHOP};

/// Has a session's writes counted before it ends.
const FLUSH: &str = "SELECT pg_stat_force_next_flush();";

fn rows(daemon: &Daemon, from: &str) -> Option<f64> {
    let said = daemon.attempt(&["estimate", "--format", "json", &format!("SELECT * FROM {from}")]);
    serde_json::from_slice::<serde_json::Value>(&said.stdout).ok()?["rows"].as_f64().map(f64::round)
}

fn names(daemon: &Daemon) -> String {
    daemon.json(&["status"])["tables"]
        .as_array()
        .unwrap()
        .iter()
        .map(|it| it["name"].as_str().unwrap())
        .join(" ")
}

#[test]
fn each_kind_of_change_is_taken_in_and_nothing_else_is_read() {
    let (server, daemon) = (Postgres::start(""), Daemon::start());
    server.run(&format!(
        "{SHOP} CREATE TABLE log (day int) PARTITION BY RANGE (day); CREATE TABLE log_1 PARTITION OF log FOR VALUES FROM (0) TO (10);
         CREATE TABLE a AS SELECT generate_series(1, 100) n; CREATE TABLE b AS TABLE a; CREATE TABLE c AS TABLE a; {FLUSH}"
    ));
    daemon.write("own.csv", "n\n1\n");
    ["own", "clash"].iter().for_each(|name| drop(daemon.run(&["load", name, "own.csv"])));
    daemon.run(&["postgres", "import", &server.dsn(), "--exclude", "zone"]);
    daemon.run(&["feedback", "SELECT * FROM customers WHERE mystery(id)", "77"]);
    let sync = || daemon.run(&["postgres", "sync", "--once", &server.dsn()]);
    assert_eq!(sync(), "6 tables in step\n");

    for (change, reason, from, expected) in [
        (
            "UPDATE orders SET price = 500 WHERE id % 4 = 0",
            "% of its rows",
            "orders WHERE price = 500",
            7500.0,
        ),
        (
            "ALTER TABLE customers RENAME zone TO area",
            "its columns",
            "customers WHERE mystery(id)",
            77.0,
        ),
        (
            "ALTER TYPE state RENAME VALUE 'new' TO 'open'",
            "its columns",
            "orders WHERE state = 'open'",
            10_000.0,
        ),
        (
            "CREATE TABLE log_2 PARTITION OF log DEFAULT; INSERT INTO log VALUES (12)",
            "partitions",
            "log",
            1.0,
        ),
        ("TRUNCATE a", "emptied", "a", 0.0),
        ("INSERT INTO a VALUES (1)", "as many rows", "a", 1.0),
        (
            "CREATE TABLE d AS TABLE a; DROP TABLE b; ALTER TABLE d RENAME TO b",
            "taken its name",
            "b",
            1.0,
        ),
        ("ALTER TABLE b ADD PRIMARY KEY (n)", "keys", "b", 1.0),
        ("DROP TABLE c; CREATE TABLE clash AS VALUES (1), (2)", "dropped c", "clash", 1.0),
        ("ALTER TABLE customers RENAME TO clients", "dropped customers", "clients", 5000.0),
        ("SELECT pg_stat_reset()", "reset", "orders", 30_000.0),
        (
            &format!("UPDATE b SET n = 5; {FLUSH} SELECT pg_stat_reset()"),
            "reset",
            "b WHERE n = 5",
            1.0,
        ),
    ] {
        server.run(&format!("{change}; {FLUSH}"));
        let said = sync();
        assert!(said.contains(reason), "{change}: {said}");
        assert_eq!(rows(&daemon, from), Some(expected), "{change}");
        assert!(!sync().contains("loaded"), "{change}");
    }
    server.run("UPDATE b SET n = 6");
    server.crash();
    assert!(sync().contains("reset"));
    assert_eq!(rows(&daemon, "b WHERE n = 6"), Some(1.0));
    assert_eq!(names(&daemon), "a b clash clients log orders own");
    assert_eq!(rows(&daemon, "clients WHERE area = 1"), None);
}

#[test]
fn another_databases_tables_and_one_that_may_not_be_read_are_left_alone() {
    let (server, daemon) = (Postgres::start(""), Daemon::start());
    server.run("CREATE TABLE open AS VALUES (1); CREATE TABLE shut AS VALUES (1); CREATE USER ann; GRANT SELECT ON open TO ann");
    server.run("CREATE DATABASE other;\n\\c other\nCREATE TABLE theirs AS VALUES (1)");
    daemon.run(&["postgres", "import", &server.dsn_of("other")]);
    let synced = daemon.attempt(&[
        "postgres",
        "sync",
        "--once",
        &server.dsn().replace("//postgres", "//ann"),
    ]);
    assert!(
        String::from_utf8_lossy(&synced.stderr)
            .contains("shut: passed over: the role may not read it")
    );
    assert!(succeeded(synced).ends_with("1 table in step, and 1 passed over\n"));
    assert_eq!(names(&daemon), "open theirs");

    let nowhere = format!("postgresql://ann:hush@127.0.0.1:{}/shop", free_port());
    for command in ["sync", "advise"] {
        let refused = refusal(daemon.attempt(&["postgres", command, &nowhere]));
        assert!(refused.contains("Connection refused") && !refused.contains("hush"), "{refused}");
    }
}

#[test]
fn what_is_renamed_keeps_its_options_and_what_is_misspelt_is_not_passed_over() {
    let (server, daemon) = (Postgres::start(""), Daemon::start());
    server.run("CREATE DATABASE shop;\n\\c shop\nCREATE TABLE a AS SELECT 1 AS n, 2 AS secret; CREATE TABLE b AS TABLE a");
    let sync = |database: &str, more: &[&str]| {
        daemon.attempt(&[&["postgres", "sync", "--once", &server.dsn_of(database)], more].concat())
    };
    assert!(refusal(sync("shop", &["--exclude", "a.secert"])).contains("to leave out"));
    assert!(succeeded(sync("shop", &["c"])).contains("1 passed over"));
    assert!(succeeded(sync("shop", &["a", "--exclude", "public.a.secret"])).contains("1 column"));
    succeeded(sync("shop", &["b", "--qualify"]));

    server.run("\\c shop\nALTER TABLE b RENAME TO c");
    let found = daemon.attempt(&["postgres", "doctor", &server.dsn_of("shop")]).stdout;
    assert!(String::from_utf8_lossy(&found).contains("c (renamed from shop.public.b)"));
    server.run("ALTER DATABASE shop RENAME TO store");
    assert!(succeeded(sync("store", &[])).contains("its database has been renamed"));
    assert_eq!(names(&daemon), "a store.public.c");

    let other = Postgres::start("");
    other.run("CREATE DATABASE store;\n\\c store\nCREATE TABLE a AS SELECT 1 AS n");
    assert!(daemon.run(&["postgres", "import", &other.dsn_of("store")]).contains("another server"));
}

#[test]
fn no_socket_among_the_hosts_lets_a_connection_go_without_tls() {
    let (server, daemon) = (Postgres::start(""), Daemon::start());
    let folder = daemon.folder.path().display();
    for hosts in [format!("host={folder},127.0.0.1"), format!("host={folder} hostaddr=127.0.0.1")] {
        let dsn = format!("{hosts} port={} user=postgres sslmode=require", server.port);
        assert!(refusal(daemon.attempt(&["postgres", "import", &dsn])).contains("TLS"), "{hosts}");
    }
}

#[test]
fn a_days_changes_under_pgbench_and_restarts_of_both_sides_leave_every_table_in_step() {
    let (server, mut daemon) = (Postgres::start(""), Daemon::start());
    let pgbench =
        |arguments: &[&str]| succeeded(server.client("pgbench").args(arguments).output().unwrap());
    pgbench(&["--initialize", "--quiet"]);
    let mut sync = histune(daemon.folder.path());
    sync.args([
        "postgres",
        "sync",
        "--interval=1",
        "--share=100",
        "--server",
        &daemon.address,
        &server.dsn(),
    ]);
    let _sync = Running(sync.stdout(std::process::Stdio::null()).spawn().unwrap());
    eventually(|| rows(&daemon, "pgbench_tellers").is_some());
    for (hour, change) in [
        "ALTER TABLE pgbench_accounts ADD tier int DEFAULT 1",
        "CREATE TABLE archive AS TABLE pgbench_history; TRUNCATE pgbench_history",
        "SELECT pg_stat_reset()",
        "DELETE FROM pgbench_accounts WHERE aid % 3 = 0; CREATE TABLE spare AS TABLE pgbench_tellers",
        "DROP TABLE spare; VACUUM FULL pgbench_branches",
    ]
    .into_iter()
    .enumerate()
    {
        pgbench(&["--no-vacuum", "--client=2", "--transactions=2000"]);
        server.run(change);
        if hour % 2 == 0 { daemon.crash() } else { server.crash() }
    }
    let is_in_step = |from: &str| {
        let truth: f64 =
            server.run(&format!("SELECT count(*) FROM {from}")).trim().parse().unwrap();
        rows(&daemon, from).is_some_and(|rows| (rows - truth).abs() <= 0.05 * truth)
    };
    let all = [
        "archive",
        "pgbench_accounts WHERE tier = 1",
        "pgbench_history",
        "pgbench_tellers WHERE tbalance > 0",
        "pgbench_branches",
    ];
    eventually(|| all.into_iter().all(is_in_step) && !names(&daemon).contains("spare"));
}

#[test]
fn serve_syncs_and_follows_from_its_config_even_with_tokens() {
    let server = Postgres::start(AUTO_EXPLAIN);
    server.run(SHOP);
    let (folder, log) = (tempfile::tempdir().unwrap(), server.path("server.log"));
    let config = format!(
        "[[postgres]]\ndsn = '{}'\nlog = '{}'\ninterval = 1\n[[postgres]]\ndsn = '{}'",
        server.dsn(),
        log.display(),
        server.dsn_of("missing")
    );
    std::fs::write(folder.path().join("histune.toml"), config).unwrap();
    let mut daemon =
        Daemon::start_in(folder, &["--config", "histune.toml", "HISTUNE_TOKENS=read:hush"]);
    eventually(|| daemon.log().contains("loaded orders: 30,000 rows"));
    server.run(&format!("{LOGGED} SELECT * FROM customers WHERE zone = 1"));
    let metrics =
        || crate::harness::get(&daemon.http, "/metrics", "Authorization: Bearer hush\r\n");
    eventually(|| metrics().contains("histune_statement_runs 1"));
    eventually(|| {
        crate::harness::get(&daemon.http, "/", "Authorization: Bearer hush\r\n")
            .contains("The sync of [[postgres]] 2")
    });
    let metrics = crate::harness::get(&daemon.http, "/metrics", "Authorization: Bearer hush\r\n");
    assert!(metrics.contains("\nhistune_postgres_outages 1\n"), "{metrics}");
    assert!(daemon.terminate().success());
}
