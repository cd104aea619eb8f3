//! The memory budget, against what the allocator really hands out.

use histune::{Basis, Column, ColumnType, Estimator, Method, Query, Settings, Value};

/// Checks the heap that the estimator from `make` holds against a budget, and against its own count.
fn assert_within(budget_mib: usize, make: impl FnOnce(&mut Estimator)) {
    let mut settings = Settings::default();
    settings.memory_budget_mib = budget_mib;
    let mut estimator = Estimator::new(settings).unwrap();
    let held = allocation_counter::measure(|| make(&mut estimator)).bytes_current as f64;
    let counted = estimator.memory_bytes("t").unwrap() as f64;
    assert!(held <= (budget_mib << 20) as f64, "{held} bytes are held, and {counted} counted");
    assert!((0.8..1.25).contains(&(counted / held)), "{counted} bytes are counted, of {held}");
}

#[test]
fn a_table_of_200_columns_learns_within_its_budget() {
    assert_within(16, |estimator| {
        let columns = (0..200).map(|at| Column::new(format!("c{at}"), ColumnType::Int)).collect();
        let row = |n: i64| (0..200).map(|at| Value::Int((n * (at / 2 + 7)) % 1009)).collect();
        estimator.load("t", columns, (0..3027).map(row)).unwrap();
        let query = |a: i64, b: i64| -> Query {
            format!("SELECT * FROM t WHERE c198 < {a} AND c199 < {b}").parse().unwrap()
        };
        for (a, b) in (0..300).map(|n| (n * 37 % 1000, n * 91 % 1000)) {
            estimator.feedback(&query(a, b), 3.0 * a.min(b) as f64).unwrap();
        }
        estimator.tune();
        let estimate = estimator.estimate_by(&query(200, 201), Method::SelfTuning).unwrap();
        assert!((480.0..720.0).contains(&estimate.rows), "{estimate:?}");
        assert_eq!(estimate.basis, Basis::SelfTuning);
    });
}

#[test]
fn long_text_and_a_full_log_stay_within_a_small_budget() {
    assert_within(2, |estimator| {
        let columns = vec![Column::new("n", ColumnType::Int), Column::new("s", ColumnType::Text)];
        let text = |n: i64| format!("{:060}", n * 7919 % 30_000);
        let row = |n| vec![Value::Int(n), Value::Text(text(n).into())];
        estimator.load("t", columns, (0..30_000).map(row)).unwrap();
        for n in 0..3000 {
            let sql = match n % 3 {
                0 => format!("SELECT * FROM t WHERE s = '{}'", text(n)),
                1 => format!("SELECT * FROM t WHERE n = {n}"),
                _ => format!("SELECT * FROM t WHERE n <= {n} AND s = '{}'", text(n)),
            };
            estimator.feedback(&sql.parse().unwrap(), 1.0).unwrap();
        }
        estimator.tune();
    });
}
