//! `histune postgres import`.

use std::process::{Command, Stdio};

use crate::SHOP;
use crate::harness::{Daemon, Running, eventually, histune, refusal};
use crate::server::{Postgres, free_port, is_root, succeeded};

const ODD: &str = r#"
    CREATE SCHEMA "Sales";
    CREATE DOMAIN cents AS bigint;
    CREATE TABLE "Sales"."Line.Items" (
        "Key" uuid PRIMARY KEY, "a b" char(4), r real, n numeric, d date, t timestamp, ok bool, c cents, doc point);
    INSERT INTO "Sales"."Line.Items" VALUES
        ('00000000-0000-0000-0000-000000000001', 'ab', 0.1, 'NaN', 'infinity', '1999-12-31 23:00', true, 5, point(1, 2)),
        ('00000000-0000-0000-0000-000000000002', '', NULL, 2.50, '1969-07-20', '-infinity', NULL, -5, NULL);
    CREATE TABLE events (day int, kind int) PARTITION BY RANGE (day);
    CREATE TABLE early PARTITION OF events FOR VALUES FROM (0) TO (50);
    CREATE TABLE late PARTITION OF events DEFAULT;
    INSERT INTO events SELECT n % 100, n % 4 FROM generate_series(1, 1000) n;
    SET timezone = 'Asia/Tokyo'; ALTER DATABASE postgres SET timezone FROM CURRENT;"#;

#[tokio::test]
async fn tables_are_loaded_with_their_types_and_keys() {
    let (server, daemon) = (Postgres::start(""), Daemon::start());
    server.run(&format!("{SHOP} {ODD}"));
    let said = daemon.run(&["postgres", "import", &server.dsn(), "--exclude", "customers.zone"]);
    assert!(said.contains("skipped the column doc, of type point"), "{said}");

    let client = daemon.client().await;
    let names: Vec<_> =
        client.tables().await.unwrap().into_iter().map(|table| table.name).collect();
    assert_eq!(names, ["Sales.\"Line.Items\"", "customers", "events", "orders"]);
    assert_eq!(client.table("customers", vec![]).await.unwrap().columns.len(), 3);
    let orders = client.table("public.orders", vec![]).await.unwrap();
    assert_eq!(
        (&orders.key[..], &orders.foreign_keys[0].columns[..]),
        (&["id".to_owned()][..], &["customer".to_owned()][..])
    );

    let items = [
        "\"a b\" = 'ab'",
        "\"a b\" = ''",
        "r = '0.1'",
        "n = 2.5",
        "n > 1e9",
        "d > '9999-01-01'",
        "d = '1969-07-20'",
        "t = '1999-12-31 23:00'",
        "ok",
        "c < 0",
        "\"Key\" = '00000000-0000-0000-0000-000000000002'",
    ];
    let items = items.map(|condition| format!("\"Sales\".\"Line.Items\" WHERE {condition}"));
    let others = [
        "events WHERE day < 70",
        "orders WHERE state = 'paid'",
        "orders WHERE placed < '2025-01-01 01:00+00'",
    ];
    for from in items.iter().map(String::as_str).chain(others) {
        let sql = format!("SELECT count(*) FROM {from}");
        let estimate = client.estimate(sql.as_str()).await.unwrap().rows;
        assert_eq!(estimate.round().to_string(), server.run(&sql).trim(), "{sql}");
    }
}

#[tokio::test]
async fn a_blind_import_reads_only_the_statistics() {
    let (server, daemon) = (Postgres::start(""), Daemon::start());
    server.run(&format!("{SHOP} CREATE TABLE fresh (n int)"));
    let refused = refusal(daemon.attempt(&["postgres", "import", "--blind", &server.dsn()]));
    assert!(refused.contains("fresh: its size is not known; run ANALYZE"), "{refused}");
    let orders = daemon.client().await.table("orders", vec![]).await.unwrap();
    assert_eq!(
        (orders.loaded, orders.rows, orders.columns[0].distinct),
        (false, 30_000.0, Some(30_000.0))
    );
    assert_eq!(orders.columns[0].high.clone().map(Into::into), Some(histune::Value::Int(29_999)));
    let refused = refusal(daemon.attempt(&["postgres", "import", &server.dsn(), "ordres"]));
    assert!(refused.contains("the database has no table ordres"), "{refused}");
}

#[tokio::test]
async fn a_blind_import_starts_from_the_common_values_and_histograms() {
    let (server, daemon) = (Postgres::start(""), Daemon::start());
    server.run(
        "CREATE TABLE t AS SELECT n::int8 * n * n AS cube, CASE WHEN n % 5 > 0 THEN 'it''s, {a}' ELSE n::text END AS word
         FROM generate_series(1, 20000) n; ANALYZE",
    );
    daemon.run(&["postgres", "import", "--blind", &server.dsn()]);
    let client = daemon.client().await;
    for from in
        ["t WHERE cube < 8000000000", "t WHERE word = 'it''s, {a}'", "t a JOIN t b USING (word)"]
    {
        let sql = format!("SELECT count(*) FROM {from}");
        let estimate = client.estimate(sql.as_str()).await.unwrap().rows;
        let ratio = estimate / server.run(&sql).trim().parse::<f64>().unwrap();
        assert!((0.97..1.03).contains(&ratio), "{sql}: {estimate}");
    }
}

