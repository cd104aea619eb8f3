//! Statistics that are out of date, or of another table, never override PostgreSQL's.

use crate::harness::eventually;
use crate::planning::{assert_better, assert_no_worse, import, reports, start};

/// `a` and `b` are equal, which PostgreSQL cannot know.
fn table(name: &str) -> String {
    format!(
        "CREATE TABLE {name} AS SELECT n AS id, n % 50 AS a, n % 50 AS b, 'done' AS state FROM generate_series(1, 20000) n;
         CREATE INDEX ON {name} (id); VACUUM ANALYZE {name};"
    )
}

const APART: &str = "SELECT n AS id, n % 50 AS a, n / 50 % 50 AS b, 'new' AS state FROM generate_series(1, 20000) n";

#[test]
fn no_change_to_a_table_makes_an_estimate_worse_than_stock() {
    let changes = [
        format!("TRUNCATE @; INSERT INTO @ {APART}"),
        format!("DELETE FROM @; INSERT INTO @ {APART}"),
        "TRUNCATE @; INSERT INTO @ SELECT n, 3, n % 9, 'new' FROM generate_series(1, 90) n".into(),
        "INSERT INTO @ SELECT n, 3, n % 9, 'new' FROM generate_series(20001, 20400) n".into(),
        "INSERT INTO @ SELECT n, 3, n % 9, 'new' FROM generate_series(20001, 90000) n".into(),
        "UPDATE @ SET b = id / 50 % 50".into(),
        "UPDATE @ SET state = 'new' WHERE id % 97 = 0".into(),
        "DELETE FROM @ WHERE a = 3 OR id < 9000".into(),
        "ALTER TABLE @ ALTER b TYPE int USING id / 50 % 50".into(),
        "ALTER TABLE @ DROP state, ADD state text DEFAULT 'new'".into(),
        "ALTER TABLE @ RENAME a TO c; ALTER TABLE @ RENAME id TO a; ALTER TABLE @ RENAME c TO id".into(),
        format!("CREATE TABLE @new AS {APART}; ALTER TABLE @ RENAME TO @old; ALTER TABLE @new RENAME TO @"),
        "UPDATE @ SET b = id / 50 % 50; DO $$ BEGIN PERFORM pg_stat_force_next_flush(); END $$; SELECT pg_stat_reset_single_table_counters('@'::regclass)".into(),
    ];
    let names = Vec::from_iter((0..changes.len()).map(|n| format!("t{n}")));
    let (server, _daemon) = start(&names.iter().map(|name| table(name)).collect::<String>(), &[]);
    for (name, change) in names.iter().zip(changes) {
        let from = |rest: &str| format!("SELECT * FROM {name} x {rest}");
        assert_better(&server, "", &from("WHERE a = 3 AND b = 3"));
        server.run(&format!("{change}; ANALYZE @").replace('@', name));
        for rest in
            ["WHERE a = 3 AND b = 3", "WHERE state = 'new'", "WHERE id > 19900", "WHERE a = 3"]
        {
            assert_no_worse(&server, "", &from(rest));
        }
        assert_no_worse(&server, "", &from(&format!("JOIN {name} y USING (id) WHERE x.id < 200")));
    }
}

#[test]
fn a_transactions_own_writes_count_and_a_few_others_leave_the_gain() {
    let (server, daemon) = start(&table("t"), &[]);
    let both = "SELECT * FROM t WHERE a = 3 AND b = 3";
    server.run("UPDATE t SET state = 'new' WHERE id % 97 = 0; ANALYZE t");
    assert_better(&server, "", both);
    let mut session = server.session();
    let mut expects = |rows: &str| {
        let plan = session.run(&format!("SET histune.mode = estimate; EXPLAIN {both}"));
        assert!(plan.contains(rows), "{plan}");
    };
    expects("rows=396 ");
    let mut writer = server.session();
    writer.run("BEGIN; UPDATE t SET b = id / 50 % 50");
    let [stock, ours] = ["off", "estimate"]
        .map(|mode| writer.run(&format!("SET histune.mode = {mode}; EXPLAIN {both}")));
    assert_eq!(stock, ours);
    writer.run("ROLLBACK; SELECT pg_stat_force_next_flush()");
    // A session that knew the last import notices the next.
    import(&server, &daemon, &[]);
    expects("rows=400 ");
}

#[test]
fn partitions_come_and_go() {
    let partition = |n: u32| {
        let (low, high) = (10 * n, 10 * n + 10);
        format!(
            "CREATE TABLE log{n} PARTITION OF log FOR VALUES FROM ({low}) TO ({high});
             INSERT INTO log SELECT {low} + n % 10, n / 10 % 50, n / 10 % 50 FROM generate_series(1, 10000) n; ANALYZE;"
        )
    };
    let table = "CREATE TABLE log (day int, a int, b int) PARTITION BY RANGE (day);";
    let (server, _daemon) = start(&format!("{table} {} {}", partition(0), partition(1)), &[]);
    let archive = "CREATE TABLE old (LIKE log) PARTITION BY RANGE (day);
        ALTER TABLE log DETACH PARTITION log1; ALTER TABLE old ATTACH PARTITION log1 DEFAULT";
    for change in
        [&partition(2), archive, "DROP TABLE log0", "ALTER TABLE log DETACH PARTITION log2"]
    {
        server.run(change);
        for condition in ["day = 22", "day >= 15", "day >= 0", "a = 3"] {
            assert_no_worse(&server, "", &format!("SELECT * FROM log WHERE {condition}"));
        }
        if change.contains("INSERT") {
            assert_better(&server, "", "SELECT * FROM log WHERE day < 20 AND a = 3 AND b = 3");
        }
    }
}

