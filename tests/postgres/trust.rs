//! For each kind of count that cannot be trusted, a plan that the server ran teaches nothing false.

use histune::postgres::{Caller, Plan, PlanReports, PlanTable, Skip, table_name};
use histune::proto::query::Form;

use crate::server::{Postgres, version};
use crate::{AUTO_EXPLAIN, LOGGED, PARALLEL, SHOP};

const HASH: &str = "SET enable_nestloop = off; SET enable_mergejoin = off;";
const MERGE: &str = "SET enable_nestloop = off; SET enable_hashjoin = off;";
const LOOP: &str = "SET enable_hashjoin = off; SET enable_mergejoin = off;";
const NO_INDEX: &str =
    "SET enable_indexscan = off; SET enable_bitmapscan = off; SET enable_indexonlyscan = off;";

/// The last plan that a script logs, and what it teaches.
fn reports_of(server: &Postgres, script: &str) -> (String, PlanReports) {
    let log = server.path("server.log");
    let before = std::fs::metadata(&log).unwrap().len() as usize;
    server.run(&format!("{LOGGED} {script}"));
    let log = std::fs::read_to_string(log).unwrap();
    let logged = log[before..].split("ms  plan:").nth(1).expect(script);
    let (json, rest) = logged.split_at(logged.find("\n\t}\n").unwrap() + 3);
    let plan = Plan::parse(json).unwrap();
    let table = |path: (String, String)| {
        let (name, partial_indexes) = (table_name(&path.0, &path.1), vec!["unpaid".to_owned()]);
        (path, Ok(PlanTable { name, partial_indexes, ..PlanTable::default() }))
    };
    let caller = if rest.contains("CONTEXT") { Caller::Function } else { Caller::Client };
    (
        json.to_owned(),
        plan.reports(
            plan.reading(caller),
            &plan.tables().map(table).collect(),
            &Default::default(),
        ),
    )
}

/// Checks every report against COUNT(*), and then what became of the plan's scans and joins.
#[track_caller]
fn check(
    server: &Postgres,
    script: &str,
    shown: &str,
    [exact, bounds]: [usize; 2],
    skipped: &[Skip],
) {
    let (json, found) = reports_of(server, script);
    assert!(json.contains(shown), "no {shown} in the plan of {script}: {json}");
    for report in &found.reports {
        let Some(Form::Sql(sql)) = &report.query.as_ref().unwrap().form else { panic!() };
        let truth: f64 =
            server.run(&format!("SELECT count(*) FROM ({sql}) q")).trim().parse().unwrap();
        // Each of three processes may round by half a row.
        let rounding = if json.contains("Gather") { 1.5 } else { 0.0 };
        let sound = if report.stopped_early {
            report.rows <= truth
        } else {
            (report.rows - truth).abs() <= rounding
        };
        assert!(sound, "{report:?} has {truth} rows, in {json}");
    }
    let stopped = found.reports.iter().filter(|report| report.stopped_early).count();
    assert_eq!(
        ([found.reports.len() - stopped, stopped], &found.skipped[..]),
        ([exact, bounds], skipped),
        "{script}: {json}"
    );
}

