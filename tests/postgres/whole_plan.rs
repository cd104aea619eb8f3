//! Every kind of estimate in a plan is histune's, and every kind of count teaches.

use serde_json::Value;

use crate::harness::eventually;
use crate::planning::{self, CORRELATED, assert_better, plan, start};
use crate::server::Postgres;
use crate::{PARALLEL, SHOP};

/// The first 20 of 4,000 members have nine visits in ten, and only they are both `a` and `b`.
const CLUB: &str = "
    CREATE TABLE members AS
        SELECT n AS id, n <= 20 OR n % 2 = 0 AS a, n <= 20 OR n % 2 = 1 AS b, n % 40 AS town, n % 40 AS area
        FROM generate_series(1, 4000) n;
    CREATE TABLE visits AS
        SELECT n AS id, CASE WHEN n % 10 = 0 THEN n / 10 % 4000 + 1 ELSE n % 19 + 1 END AS member, n % 100 AS day
        FROM generate_series(1, 28000) n;
    ALTER TABLE members ADD PRIMARY KEY (id); CREATE INDEX ON visits (member); VACUUM ANALYZE;";
const REGULARS: &str = "m.id = v.member AND m.a AND m.b";

const EVENTS: &str = "
    CREATE TABLE events (day int, a int, b int) PARTITION BY RANGE (day);
    CREATE TABLE early PARTITION OF events FOR VALUES FROM (0) TO (50);
    CREATE TABLE late (b int, a int, day int); ALTER TABLE events ATTACH PARTITION late DEFAULT;
    INSERT INTO events SELECT n % 100, n % 7, n % 7 FROM generate_series(1, 7000) n; ANALYZE;";

fn analysed(server: &Postgres, settings: &str, sql: &str) -> Value {
    let text = server.run(&format!("{settings}; EXPLAIN (ANALYZE, TIMING OFF, FORMAT JSON) {sql}"));
    serde_json::from_str::<Value>(&text).unwrap()[0]["Plan"].take()
}

fn q_error(node: &Value) -> f64 {
    let [planned, actual] =
        ["Plan Rows", "Actual Rows"].map(|it| node[it].as_f64().unwrap().max(1.0));
    (planned / actual).max(actual / planned)
}

#[test]
fn joins_of_every_kind_and_size_are_corrected() {
    let (server, _daemon) = start(CLUB, &[]);
    server.run("CREATE OPERATOR <<>> (FUNCTION = int4ne, LEFTARG = int, RIGHTARG = int, JOIN = neqjoinsel)");
    let many: String = (0..13).map(|n| format!(", members m{n}")).collect();
    let keys: String = (0..13).map(|n| format!(" AND m{n}.id = v.member")).collect();
    for from in [
        "members m LEFT JOIN visits v ON m.id = v.member WHERE m.a AND m.b".to_owned(),
        format!("members m LEFT JOIN members n ON n.id = m.town, visits v WHERE {REGULARS}"),
        format!("visits v LEFT JOIN members m ON {REGULARS} WHERE m.id IS NULL"),
        format!("visits v WHERE NOT EXISTS (SELECT FROM members m WHERE {REGULARS})"),
        "visits v WHERE EXISTS (SELECT FROM members m WHERE m.id = v.member AND id <= 20 AND a AND b)".to_owned(),
        // histune is not told of a user's operator.
        format!("visits v, members m WHERE {REGULARS} AND m.id <= 20 AND v.day <<>> m.town"),
        // The genetic search orders these.
        format!("visits v, members m{many} WHERE {REGULARS} AND m.id <= 20 {keys}"),
        format!("visits v, members m WHERE {REGULARS} AND m.id <= 20 AND now() > '2000-01-01'"),
    ] {
        let errors = planning::errors(&server, "", &format!("SELECT 1 FROM {from}"));
        assert!(errors[1] < 1.15 && errors[0] > 3.0, "{from}: {errors:?}");
    }
}

