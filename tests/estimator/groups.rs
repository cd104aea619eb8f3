//! The groups of a join, and joins of their results, against their true counts.

use histune::Estimator;
use itertools::Itertools;
use rand::RngExt;

use crate::join_forms::{load, rows, sampling};
use crate::joins::check;

const STAR: &str = "FROM lines JOIN days d ON day = d.id JOIN buyers b ON buyer = b.id";

/// Sales of eight lines each, on 700 of a calendar's 7,000 days. The buyers are too many to be held whole.
fn shop() -> (Estimator, Vec<[i64; 3]>) {
    let sales = rows(5000, |_, rng| [rng.random_range(3500..4200), rng.random_range(0..12_000)]);
    let lines = rows(40_000, |n, _| [n, sales[n as usize / 8][0], sales[n as usize / 8][1]]);
    let mut estimator = sampling(10_000);
    load(&mut estimator, "days", ["id", "week", "year"], &rows(7000, |n, _| [n, n / 7, n / 350]));
    load(&mut estimator, "buyers", ["id", "code"], &rows(12_000, |n, _| [n, 7 * n]));
    load(&mut estimator, "lines", ["id", "day", "buyer"], &lines);
    (estimator, lines)
}

#[test]
fn groups_are_counted_among_the_rows_that_join() {
    let (estimator, lines) = shop();
    let groups =
        |key: fn(&[i64; 3]) -> Option<[i64; 2]>| lines.iter().filter_map(key).unique().count();
    let cases = [
        (&*format!("SELECT week {STAR} GROUP BY 1"), 100),
        (&format!("SELECT DISTINCT year, week {STAR}"), 100),
        (
            &format!("SELECT code, year {STAR} GROUP BY 1, 2"),
            groups(|it| Some([it[2], it[1] / 350])),
        ),
        (
            &format!("SELECT b.id {STAR} WHERE week < 510 GROUP BY 1"),
            groups(|it| (it[1] < 3570).then_some([it[2], 0])),
        ),
        (
            "SELECT week FROM (TABLE lines UNION ALL TABLE lines) l JOIN days d ON day = d.id GROUP BY 1",
            100,
        ),
    ];
    check(&estimator, &cases, 1.1);
}

#[test]
fn a_result_is_joined_within_the_range_of_its_keys() {
    let (estimator, lines) = shop();
    let weeks = format!("WITH w AS (SELECT week, count(*) {STAR} GROUP BY 1) SELECT * FROM w");
    let pairs = "WITH p AS (SELECT DISTINCT day, buyer FROM lines) SELECT * FROM p";
    let cases = [
        (&*format!("{weeks} JOIN days USING (week) WHERE year = 10"), 350),
        (&format!("{weeks} JOIN days ON w.week - 50 = days.week WHERE year = 9"), 350),
        ("SELECT * FROM buyers a JOIN buyers b ON mine(a.id) = mine(b.id)", 12_000),
        (&format!("{weeks} JOIN w earlier ON w.week - 50 = earlier.week"), 50),
        (
            &format!("{pairs} JOIN p again USING (day, buyer)"),
            lines.iter().unique_by(|it| [it[1], it[2]]).count(),
        ),
    ];
    check(&estimator, &cases, 1.1);
}
