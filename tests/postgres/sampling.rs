//! The import of a table that is large enough to be sampled.

use crate::harness::Daemon;
use crate::server::Postgres;

#[tokio::test]
async fn rows_that_lie_together_do_not_fool_a_sample() {
    let (server, daemon) = (Postgres::start(""), Daemon::start());
    server.run(
        "CREATE TABLE t (id int, batch int, day int, owner int) PARTITION BY RANGE (id);
         CREATE UNLOGGED TABLE old PARTITION OF t FOR VALUES FROM (0) TO (4500000); CREATE UNLOGGED TABLE new PARTITION OF t DEFAULT;
         INSERT INTO t SELECT n, n / 500, n % 7, CASE n % 2 WHEN 0 THEN n % 60000 * 100 ELSE n END FROM generate_series(0, 5999999) n;
         CREATE UNLOGGED TABLE u AS SELECT owner FROM t WHERE id < 4200000;
         CREATE TABLE batches AS SELECT n AS id, n % 4 AS kind FROM generate_series(0, 11999) n",
    );
    let said = daemon.run(&["postgres", "import", &server.dsn()]);
    assert!(said.contains("4 columns, from 16."), "{said}");
    let client = daemon.client().await;
    for (sql, truth) in [
        ("SELECT * FROM t", 6e6),
        ("SELECT * FROM t WHERE id = 1234567", 1.0),
        ("SELECT * FROM t WHERE batch = 777", 500.0),
        ("SELECT * FROM t WHERE batch = 9001", 500.0),
        ("SELECT * FROM t WHERE id >= 5990000", 1e4),
        ("SELECT * FROM t WHERE batch < 1400 AND day = 3", 1e5),
        ("SELECT DISTINCT batch FROM t", 12e3),
        ("SELECT * FROM t JOIN batches b ON b.id = batch WHERE kind = 1", 15e5),
        ("SELECT * FROM t a JOIN t b USING (id)", 6e6),
        ("SELECT * FROM t a JOIN t b USING (batch)", 3e9),
        ("SELECT * FROM t JOIN u USING (owner)", 30e3 * 100.0 * 70.0 + 21e5),
        ("SELECT * FROM batches b WHERE EXISTS (SELECT FROM t WHERE batch = b.id)", 12e3),
    ] {
        let ratio = client.estimate(sql).await.unwrap().rows / truth;
        assert!((0.8..1.25).contains(&ratio), "{sql}: {ratio}");
    }
    let said = daemon.run(&["postgres", "import", "--all-rows", &server.dsn(), "t"]);
    assert_eq!(said, "loaded t: 6,000,000 rows, 4 columns\n");
}