#[test]
fn groups_and_subqueries_are_corrected() {
    let (server, _daemon) = start(CLUB, &[]);
    let regulars = "SELECT id FROM members WHERE a AND b AND id <= 20";
    let busy = "SELECT member, count(*) AS n FROM visits GROUP BY 1";
    for sql in [
        "SELECT town, area FROM members GROUP BY 1, 2".to_owned(),
        "SELECT DISTINCT town, area FROM members".to_owned(),
        "SELECT town, area FROM members GROUP BY ROLLUP (town, area)".to_owned(),
        format!("{busy} HAVING count(*) > 100"),
        format!("WITH busy AS MATERIALIZED ({busy}) SELECT * FROM busy WHERE n > 100"),
        format!("WITH m AS MATERIALIZED ({regulars}) SELECT * FROM m JOIN visits v ON v.member = m.id"),
        format!("SELECT * FROM ({regulars} OFFSET 0) m JOIN visits v ON v.member = m.id"),
        "WITH m AS MATERIALIZED (TABLE members) SELECT (SELECT 1) FROM m WHERE town = 3 AND area = 3".to_owned(),
        "SELECT * FROM (TABLE members UNION ALL TABLE members) m WHERE town = 3 AND area = 3".to_owned(),
    ] {
        let errors = planning::errors(&server, "", &sql);
        assert!(errors[1] < 1.15 && errors[0] > 3.0, "{sql}: {errors:?}");
    }
}

#[test]
fn a_subquery_that_is_made_unique_has_its_true_rows() {
    let (server, _daemon) = start(CLUB, &[]);
    let sql = "WITH v AS MATERIALIZED (SELECT member, day, count(*) FROM visits GROUP BY 1, 2)
        SELECT * FROM members WHERE id IN (SELECT member FROM v)";
    let error = |mode| {
        let forced = "SET enable_hashjoin = off; SET enable_mergejoin = off";
        let plan = analysed(&server, &format!("{forced}; SET histune.mode = {mode}"), sql);
        let mut sides = plan["Plans"].as_array().unwrap().iter();
        q_error(sides.find(|it| it["Parent Relationship"] == "Outer").unwrap())
    };
    assert!(
        error("estimate") < 1.15 && error("off") > 10.0,
        "{} {}",
        error("estimate"),
        error("off")
    );
}

#[test]
fn a_subquerys_values_do_not_mislead_a_join_that_is_left_to_postgresql() {
    let (server, _daemon) = start(CLUB, &[]);
    server.run(
        "CREATE TABLE stranger AS SELECT generate_series(1, 3000) AS id;
         INSERT INTO visits SELECT n, n, 0 FROM generate_series(28001, 30000) n; ANALYZE",
    );
    for sql in [
        "WITH v AS MATERIALIZED (SELECT member FROM visits WHERE id > 28000)
         SELECT * FROM visits WHERE member IN (TABLE v)",
        "WITH m AS MATERIALIZED (SELECT id, town FROM members WHERE id < 500)
         SELECT * FROM stranger LEFT JOIN m USING (id) WHERE town IS NULL",
    ] {
        planning::assert_no_worse(&server, "", sql);
    }
}

#[test]
fn a_part_of_a_plan_is_not_taken_for_the_whole() {
    let script = "CREATE TABLE p (k int, a int, b int) PARTITION BY LIST (k);
        CREATE TABLE p0 PARTITION OF p FOR VALUES IN (0); CREATE TABLE p1 PARTITION OF p DEFAULT;
        INSERT INTO p SELECT n % 2, n % 100, n % 100 FROM generate_series(1, 40000) n; ANALYZE;
        CREATE FUNCTION f(int) RETURNS bool LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS 'BEGIN RETURN $1 < 90; END'";
    let (server, _daemon) = start(script, &[]);
    let first_partition = |mode| {
        let settings =
            format!("SET histune.mode = {mode}; SET enable_partitionwise_aggregate = on");
        plan(&server, &settings, "SELECT count(*) FROM p GROUP BY k, a, b")["Plans"][0]["Plan Rows"]
            .take()
    };
    assert_eq!(first_partition("estimate"), first_partition("off"));

    let (on, sql) = ("SET histune.mode = 'on'", "SELECT count(*) FROM p WHERE f(a)");
    server.run(&format!("{on}; {} SET enable_parallel_append = off; {sql}", crate::PARALLEL));
    let serial = plan(&server, &format!("{on}; SET max_parallel_workers_per_gather = 0"), sql);
    assert_eq!(serial["Plans"][0]["Plan Rows"], 36_000);
}

