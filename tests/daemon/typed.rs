//! Expressions in a typed query mean what they do in SQL.

use histune::Value;
use histune::proto::expression::{Call, Column, Kind, Operation};
use histune::proto::relation::{self, Filter, Scan};
use histune::proto::{Expression, Operator, Query, Relation};

use crate::harness::Daemon;

fn column(name: &str) -> Expression {
    Expression { kind: Some(Kind::Column(Column { name: name.into(), ..Default::default() })) }
}

fn literal(value: Value) -> Expression {
    Expression { kind: Some(Kind::Literal(value.into())) }
}

fn call<const N: usize>(function: &str, arguments: [Expression; N]) -> Expression {
    Expression {
        kind: Some(Kind::Call(Call { function: function.into(), arguments: arguments.into() })),
    }
}

fn apply(left: Expression, operator: Operator, right: Expression) -> Expression {
    Expression {
        kind: Some(Kind::Operation(Operation {
            operator: operator.into(),
            operands: vec![left, right],
        })),
    }
}

#[tokio::test]
async fn calls_casts_rows_and_the_clock_are_looked_into() {
    let daemon = Daemon::start();
    let row = |n| format!("{n},2025-01-01 {:02}:00:00,\"{{\"\"k\"\": {}}}\"\n", n % 24, n % 4);
    daemon.write("t.csv", format!("n,at,body\n{}", String::from_iter((0..240).map(row))));
    daemon.run(&["load", "t", "t.csv"]);
    let (text, int) = (|text: &str| literal(Value::Text(text.into())), |n| literal(Value::Int(n)));
    let recently =
        apply(call("now", []), Operator::Subtract, call("::interval", [text("3 hours")]));
    let cases = [
        (apply(call("->>", [column("body"), text("k")]), Operator::Equal, text("1")), 60.0),
        (apply(column("at"), Operator::Greater, recently), 20.0),
        (apply(call("extract", [text("hour"), column("at")]), Operator::Less, int(2)), 20.0),
        (apply(column("at"), Operator::GreaterOrEqual, call("current_date", [])), 10.0),
        (
            apply(
                call("row", [column("n"), column("n")]),
                Operator::Less,
                call("row", [int(9), int(10)]),
            ),
            10.0,
        ),
        (call("=any", [column("n"), call("array", [int(1), int(2)])]), 2.0),
        (
            call("case", [apply(column("n"), Operator::Less, int(7)), literal(Value::Bool(true))]),
            7.0,
        ),
    ];
    let client = daemon.client().await;
    for (condition, rows) in cases {
        let scan = Relation {
            kind: Some(relation::Kind::Scan(Scan { table: "t".into(), ..Default::default() })),
        };
        let filter = Filter { input: Some(scan.into()), condition: Some(condition) };
        let query = Query::from(Relation { kind: Some(relation::Kind::Filter(filter.into())) });
        // Midnight in UTC at the end of that day, which is 01:00 in Berlin.
        let query =
            Query { now: Some(1_735_776_000_000_000), time_zone: "Europe/Berlin".into(), ..query };
        assert_eq!(client.estimate(query.clone()).await.unwrap().rows.round(), rows, "{query:?}");
    }
    let lost = Query { time_zone: "Mars/Olympus".into(), .."SELECT * FROM t".into() };
    assert!(
        client
            .estimate(lost)
            .await
            .unwrap_err()
            .to_string()
            .contains("no time zone \"Mars/Olympus\"")
    );
}

#[test]
fn a_long_document_keeps_its_short_fields_and_the_rest_is_not_claimed() {
    let daemon = Daemon::start();
    let row = |n| {
        format!(
            "\"{{\"\"k\"\": {}, \"\"text\"\": \"\"{}\"\"}}\"\n",
            n % 2,
            "x".repeat(if n < 4 { 70_000 } else { 1 })
        )
    };
    daemon.write("t.csv", format!("body\n{}", String::from_iter((0..20).map(row))));
    daemon.run(&["load", "t", "t.csv"]);
    let range = |condition: &str| {
        let answer = daemon.json(&["estimate", &format!("SELECT * FROM t WHERE {condition}")]);
        ["likely_low", "likely_high"].map(|end| answer[end].as_f64().unwrap())
    };
    assert_eq!(range("body ->> 'k' = '1'"), [10.0; 2]);
    let [low, high] = range("body ->> 'text' = 'x'");
    assert!(low <= 16.0 && 16.0 < high, "{low} to {high}");
}
