//! Closes the loop in one process: estimate, run, report.

use histune::{Column, ColumnProfile, ColumnType, Estimator, Profile, Value};

fn main() -> histune::Result<()> {
    // The "database": people whose salary follows their age.
    let people: Vec<(i64, i64)> =
        (0..20_000).map(|n| (18 + n * n % 53, 10 + n * n % 53 + n % 17)).collect();

    // The estimator is told the table's size and ranges, and sees none of its rows.
    let columns = ["age", "salary"].map(|name| {
        let mut column = ColumnProfile::new(Column::new(name, ColumnType::Int));
        (column.low, column.high) = (Some(Value::Int(0)), Some(Value::Int(99)));
        column
    });
    let mut estimator = Estimator::default();
    estimator.declare(Profile::new("people", 20_000.0, columns.into()))?;

    for n in 1..=1000 {
        let (age, salary) = (18 + n * 7 % 43, 30 + n * 11 % 47);
        let query =
            format!("SELECT * FROM people WHERE age > {age} AND salary < {salary}").parse()?;
        let estimate = estimator.estimate(&query)?.rows;
        let count = people.iter().filter(|person| person.0 > age && person.1 < salary).count();
        estimator.feedback(&query, count as f64)?;
        if n == 1 || n % 200 == 0 {
            println!("query {n}: expected {estimate:.0} rows, and found {count}");
            estimator.tune();
        }
    }
    Ok(())
}