#[test]
fn a_join_of_partition_with_partition_is_corrected() {
    let (server, _daemon) = start(EVENTS, &[]);
    let sql = "SELECT 1 FROM events e JOIN events f ON e.day = f.day AND e.a = f.a AND e.b = f.b";
    let apart = "SET enable_partitionwise_join = on";
    assert_eq!(
        plan(&server, &format!("{apart}; SET histune.mode = estimate"), sql)["Node Type"],
        "Append"
    );
    assert_better(&server, apart, sql);
}

#[test]
fn a_scan_for_each_outer_row_has_its_true_rows_and_cost() {
    let (server, _daemon) = start(CLUB, &[]);
    let sql = format!("SELECT day FROM members m, visits v WHERE {REGULARS}");
    let forced = "SET enable_hashjoin = off; SET enable_mergejoin = off; SET enable_memoize = off; SET enable_material = off";
    let inner = |mode| {
        analysed(&server, &format!("{forced}; SET histune.mode = {mode}"), &sql)["Plans"][1].take()
    };
    let (stock, ours) = (inner("off"), inner("estimate"));
    assert!(q_error(&ours) < 1.15 && q_error(&stock) > 10.0, "{stock} {ours}");
    assert!(ours["Total Cost"].as_f64() > stock["Total Cost"].as_f64().map(|cost| 10.0 * cost));
}

#[test]
fn rows_that_lie_together_are_cheaper_to_search_for() {
    // Either column has 40 rows of each value, and neither goes with the table's order.
    let lines = "
        CREATE TABLE lines AS SELECT n / 40 * 397 % 1000 AS sale, n * 397 % 1000 AS item FROM generate_series(0, 39999) n;
        CREATE INDEX ON lines (sale); CREATE INDEX ON lines (item);
        CREATE TABLE wanted AS SELECT generate_series(1, 5) AS id; ANALYZE";
    let (server, _daemon) = start(lines, &[]);
    let ratio = |mode| {
        let settings = format!(
            "SET enable_hashjoin = off; SET enable_mergejoin = off; SET histune.mode = {mode}"
        );
        let [together, apart] = ["sale", "item"].map(|column| {
            let sql = format!("SELECT * FROM wanted JOIN lines ON {column} = id");
            plan(&server, &settings, &sql)["Total Cost"].as_f64().unwrap()
        });
        apart / together
    };
    assert!(
        ratio("off") < 1.2 && ratio("estimate") > 5.0,
        "{} {}",
        ratio("off"),
        ratio("estimate")
    );
}

#[test]
fn an_index_is_chosen_by_the_rows_that_it_finds() {
    let pairs = "
        CREATE TABLE pairs AS SELECT n AS id, n % 10 AS a, n % 10 AS b, n % 10 AS c, md5(n::text) AS hash
            FROM generate_series(1, 20000) n ORDER BY hash;
        CREATE INDEX ON pairs (a, b, c); ANALYZE";
    let (server, _daemon) = start(pairs, &[]);
    let scan = |mode, condition| {
        let settings = format!("SET enable_bitmapscan = off; SET histune.mode = {mode}");
        plan(&server, &settings, &format!("SELECT * FROM pairs WHERE {condition}"))["Node Type"]
            .take()
    };
    let many = "a = 1 AND b = 1 AND c = 1 AND id % 100 = 1";
    assert_eq!([scan("off", many), scan("estimate", many)], ["Index Scan", "Seq Scan"]);
    let none = "a > 2 AND a < 8 AND b > 8";
    assert_eq!([scan("off", none), scan("estimate", none)], ["Seq Scan", "Index Scan"]);
}

#[test]
fn the_last_runs_counts_serve_where_histune_cannot_read_the_query() {
    let (server, _daemon) = start(SHOP, &[]);
    server.run(
        "CREATE TABLE stranger AS SELECT n AS id FROM generate_series(1, 3000) n; ANALYZE stranger;
         CREATE FUNCTION third(int) RETURNS int LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS 'BEGIN RETURN $1 % 3; END'",
    );
    let sql = |rest| {
        format!(
            "SELECT * FROM stranger a JOIN stranger b ON third(a.id) + a.id = b.id WHERE third(a.id) = {rest}"
        )
    };
    for (settings, rest) in
        [("SET histune.mode = on".to_owned(), 0), (format!("{PARALLEL} SET histune.mode = on"), 1)]
    {
        let runs = [0, 1].map(|_| q_error(&analysed(&server, &settings, &sql(rest))));
        assert!(runs[0] > 10.0 && runs[1] < 1.05, "{runs:?}");
    }
    let rows = |settings| plan(&server, settings, &sql(0))["Plan Rows"].take();
    server.run("CREATE ROLE ann; GRANT SELECT ON stranger TO ann");
    assert_eq!(rows("SET ROLE ann; SET histune.mode = on"), rows("SET histune.mode = off"));
    server.run("INSERT INTO stranger SELECT generate_series(1, 9000)");
    assert_eq!(rows("SET histune.mode = on"), rows("SET histune.mode = off"));
}

