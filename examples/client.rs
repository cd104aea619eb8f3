//! Closes the loop through a daemon: estimate, run, report. It needs `histune serve`.

use histune::{Client, Column, ColumnType, Value, proto};

#[tokio::main]
async fn main() -> histune::Result<()> {
    // The "database": people whose salary follows their age.
    let people: Vec<(i64, i64)> =
        (0..20_000).map(|n| (18 + n * n % 53, 10 + n * n % 53 + n % 17)).collect();

    // The daemon is told the table's size and ranges, and sees none of its rows.
    let address = std::env::var("HISTUNE_SERVER").unwrap_or_else(|_| "127.0.0.1:7433".into());
    let client = Client::connect(&address).await?;
    let columns = ["age", "salary"].map(|name| proto::Column {
        low: Some(Value::Int(0).into()),
        high: Some(Value::Int(99).into()),
        ..(&Column::new(name, ColumnType::Int)).into()
    });
    let (table, rows, columns) = ("people".into(), 20_000.0, columns.into());
    client
        .declare(proto::DeclareTableRequest { table, rows, columns, ..Default::default() })
        .await?;

    for n in 1..=1000 {
        let (age, salary) = (18 + n * 7 % 43, 30 + n * 11 % 47);
        let sql = format!("SELECT * FROM people WHERE age > {age} AND salary < {salary}");
        let estimate = client.estimate(sql.as_str()).await?.rows;
        let count = people.iter().filter(|person| person.0 > age && person.1 < salary).count();
        client.feedback(vec![proto::Report::new(sql, count as f64)]).await?;
        if n == 1 || n % 200 == 0 {
            println!("query {n}: expected {estimate:.0} rows, and found {count}");
        }
    }
    Ok(())
}