#[test]
fn a_reader_connects_over_tls_with_a_password() {
    let (server, daemon) = (Postgres::start(""), Daemon::start());
    let made = || rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap();
    let own = made();
    server.write("server.crt", own.cert.pem());
    server.write("server.key", own.signing_key.serialize_pem());
    daemon.write("own.crt", own.cert.pem());
    daemon.write("other.crt", made().cert.pem());
    server.run("CREATE TABLE t AS SELECT 1 AS n; CREATE USER ann PASSWORD 'hush'; GRANT SELECT ON t TO ann");
    server.write("pg_hba.conf", "hostssl all ann 127.0.0.1/32 scram-sha-256\n");
    server.configure("ssl = on");
    server.control("restart");

    let import = |dsn: &str, password: &str| {
        let mut command = histune(daemon.folder.path());
        command.envs([
            ("PGPORT", server.port.to_string().as_str()),
            ("PGHOSTADDR", "127.0.0.1"),
            ("PGUSER", "ann"),
            ("PGDATABASE", "postgres"),
            ("PGPASSWORD", password),
        ]);
        command.args(["postgres", "import", dsn, "--server", &daemon.address]).output().unwrap()
    };
    for dsn in [
        "host=localhost",
        "host=localhost sslmode=verify-full sslrootcert=own.crt",
        "host=db sslmode=verify-ca sslrootcert=own.crt",
    ] {
        assert_eq!(succeeded(import(dsn, "hush")), "loaded t: 1 row, 1 column\n");
    }
    for (dsn, cause) in [
        ("host=db sslmode=verify-full sslrootcert=own.crt", "certificate"),
        ("host=localhost sslmode=require sslrootcert=other.crt", "certificate"),
        ("host=localhost sslmode=disable", "no encryption"),
        ("postgresql://ann:hushed@localhost", "password authentication failed"),
    ] {
        let refused = refusal(import(dsn, "hush"));
        assert!(refused.contains(cause) && !refused.contains("hush"), "{dsn}: {refused}");
    }
}

#[test]
fn a_locked_table_is_given_up_and_the_rest_are_imported() {
    let (server, daemon) = (Postgres::start(""), Daemon::start());
    server.run(&format!("{SHOP} {ODD} ANALYZE"));
    let mut holder = server.session();
    holder.run("BEGIN; LOCK customers, late");
    let refused = refusal(daemon.attempt(&["postgres", "import", &server.dsn()]));
    for table in ["customers", "events"] {
        assert!(
            refused.contains(&format!("{table}: another session has held a lock")),
            "{refused}"
        );
    }
    assert!(refused.contains("2 of 4 tables"), "{refused}");
}

#[test]
fn nothing_is_left_in_a_session_that_pgbouncer_lends() {
    let (server, daemon, port) = (Postgres::start(""), Daemon::start(), free_port());
    server.run(&format!("{SHOP} {ODD} CREATE TABLE fresh (n int)"));
    server.write("users.txt", "\"postgres\" \"\"");
    let (folder, server_port) = (server.path(""), server.port);
    server.write(
        "pgbouncer.ini",
        format!(
            "[databases]\npostgres = host=127.0.0.1 port={server_port}\n[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\n\
             unix_socket_dir =\nauth_type = trust\nauth_file = {}/users.txt\npool_mode = transaction\ndefault_pool_size = 1\n",
            folder.display()
        ),
    );
    let mut pgbouncer = Command::new("/usr/sbin/pgbouncer");
    pgbouncer.args(is_root().then_some("--user=postgres")).arg(server.path("pgbouncer.ini"));
    let _pgbouncer = Running(pgbouncer.stderr(Stdio::null()).spawn().unwrap());
    let pooled = format!("postgresql://postgres@127.0.0.1:{port}/postgres");
    let session = || {
        let state = "SELECT pg_backend_pid(), (SELECT count(*) FROM pg_prepared_statements), string_agg(name || setting, ' ') FROM pg_settings";
        server.client("psql").args(["-XAt", &pooled, "-c", state]).output().unwrap()
    };
    eventually(|| session().status.success());
    let before = session();
    let imports = [&[][..], &["--blind"]]
        .map(|options| daemon.attempt(&[&["postgres", "import", &pooled], options].concat()));
    let after = session();
    // The blind import fails, on the table that has not been analysed.
    assert_eq!(imports.map(|import| import.status.success()), [true, false]);
    assert_eq!(succeeded(after), succeeded(before));
}