#[test]
fn no_plan_teaches_a_false_count() {
    let server = Postgres::start(AUTO_EXPLAIN);
    server.run(SHOP);
    let check = |script: &str, shown, counts, skipped: &[Skip]| {
        check(&server, script, shown, counts, skipped)
    };
    let join = "FROM orders o JOIN customers c ON c.id = o.customer";

    check("SELECT * FROM orders WHERE id < 90 AND price > 2.5", "Index Cond", [1, 0], &[]);
    check("SELECT * FROM orders WHERE customer < 40 OR id < 9", "Recheck Cond", [1, 0], &[]);
    check("SELECT * FROM orders WHERE state = 'new' AND price = 3", "unpaid", [1, 0], &[]);
    check(
        "SET enable_bitmapscan = off; SELECT * FROM orders WHERE state = 'new' AND price = 3",
        "unpaid",
        [0, 1],
        &[],
    );

    check("SELECT * FROM orders WHERE price > 5 LIMIT 7", "Limit", [0, 1], &[]);
    check("SELECT * FROM orders WHERE price > 5 ORDER BY placed LIMIT 7", "Sort", [1, 0], &[]);
    check("SELECT price FROM orders GROUP BY price LIMIT 7", "Hashed", [1, 1], &[]);
    check(
        "SELECT * FROM (SELECT row_number() OVER (ORDER BY id) n FROM orders) q WHERE n < 5",
        "Run Condition",
        [0, 1],
        &[],
    );

    let cursor = |kind| {
        format!("BEGIN; DECLARE c {kind} CURSOR FOR SELECT * FROM customers WHERE zone = 3;")
    };
    check(&(cursor("NO SCROLL") + "FETCH 5 c; COMMIT"), "DECLARE", [0, 1], &[]);
    check(
        &(cursor("") + "FETCH ALL c; FETCH BACKWARD ALL c; COMMIT"),
        "DECLARE",
        [0, 0],
        &[Skip::Reread],
    );
    check(
        "DO $$ DECLARE n int; BEGIN SELECT id INTO n FROM customers WHERE zone = 3; END $$",
        "zone",
        [0, 1],
        &[],
    );

    check(&format!("{HASH} SELECT * {join} WHERE c.zone = 3"), "Hash Join", [3, 0], &[]);
    check(&format!("{HASH} SELECT * {join} WHERE c.zone = 77"), "Hash Join", [2, 1], &[]);
    check(&format!("{HASH} SELECT * {join} WHERE c.zone = 3 LIMIT 5"), "Hash Join", [1, 2], &[]);

    let twins = "SELECT count(*) FROM orders a JOIN orders b USING (customer)";
    check(
        &format!("{MERGE} SET enable_material = off; SET enable_sort = off; {twins}"),
        "Merge Join",
        [1, 1],
        &[Skip::Reread],
    );
    check(&format!("{MERGE} {NO_INDEX} {twins} WHERE a.id < 99"), "Sort", [3, 0], &[]);

    let matched = "EXISTS (SELECT FROM orders o WHERE o.price > c.zone)";
    check(
        &format!("{LOOP} SELECT * FROM customers c WHERE id < 9 AND {matched}"),
        "Semi",
        [2, 1],
        &[],
    );
    check(
        &format!("{LOOP} SELECT * FROM customers c WHERE id < 9 AND NOT {matched}"),
        "Anti",
        [2, 1],
        &[],
    );
    let one = format!(
        "{LOOP} {NO_INDEX} SET enable_material = off; SELECT * FROM orders o LEFT JOIN customers c ON c.id = o.customer WHERE o.id < 3"
    );
    check(&one, "\"Inner Unique\": true", [2, 1], &[]);
    check(
        &format!("{LOOP} SELECT * {join} WHERE c.zone = 3"),
        "Nested Loop",
        [2, 0],
        &[Skip::Parameterised],
    );
    check(
        &format!("{LOOP} SELECT * {join} WHERE c.zone = 77"),
        "\"Actual Loops\": 0",
        [2, 0],
        &[Skip::NeverRun],
    );

    let constants = "(SELECT 1 AS n UNION ALL SELECT 4500) v";
    check(
        &format!("{LOOP} SELECT * FROM {constants} JOIN orders ON customer = n"),
        "= (1))",
        [0, 0],
        &[Skip::Parameterised, Skip::Inexpressible],
    );

    let buyers = "FROM customers c LEFT JOIN (SELECT *, 1 AS one FROM orders WHERE price < 9) o ON o.customer = c.id";
    check(&format!("{HASH} SELECT c.id {buyers} WHERE o.id IS NULL"), "Hash Join", [3, 0], &[]);
    check(
        &format!("{HASH} SELECT c.id {buyers} WHERE o.one IS NULL"),
        "Hash Join",
        [2, 0],
        &[Skip::Inexpressible],
    );

    check(&format!("{PARALLEL} SELECT * FROM orders WHERE price = 3"), "Gather", [1, 0], &[]);
    check(
        &format!("{PARALLEL} SELECT count(*) FROM orders WHERE price = 3"),
        "Gather",
        [0, 1],
        &[],
    );
    check(&format!("{PARALLEL} {HASH} SELECT count(*) {join}"), "Gather", [3, 0], &[]);
    check(
        &format!("{PARALLEL} {HASH} SET enable_parallel_hash = off; SELECT count(*) {join}"),
        "Gather",
        [3, 0],
        &[],
    );

    let generic = "SET plan_cache_mode = force_generic_plan; PREPARE p(int) AS SELECT * FROM customers WHERE zone = $1; EXECUTE p(3)";
    if version() < 16 {
        check(generic, "$1", [0, 0], &[Skip::Placeholder]);
    } else {
        check(generic, "Query Parameters", [1, 0], &[]);
        let listed = "SET plan_cache_mode = force_generic_plan; PREPARE p(text, int[]) AS
            SELECT * FROM customers WHERE city <> $1 AND zone = ANY ($2); EXECUTE p('it''s, $2 = 3', '{3,4}')";
        check(listed, "Query Parameters", [1, 0], &[]);
        let cut = format!("SET auto_explain.log_parameter_max_length = 4; {listed}");
        check(&cut, "...", [0, 0], &[Skip::Placeholder]);
    }

    // The later versions hash the smaller side of these, and read both sides of a set operation.
    let bought = "EXISTS (SELECT FROM orders o WHERE o.customer + 0 = c.id)";
    let few = format!(
        "{HASH} SET enable_hashagg = off; SET enable_sort = off; SELECT * FROM customers c WHERE zone = 3 AND"
    );
    check(
        &format!("{few} NOT {bought}"),
        if version() < 16 { "Anti" } else { "Right Anti" },
        [3, 0],
        &[],
    );
    check(
        &format!("{few} {bought}"),
        if version() < 18 { "Semi" } else { "Right Semi" },
        [3, 0],
        &[],
    );
    check(
        "SET enable_hashagg = off; SELECT id FROM customers WHERE id < 9 EXCEPT SELECT id FROM orders WHERE id > 5",
        "SetOp",
        if version() < 18 { [2, 0] } else { [1, 1] },
        &[],
    );
    check(
        "SELECT * FROM customers WHERE id < 9 AND (zone = 1 OR EXISTS (SELECT FROM orders WHERE price > 5))",
        "InitPlan",
        [0, 1],
        &[Skip::Placeholder],
    );
    check(
        "UPDATE customers SET zone = 99 WHERE zone = 49",
        "ModifyTable",
        [0, 0],
        &[Skip::Modified],
    );
}
