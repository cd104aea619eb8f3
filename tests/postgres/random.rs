//! Random queries from sqlsmith. `SQLSMITH_QUERIES` says how many.

use std::process::Command;

use crate::SHOP;
use crate::planning::{questions, reports, start};
use crate::server::succeeded;

/// The queries that are made, planned and run at a time.
const BATCH: usize = 500;

const SCHEMA: &str = r#"
    CREATE DOMAIN cents AS bigint; CREATE COLLATION IF NOT EXISTS "en-x-icu" FROM "C";
    CREATE TABLE things AS SELECT n AS id, n::int2 AS small, (n * 3)::cents AS cents, n / 7.0 AS exact, (n / 3.0)::real AS rough,
        n % 3 = 0 AS flag, 'é' || n % 9 AS word, ('w' || n % 5) COLLATE "en-x-icu" AS english, n::text::char(5) AS padded,
        md5(n::text)::uuid AS uuid, date '2025-01-01' + n AS day, timestamp '2025-01-01' + n * interval '1 hour' AS local,
        n * interval '1 minute' AS span, ARRAY[n % 4] AS list, jsonb_build_object('k', n % 3) AS body,
        '10.0.0.1'::inet + n AS address, int4range(n, n + 5) AS extent, point(n, n) AS spot, n::text::bytea AS bytes
        FROM generate_series(1, 300) n;
    ALTER TABLE things ADD PRIMARY KEY (id), DROP bytes, ADD twice int GENERATED ALWAYS AS (2 * id) STORED;
    CREATE TABLE events (day int, kind text, customer int) PARTITION BY RANGE (day);
    CREATE TABLE early PARTITION OF events FOR VALUES FROM (0) TO (50) PARTITION BY LIST (lower(kind));
    CREATE TABLE early_a PARTITION OF early FOR VALUES IN ('k0'); CREATE TABLE early_b PARTITION OF early DEFAULT;
    CREATE TABLE late (customer int, kind text, day int); ALTER TABLE events ATTACH PARTITION late DEFAULT;
    INSERT INTO events SELECT n % 100, 'k' || n % 3, n FROM generate_series(1, 500) n;
    CREATE TABLE secrets AS SELECT n AS id, n % 4 AS owner FROM generate_series(1, 100) n;
    ALTER TABLE secrets ENABLE ROW LEVEL SECURITY; CREATE POLICY own ON secrets USING (owner IN (SELECT id FROM things WHERE flag));
    CREATE TABLE parent AS SELECT 1 AS id; CREATE TABLE child (extra text) INHERITS (parent);
    CREATE VIEW sales AS SELECT o.*, c.city FROM orders o JOIN customers c ON c.id = o.customer WHERE c.zone < 3;
    CREATE VIEW visits AS SELECT t.id, t.word, e.kind FROM things t LEFT JOIN events e ON e.customer = t.id, secrets s WHERE s.id = t.id;
    CREATE VIEW barred WITH (security_barrier) AS SELECT * FROM things WHERE flag;
    CREATE MATERIALIZED VIEW totals AS SELECT kind, count(*) FROM events GROUP BY kind;
    DELETE FROM orders WHERE id >= 400; DELETE FROM customers WHERE id >= 2800; VACUUM FULL ANALYZE;
    CREATE ROLE ann; GRANT ALL ON ALL TABLES IN SCHEMA public TO ann;"#;

/// Gives each query whose planning fails only with histune. Then it runs the query for a moment.
const CHECK: &str = "
    CREATE FUNCTION pg_temp.planning_error(query text, mode text) RETURNS text LANGUAGE plpgsql AS $$ BEGIN
        PERFORM set_config('histune.mode', mode, true);
        EXECUTE 'EXPLAIN ' || query;
        RETURN NULL;
    EXCEPTION WHEN OTHERS THEN RETURN SQLERRM; END $$;";

#[test]
fn no_random_query_crashes_the_server_or_fails_only_with_histune() {
    let (server, daemon) = start(&format!("{SHOP} {SCHEMA}"), &[]);
    server.run("UPDATE things SET small = 0 WHERE id < 9; INSERT INTO events SELECT * FROM events LIMIT 90");
    let queries = std::env::var("SQLSMITH_QUERIES").map_or(BATCH, |count| count.parse().unwrap());
    for seed in 1..=queries.div_ceil(BATCH) {
        let mut sqlsmith = Command::new("sqlsmith");
        sqlsmith.args([
            "--dry-run",
            "--exclude-catalog",
            &format!("--max-queries={BATCH}"),
            &format!("--seed={seed}"),
        ]);
        let made = succeeded(sqlsmith.arg(format!("--target={}", server.dsn())).output().unwrap());
        // The role has no right to the functions that could harm the server, and row security binds it.
        let mut script = format!("SET ROLE ann; SET client_min_messages = error; {CHECK}");
        for query in made.split_terminator(";\n") {
            let error = |mode| format!("pg_temp.planning_error($q${query}$q$, '{mode}')");
            script += &format!(
                "\nSELECT 'only with histune: ' || error || $q$ in {query}$q$ FROM {} error WHERE error IS NOT NULL AND {} IS NULL;
                 BEGIN; SET LOCAL histune.mode = on; SET LOCAL statement_timeout = 100; \\o /dev/null
                 {query}; \\o
                 ROLLBACK;",
                error("on"),
                error("off"),
            );
        }
        let output = server.attempt(&format!("{script} SELECT 'the end'"));
        let said = String::from_utf8_lossy(&output.stdout);
        assert_eq!(said, "the end\n", "with the seed {seed}");
        assert!(!server.log().contains("was terminated by signal"), "with the seed {seed}");
        std::fs::File::create(server.path("server.log")).unwrap();
    }
    assert!(questions(&daemon) > 0.1 * queries as f64 && reports(&daemon, "things") > 0.0);
}