#[test]
fn text_and_times_keep_the_sessions_meaning() {
    if crate::server::lacks_icu() {
        return;
    }
    let (server, daemon) = start(&table("t"), &[]);
    server.run(
        "CREATE DATABASE latin TEMPLATE template0 ENCODING LATIN1;
         CREATE COLLATION caseless (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
         CREATE TYPE size AS ENUM ('small', 'medium', 'large');
         CREATE TABLE v AS SELECT n % 50 AS a, word AS plain, word COLLATE \"en-x-icu\" AS english, word COLLATE caseless AS folded,
             (enum_range(NULL::size))[n % 3 + 1] AS size, date '2025-01-01' + n % 50 AS day,
             timestamptz '2025-01-01 20:00+00' + n % 50 * interval '1 day' AS at
         FROM generate_series(1, 20000) n, LATERAL (SELECT chr(65 + n % 50) AS word) _; ANALYZE;
         \\connect latin
         CREATE TABLE \"städte\" AS SELECT n % 50 AS a, 'Zürich' || n % 50 AS name FROM generate_series(1, 20000) n; ANALYZE",
    );
    import(&server, &daemon, &["v"]);
    daemon.run(&["postgres", "import", &server.dsn_of("latin")]);
    assert_better(
        &server,
        "\\connect latin\n",
        "SELECT * FROM \"städte\" WHERE name = 'Zürich3' AND a = 3",
    );

    let from = |condition: &str| format!("SELECT * FROM v WHERE {condition}");
    let foreign = "SET DateStyle = 'SQL, DMY'; SET timezone = 'Asia/Tokyo'";
    for condition in [
        "english = 'D'",
        "plain BETWEEN 'D' AND 'D'",
        "day = '04/01/2025'",
        "at = '05/01/2025 05:00'",
        "at::date = '05/01/2025'",
        "day = timestamptz '2025-01-04'",
    ] {
        assert_better(&server, foreign, &from(&format!("a = 3 AND {condition}")));
    }
    let doubtful = ["english < 'c'", "folded = 'd'", "size < 'medium'"];
    for condition in doubtful.into_iter().chain(["plain < 'c' COLLATE \"en-x-icu\""]) {
        assert_no_worse(&server, foreign, &from(condition));
    }

    // Of these, only the last means to histune what it meant to the session.
    let queries =
        Vec::from_iter(doubtful.into_iter().chain(["day = '04/01/2025' AND a = 4"]).map(from));
    server.run(&format!("{foreign}; SET histune.mode = learn; {}", queries.join(";")));
    eventually(|| reports(&daemon, "v") > 0.0);
    assert_eq!(reports(&daemon, "v"), 1.0);
    assert!(daemon.run(&["estimate", &from("day = '2025-01-04' AND a = 4")]).contains("observed"));

    server.run("ALTER TYPE size RENAME VALUE 'small' TO 'tiny'");
    assert_no_worse(&server, "", &from("size = 'tiny'"));
}

#[test]
fn each_database_has_only_its_own_tables_statistics() {
    let (server, daemon) = start(&table("t"), &[]);
    server.run("\\connect template1\nCREATE DATABASE twin TEMPLATE postgres");
    let (in_twin, twin) = ("\\connect twin\n", server.dsn_of("twin"));
    server.run(&format!("{in_twin} UPDATE t SET b = 49 - a; ANALYZE"));
    let [same, opposite] = [3, 46].map(|b| format!("SELECT * FROM t WHERE a = 3 AND b = {b}"));
    assert_no_worse(&server, in_twin, &opposite);
    server.run(&format!("{in_twin} SET histune.mode = learn; {same}"));

    daemon.run(&["postgres", "import", "--qualify", &twin]);
    assert_better(&server, in_twin, &opposite);
    assert_better(&server, "", &same);
    server.run(&format!("{in_twin} SET histune.mode = learn; {same}"));
    eventually(|| reports(&daemon, "twin.public.t") == 1.0);
    assert_eq!(reports(&daemon, "t"), 0.0);

    let said = daemon.run(&["postgres", "import", &twin]);
    assert!(said.contains("t: replaces the table of the database postgres"), "{said}");
    assert_no_worse(&server, "", &same);
}

#[test]
fn a_table_from_a_file_gives_only_the_dependence_between_columns() {
    let (server, daemon) = start(&table("t"), &[]);
    daemon.write("t.csv", server.run("COPY t TO STDOUT CSV HEADER"));
    daemon.run(&["load", "t", "t.csv"]);
    server.run("UPDATE t SET state = 'new' WHERE id % 4 = 0; ANALYZE");
    assert_better(&server, "", "SELECT * FROM t WHERE a = 3 AND b = 3");
    assert_no_worse(&server, "", "SELECT * FROM t WHERE state = 'new'");
}

#[test]
fn a_blind_import_is_as_old_as_the_last_analysis() {
    let (server, daemon) = start(
        "CREATE TABLE t WITH (fillfactor = 45) AS SELECT n % 1000 AS v FROM generate_series(1, 20000) n",
        &[],
    );
    for step in ["ANALYZE t", "UPDATE t SET v = v + 5000"] {
        server.run(&format!("{step}; SELECT pg_stat_force_next_flush()"));
    }
    import(&server, &daemon, &["--blind"]);
    daemon.run(&["feedback", "SELECT * FROM t WHERE v < 500", "10000"]);
    server.run("ANALYZE t");
    assert_no_worse(&server, "", "SELECT * FROM t WHERE v < 500");
}
