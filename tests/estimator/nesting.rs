//! No way of nesting or repeating makes a short query take unbounded work, or overflow the stack.

use histune::{Column, ColumnType, Estimator, Query, Value};

/// The rows of a query, or its error.
fn answer(sql: &str) -> Result<f64, String> {
    let mut estimator = Estimator::default();
    let rows = (0..100).map(|n| vec![Value::Int(n)]);
    estimator.load("t", vec![Column::new("x", ColumnType::Int)], rows).unwrap();
    let estimate = sql.parse::<Query>().and_then(|query| estimator.estimate(&query));
    estimate.map(|it| it.rows).map_err(|error| error.to_string())
}

/// A chain of names, in each of whose definitions `@` is the one before.
fn chain(definition: &str, length: usize) -> String {
    let later = (1..=length)
        .map(|at| format!(", w{at} AS ({})", definition.replace('@', &format!("w{}", at - 1))));
    format!("WITH w0 AS (SELECT x FROM t){} SELECT * FROM w{length}", String::from_iter(later))
}

fn nested(form: &str, core: &str, depth: usize) -> String {
    (0..depth).fold(core.to_owned(), |inner, _| form.replace('@', &inner))
}

#[test]
fn a_named_subquery_that_is_used_again_is_estimated_once() {
    assert_eq!(
        answer(&chain("SELECT x FROM @ UNION ALL SELECT x FROM @", 20)),
        Ok(100.0 * 2_f64.powi(20))
    );
    assert_eq!(answer(&chain("SELECT x + 1 AS x FROM @", 60)), Ok(100.0));
    assert_eq!(answer(&chain("SELECT x FROM @ WHERE x IN (SELECT x FROM @)", 18)), Ok(100.0));
    let filtered =
        format!("{} WHERE x < 50", chain("SELECT x FROM @ UNION ALL SELECT x FROM @", 25));
    assert!(answer(&filtered).is_ok_and(|rows| rows > 0.0));
}

#[test]
fn a_query_that_doubles_at_each_level_meets_a_limit() {
    let doubling = [
        chain("SELECT a.x FROM @ a JOIN @ b USING (x)", 30),
        chain("SELECT x FROM @", 500),
        chain("SELECT x FROM t", 5000),
        nested(
            "WITH RECURSIVE r AS ((@) UNION SELECT x FROM r) SELECT x FROM r",
            "SELECT x FROM t",
            20,
        ),
        format!("SELECT 1 FROM t GROUP BY CUBE ({})", ["x"; 40].join(", ")),
        format!("SELECT DISTINCT ON ({0}) coalesce({0}) FROM t", ["1"; 2000].join(",")),
        format!(
            "SELECT 1 FROM t GROUP BY CUBE ({}), {}",
            ["x"; 12].join(","),
            ["x"; 400].join(",")
        ),
        format!(
            "SELECT {} FROM t WINDOW w AS (ORDER BY '{}')",
            ["rank() OVER w"; 300].join(","),
            "x".repeat(80_000)
        ),
    ];
    for sql in doubling {
        assert!(
            answer(&sql).is_err_and(|error| error.contains("past the limit")),
            "{sql:.200}: {:?}",
            answer(&sql)
        );
    }
}

#[test]
fn an_operand_that_is_written_out_twice_does_not_double_when_nested() {
    let conditions = [
        nested("((@, x) > (true, 1))", "x > 5", 30),
        nested("CASE @ WHEN true THEN true WHEN false THEN false END", "x > 5", 30),
        format!("{} <> ''", nested("replace(@, 'a', 'aaaaaaaa')", "('a' || x)", 30)),
    ];
    for condition in conditions {
        let rows = answer(&format!("SELECT * FROM t WHERE {condition}"));
        assert!(rows.as_ref().is_ok_and(|rows| (0.0..=100.0).contains(rows)), "{rows:?}");
    }
    let doubled = chain("SELECT x + x AS x FROM @", 50) + " WHERE x > 0";
    assert!(answer(&doubled).is_ok());
}
