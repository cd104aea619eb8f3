//! Times one estimate of each kind of expression, beside a plain filter, on a sample of the default size.
//!
//! Nothing is kept from one estimate to the next, so each takes as long as the first. Beside its rows stand those
//! of an estimator that holds the table whole, and so finds every rare match.

use std::hint::black_box;
use std::time::Instant;

use histune::{Column, ColumnType, Estimator, Query, Settings, Value};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

/// The same as the program's.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const ROWS: i64 = 100_000;
const CONDITIONS: [&str; 20] = [
    "id < 50000 AND price > 20",
    "at > now() - interval '1 day'",
    "date_trunc('month', at) = '2024-03-01'",
    "price * 1.2 > 100",
    "(shop, id) > (98, 500)",
    "id % 7 = 3",
    "extract(dow FROM at) = 1",
    "extract(month FROM at) = 3",
    "lower(email) = 'user7@example.org'",
    "substr(email, 5, 1) = '7'",
    "email LIKE '%77%'",
    "id + shop > 50000",
    "price * shop > 2000",
    "CASE WHEN shop < 9 THEN price ELSE 0 END > 50",
    "'t7' = ANY (tags)",
    "body ->> 'kind' = 'sale'",
    "body @> '{\"kind\": \"sale\"}'",
    "email ~ '7[0-9]*@'",
    "body ->> 'ref' = 'r7'",
    "email ~ 'r777+@'",
];

fn main() -> histune::Result<()> {
    use ColumnType::{Float, Int, Text, Timestamp};
    let columns = [
        ("id", Int),
        ("shop", Int),
        ("price", Float),
        ("at", Timestamp),
        ("email", Text),
        ("tags", Text),
        ("body", Text),
    ];
    let (mut estimator, mut rng) = (Estimator::default(), Pcg64Mcg::seed_from_u64(1));
    // Nearly every value is different, which is the most work.
    let row = |id: i64| {
        let text = |text: String| Value::Text(text.into());
        let kind = ["sale", "refund", "gift"][rng.random_range(0..3)];
        vec![
            Value::Int(id),
            Value::Int(rng.random_range(0..100)),
            Value::Float(f64::from(rng.random_range(0..100_000)) / 100.0),
            Value::Timestamp(1_704_067_200_000_000 + id * 300_000_000),
            text(format!("User{id}@example.org")),
            text(format!(
                "{{t{},t{},t{}}}",
                rng.random_range(0..20),
                rng.random_range(0..50),
                rng.random_range(0..200)
            )),
            text(format!(r#"{{"ref": "r{id}", "kind": "{kind}", "items": {}}}"#, id % 9)),
        ]
    };
    let (rows, mut whole) = (Vec::from_iter((0..ROWS).map(row)), Settings::default());
    (whole.sample_rows, whole.memory_budget_mib) = (rows.len(), 256);
    let mut oracle = Estimator::new(whole)?;
    for each in [&mut estimator, &mut oracle] {
        each.load("t", columns.map(|(name, kind)| Column::new(name, kind)).into(), rows.clone())?;
    }

    let mut queries = Vec::new();
    for condition in CONDITIONS {
        queries.push((format!("SELECT * FROM t WHERE {condition}").parse::<Query>()?, Vec::new()));
    }
    for _ in 0..31 {
        for (query, times) in &mut queries {
            let began = Instant::now();
            black_box(estimator.estimate(query)?);
            times.push(began.elapsed().as_secs_f64() * 1e3);
        }
    }
    queries.iter_mut().for_each(|(_, times)| times.sort_by(f64::total_cmp));
    println!("| condition | ms | times the first | rows | held whole |\n|---|--:|--:|--:|--:|");
    for (condition, (query, times)) in CONDITIONS.iter().zip(&queries) {
        let (median, plain) = (times[15], queries[0].1[15]);
        let (rows, whole) = (estimator.estimate(query)?.rows, oracle.estimate(query)?.rows);
        println!(
            "| `{condition}` | {median:.2} | {:.0} | {rows:.0} | {whole:.0} |",
            median / plain
        );
    }
    Ok(())
}
