//! Corners of SQL on small tables, each beside the count that PostgreSQL gives.

use histune::{Column, ColumnType, Estimate, Estimator, Value};

/// `t` has 1,000 rows, in ten groups `g`, and its `n` is NULL in every other. `u` has the ids 0 to 19, and `v` those
/// from 10 to 29. Each has a `parent`, which is its id halved.
fn tables() -> Estimator {
    let mut estimator = Estimator::default();
    let ints =
        |names: &[&str]| Vec::from_iter(names.iter().map(|it| Column::new(*it, ColumnType::Int)));
    let row = |id: i64| {
        let n = if id % 2 == 0 { Value::Int(id % 10) } else { Value::Null };
        let document = ["[1]", "[{\"a\": 1}]", "[\"1\"]", "{}"][id as usize % 4];
        vec![Value::Int(id), Value::Int(id % 10), n, Value::Int(2), Value::Text(document.into())]
    };
    let columns = [ints(&["id", "g", "n", "no"]), vec![Column::new("j", ColumnType::Text)]];
    estimator.load("t", columns.concat(), (0..1000).map(row)).unwrap();
    for (name, ids) in [("u", 0..20), ("v", 10..30)] {
        let rows = ids.map(|id| vec![Value::Int(id), Value::Int(id / 2)]);
        estimator.load(name, ints(&["id", "parent"]), rows).unwrap();
    }
    estimator
}

fn ask(estimator: &Estimator, sql: &str) -> Estimate {
    let estimate = sql.parse().and_then(|query| estimator.estimate(&query));
    estimate.unwrap_or_else(|error| panic!("{sql}: {error}"))
}

/// Each estimate must be within a factor of its count.
#[track_caller]
fn check(factor: f64, cases: &[(&str, u32)]) {
    let estimator = tables();
    let wrong = cases.iter().filter_map(|&(sql, count)| {
        let (rows, count) = (ask(&estimator, sql).rows.round(), f64::from(count));
        (rows > count * factor || rows < count / factor)
            .then(|| format!("{sql}: {rows}, not {count}"))
    });
    assert_eq!(Vec::from_iter(wrong), [""; 0]);
}

#[test]
fn a_filter_means_what_it_means_in_postgresql() {
    check(
        1.0,
        &[
            ("SELECT * FROM t WHERE n <> ALL ('{}')", 1000),
            ("SELECT * FROM t WHERE n = ANY ('{}')", 0),
            ("SELECT * FROM t WHERE j @> '[1]'", 250),
            ("SELECT * FROM t WHERE j @> '[{\"a\": 1}]'", 250),
            ("SELECT * FROM t WHERE coalesce(g, NULL::numeric) / 2 = 1.5", 100),
            ("SELECT * FROM t WHERE CASE WHEN g > 1 AND n > 1 THEN 1 END BETWEEN 1 AND 2", 400),
            (
                "SELECT * FROM t WHERE substring('abcd' FROM 1 FOR no + 1) = 'abc' FOR KEY SHARE",
                1000,
            ),
            ("SELECT * FROM t WHERE g * 1e-15 * 1e-15 > 0 AND g / 1e20 / 1e20 > 0", 900),
            ("SELECT * FROM t WHERE random() < 1", 1000),
        ],
    );
    assert!("SELECT * FROM t WHERE 1 + @ g - 5 = 2".parse::<histune::Query>().is_err());
}

#[test]
fn a_name_finds_what_it_finds_in_postgresql() {
    check(
        1.0,
        &[
            ("WITH U AS (SELECT 1) SELECT * FROM \"u\"", 1),
            ("WITH \"U\" AS (SELECT 1) SELECT * FROM U", 20),
            ("SELECT substring FROM (SELECT substring(j FROM 1 FOR 1) FROM t) s", 1000),
            ("SELECT k FROM (SELECT id, id AS k FROM u) s JOIN v USING (id)", 10),
        ],
    );
}

#[test]
fn nulls_of_outer_joins_and_of_lists_are_told_apart() {
    check(
        1.0,
        &[
            (
                "SELECT * FROM u LEFT JOIN v ON u.id = v.id
                 WHERE CASE WHEN v.id IS NULL THEN 0 ELSE 100 / coalesce(v.id, 0) END > 6",
                5,
            ),
            (
                "SELECT * FROM t LEFT JOIN (SELECT 1 AS one, u.id, v.id AS other FROM u FULL JOIN v ON false) s
                 ON t.id = 0 WHERE one = 1",
                40,
            ),
            ("SELECT * FROM u WHERE id NOT IN (SELECT NULL FROM v)", 0),
            ("SELECT * FROM u WHERE id NOT IN (SELECT nullif(id, 10) FROM v)", 0),
            (
                "SELECT u.* FROM u, (SELECT 1) a, (SELECT 1) b, (SELECT 1) c, (SELECT 1) d
                 WHERE EXISTS (SELECT FROM (SELECT * FROM t WHERE false) t FULL JOIN v ON t.id = v.id)",
                20,
            ),
        ],
    );
}

#[test]
fn a_filter_on_a_result_sees_the_values_that_it_has() {
    check(
        1.25,
        &[
            ("SELECT count(*) FROM t WHERE id < 0 HAVING count(*) = 0", 1),
            ("SELECT g FROM t GROUP BY g HAVING random() < 0.5", 5),
            (
                "SELECT u.id FROM u LEFT JOIN t ON g = u.id GROUP BY u.id HAVING count(t.id) = 100",
                10,
            ),
            ("SELECT * FROM t, generate_series(id, id + 99) s WHERE s > 500", 54_850),
            ("SELECT * FROM (SELECT id FROM t INTERSECT SELECT id FROM u) s WHERE id < 20", 20),
            (
                "SELECT u.id FROM u LEFT JOIN v ON v.parent = u.id GROUP BY 1 HAVING count(v.id) = 2",
                10,
            ),
            ("SELECT DISTINCT rank() OVER (ORDER BY g) FROM t", 10),
        ],
    );
    let estimator = tables();
    assert!(ask(&estimator, "SELECT coalesce(n, -5) FROM t INTERSECT SELECT -5").rows > 0.0);
    let largest = "SELECT count(*) FROM t GROUP BY g ORDER BY 1 DESC LIMIT 1";
    let groups = format!("SELECT g FROM t GROUP BY g HAVING count(*) >= ({largest})");
    assert!(ask(&estimator, &groups).rows >= 1.0);
}

#[test]
fn a_report_on_a_join_with_itself_says_nothing_of_its_mirror_image() {
    let mut estimator = tables();
    let exists = |on| format!("SELECT * FROM u a WHERE EXISTS (SELECT FROM u b WHERE {on})");
    estimator.feedback(&exists("b.parent = a.id").parse().unwrap(), 10.0).unwrap();
    assert_eq!(ask(&estimator, &exists("b.id = a.parent")).rows.round(), 20.0);
}

#[test]
fn a_lower_bound_lowers_no_term() {
    let mut estimator = tables();
    let query = |ids| format!("SELECT * FROM t WHERE f(g) AND id {ids}");
    for (ids, rows) in [("< 100", 2.0), (">= 100", 800.0)] {
        estimator.feedback(&query(ids).parse().unwrap(), rows).unwrap();
    }
    let before = ask(&estimator, &query(">= 500")).rows;
    estimator.feedback_stopped_early(&query("< 100").parse().unwrap(), 3.0).unwrap();
    assert!(ask(&estimator, &query(">= 500")).rows >= before);
}