#[test]
fn partitions_groups_named_subqueries_and_cancelled_runs_teach() {
    let (server, daemon) = start(&format!("{SHOP} {EVENTS}"), &["--blind"]);
    let learnt =
        |sql: &str| daemon.run(&["estimate", sql]).split(' ').next().unwrap().replace(',', "");
    let named = "WITH c AS MATERIALIZED (SELECT * FROM customers WHERE id < 4000)";
    for (sql, rows) in [
        ("SELECT * FROM events WHERE a = 1 AND b = 1".to_owned(), "1000"),
        ("SELECT * FROM events WHERE a = 2 AND b = 2 AND day >= 50".to_owned(), "500"),
        (
            "SELECT * FROM events e JOIN customers c ON c.id = e.day WHERE a = b AND zone = 1"
                .to_owned(),
            "140",
        ),
        ("SELECT country, zone FROM customers GROUP BY 1, 2".to_owned(), "50"),
        (format!("{named} SELECT * FROM c WHERE country = 3 AND zone = 3"), "80"),
    ] {
        assert_ne!(learnt(&sql), rows);
        server.run(&format!("SET histune.mode = learn; {sql}"));
        eventually(|| learnt(&sql) == rows);
    }

    // A partition that is read by its own name says nothing of its table.
    let before = planning::reports(&daemon, "events");
    let slow = "SELECT id FROM orders WHERE id % 2 = id % 4 AND id % 8 = id % 4";
    let said = server.complaints(&format!(
        "SET histune.mode = learn; SELECT * FROM early WHERE a = 3; SET statement_timeout = '1s';
         EXPLAIN ANALYZE SELECT pg_sleep(CASE WHEN id > 20000 THEN 9 END) FROM ({slow} OFFSET 0) q"
    ));
    assert!(said.contains("canceling statement due to statement timeout"), "{said}");
    eventually(|| learnt(slow).parse::<f64>().unwrap() >= 5000.0);
    assert_eq!(planning::reports(&daemon, "events"), before);
}

#[test]
fn explain_says_whose_each_estimate_is_in_every_format() {
    let (server, _daemon) =
        start(&format!("{SHOP} CREATE TABLE stranger AS SELECT 1 AS id;"), &["customers"]);
    let sql = format!(
        "SELECT * FROM customers c WHERE {CORRELATED} AND id <> (SELECT max(id) FROM stranger)"
    );
    let settings = "SET histune.explain = on; SET histune.mode = estimate";
    let explain = |options| {
        server.run(&format!("{settings}; PREPARE q AS {sql}; EXPLAIN ({options}) EXECUTE q"))
    };
    let text = explain("ANALYZE");
    let marked: Vec<_> = text.lines().filter(|line| line.ends_with(" [histune]")).collect();
    assert!(matches!(marked[..], [only] if only.starts_with("Seq Scan on customers")), "{text}");
    assert_eq!(plan(&server, settings, &sql)["Rows From"], "histune");
    assert_eq!(explain("FORMAT YAML").matches("\n    Rows From: \"histune\"\n").count(), 1);
    assert_eq!(explain("FORMAT XML").matches("<Rows-From>histune</Rows-From>").count(), 1);
    assert!(
        !server.run(&format!("SET histune.mode = estimate; EXPLAIN {sql}")).contains("histune")
    );

    let auto =
        format!("SET histune.explain = on; SET histune.mode = auto; EXPLAIN {}", planning::gains());
    assert!(
        server
            .run(&auto)
            .ends_with("Histune Plan: stock\nHistune Verdict: none, since it has not been slow\n")
    );
    assert_better(&server, "SET histune.explain = on", &sql);
}
