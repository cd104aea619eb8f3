//! Joins and groups on loaded tables, against their true counts.

use std::collections::HashSet;

use histune::{Column, ColumnType, Estimator, Method, Settings, Value};
use rand::{RngExt, SeedableRng};
use rand_distr::Zipf;
use rand_pcg::Pcg64Mcg;

/// A skewed key that may be NULL, a number that follows it, and one that does not.
#[derive(Clone, Copy)]
struct Row {
    k: Option<i64>,
    a: i64,
    b: i64,
}

fn rows(seed: u64, count: usize, keys: i64, shift: i64) -> Vec<Row> {
    let (rng, zipf) = (&mut Pcg64Mcg::seed_from_u64(seed), Zipf::new(keys as f64, 0.9).unwrap());
    let row = |_| {
        let k = rng.sample::<f64, _>(zipf) as i64 + shift;
        Row { k: rng.random_bool(0.9).then_some(k), a: k % 7, b: rng.random_range(0..20) }
    };
    (0..count).map(row).collect()
}

fn values(rows: &[Row], kind: ColumnType) -> impl Iterator<Item = Vec<Value>> {
    let key = move |k: i64| kind.parse(&k.to_string()).unwrap();
    rows.iter()
        .map(move |row| vec![row.k.map_or(Value::Null, key), Value::Int(row.a), Value::Int(row.b)])
}

fn loaded(tables: [&[Row]; 2], kind: ColumnType, change: impl Fn(&mut Settings)) -> Estimator {
    let mut settings = Settings::default();
    change(&mut settings);
    let mut estimator = Estimator::new(settings).unwrap();
    for (name, rows) in ["l", "r"].into_iter().zip(tables) {
        let columns = vec![
            Column::new("k", kind),
            Column::new("a", ColumnType::Int),
            Column::new("b", ColumnType::Int),
        ];
        estimator.load(name, columns, values(rows, kind)).unwrap();
    }
    estimator
}

pub fn estimate(estimator: &Estimator, sql: &str) -> f64 {
    estimator.estimate(&sql.parse().unwrap()).unwrap().rows
}

#[track_caller]
pub fn check(estimator: &Estimator, cases: &[(&str, usize)], within: f64) {
    let misses = cases.iter().map(|&(sql, truth)| (sql, estimate(estimator, sql), truth));
    let misses: Vec<_> = misses
        .filter(|&(_, rows, truth)| (rows.max(1.0) / truth.max(1) as f64).ln().abs() > within.ln())
        .collect();
    assert!(misses.is_empty(), "{misses:#?}");
}

/// Queries on `l` and `r`, with their true counts.
fn cases(l: &[Row], r: &[Row]) -> Vec<(&'static str, usize)> {
    let same = |x: &Row, y: &Row| x.k.is_some() && x.k == y.k;
    let pairs = |keep: &dyn Fn(&Row, &Row) -> bool| {
        l.iter().map(|x| r.iter().filter(|y| same(x, y) && keep(x, y)).count()).sum::<usize>()
    };
    let alone = |ours: &[Row], theirs: &[Row], keep: &dyn Fn(&Row, &Row) -> bool| {
        ours.iter().filter(|x| !theirs.iter().any(|y| same(x, y) && keep(x, y))).count()
    };
    let (all, lone, lone_right) =
        (pairs(&|_, _| true), alone(l, r, &|_, _| true), alone(r, l, &|_, _| true));
    let nulls = l.iter().filter(|x| x.k.is_none()).count();
    vec![
        ("SELECT * FROM l JOIN r USING (k)", all),
        (
            "SELECT * FROM l JOIN r USING (k) WHERE l.a = 6 AND r.a = 6",
            pairs(&|x, y| x.a == 6 && y.a == 6),
        ),
        (
            "SELECT * FROM l JOIN r USING (k) WHERE l.b < 10 AND r.a > 2",
            pairs(&|x, y| x.b < 10 && y.a > 2),
        ),
        (
            "SELECT * FROM l JOIN r USING (k) WHERE k IN ('6', '9')",
            pairs(&|x, _| matches!(x.k, Some(6 | 9))),
        ),
        ("SELECT * FROM l JOIN r USING (k) WHERE k = '6'", pairs(&|x, _| x.k == Some(6))),
        ("SELECT * FROM l JOIN r USING (k) WHERE k IN ('1', '2')", 0),
        ("SELECT * FROM l LEFT JOIN r USING (k)", all + lone),
        ("SELECT * FROM l RIGHT JOIN r USING (k)", all + lone_right),
        ("SELECT * FROM l FULL JOIN r USING (k)", all + lone + lone_right),
        (
            "SELECT * FROM l LEFT JOIN r ON l.k = r.k AND r.b < 10",
            pairs(&|_, y| y.b < 10) + alone(l, r, &|_, y| y.b < 10),
        ),
        ("SELECT * FROM l LEFT JOIN r ON l.k = r.k WHERE r.b < 10", pairs(&|_, y| y.b < 10)),
        ("SELECT * FROM l LEFT JOIN r ON l.k = r.k WHERE r.k IS NULL", lone),
        ("SELECT * FROM l WHERE k IN (SELECT k FROM r)", l.len() - lone),
        (
            "SELECT * FROM l WHERE EXISTS (SELECT 1 FROM r WHERE r.k = l.k AND a = 3)",
            l.len() - alone(l, r, &|_, y| y.a == 3),
        ),
        ("SELECT * FROM l WHERE NOT EXISTS (SELECT 1 FROM r WHERE r.k = l.k)", lone),
        ("SELECT * FROM l WHERE k NOT IN (SELECT k FROM r)", 0),
        ("SELECT * FROM l WHERE k NOT IN (SELECT k FROM r WHERE k IS NOT NULL)", lone - nulls),
        ("SELECT * FROM l WHERE (k, a) NOT IN (SELECT k, a FROM r)", {
            let is_near = |x: &Row, y: &Row| x.a == y.a && x.k.zip(y.k).is_none_or(|(x, y)| x == y);
            l.iter().filter(|x| !r.iter().any(|y| is_near(x, y))).count()
        }),
        ("SELECT * FROM l WHERE EXISTS (SELECT 1 FROM r WHERE b > 99)", 0),
        (
            "SELECT * FROM l WHERE EXISTS (SELECT 1 FROM r WHERE l.b = 1)",
            l.iter().filter(|x| x.b == 1).count(),
        ),
        ("SELECT * FROM l WHERE k IN (SELECT k FROM r) AND k IN (SELECT k FROM r)", l.len() - lone),
        (
            "SELECT * FROM l WHERE k IN (SELECT k FROM r) AND NOT EXISTS (SELECT 1 FROM r WHERE r.k = l.k)",
            0,
        ),
        ("SELECT * FROM l WHERE b NOT IN (SELECT r.a FROM l LEFT JOIN r USING (k))", 0),
        (
            "SELECT * FROM l LEFT JOIN (SELECT k, 1 AS found FROM r) t USING (k) WHERE found IS NULL",
            lone,
        ),
        (
            "SELECT * FROM l LEFT JOIN (SELECT k, 1 AS found FROM r) t USING (k) WHERE found = 1",
            all,
        ),
        (
            "SELECT * FROM l FULL JOIN r USING (k) WHERE k IS NOT NULL",
            all + lone + lone_right - nulls - r.iter().filter(|y| y.k.is_none()).count(),
        ),
        (
            "SELECT * FROM l LEFT JOIN r USING (k) LEFT JOIN r s USING (k)",
            l.iter().map(|x| r.iter().filter(|y| same(x, y)).count().max(1).pow(2)).sum(),
        ),
        ("SELECT DISTINCT k FROM l", l.iter().map(|x| x.k).collect::<HashSet<_>>().len()),
        ("SELECT DISTINCT k, a FROM l", l.iter().map(|x| (x.k, x.a)).collect::<HashSet<_>>().len()),
        (
            "SELECT a, b FROM l WHERE a < 3 GROUP BY a, b",
            l.iter().filter(|x| x.a < 3).map(|x| (x.a, x.b)).collect::<HashSet<_>>().len(),
        ),
        ("SELECT DISTINCT b / 5 FROM l", 4),
        (
            "SELECT a FROM l GROUP BY a HAVING count(*) > 450",
            (0..7).filter(|&a| l.iter().filter(|x| x.a == a).count() > 450).count(),
        ),
    ]
}

#[test]
fn with_every_row_sampled_joins_are_exact() {
    let (l, r) = (rows(1, 3000, 400, 0), rows(2, 2000, 300, 5));
    for kind in [ColumnType::Int, ColumnType::Text] {
        let estimator = loaded([&l, &r], kind, |_| ());
        check(&estimator, &cases(&l, &r), 1.001);
        check(
            &estimator,
            &[("SELECT * FROM l JOIN r USING (k) WHERE l.a = 1 AND r.a = 2", 0)],
            1.001,
        );
    }
}

#[test]
fn with_a_part_sampled_they_are_close() {
    let (l, r) = (rows(1, 3000, 400, 0), rows(2, 2000, 300, 5));
    check(
        &loaded([&l, &r], ColumnType::Text, |settings| settings.sample_rows = 800),
        &cases(&l, &r),
        1.25,
    );
}

#[test]
fn per_key_counts_follow_reported_changes() {
    let (l, r, later) = (rows(1, 3000, 400, 0), rows(2, 2000, 300, 5), rows(3, 2000, 300, 100));
    let mut estimator = loaded([&l, &r], ColumnType::Int, |settings| settings.sample_rows = 100);
    check(&estimator, &cases(&l, &r)[..1], 1.001);
    estimator
        .change("r", values(&r[..1500], ColumnType::Int), values(&later, ColumnType::Int))
        .unwrap();
    check(&estimator, &cases(&l, &[&r[1500..], &later].concat())[..1], 1.001);
}

#[test]
fn past_the_budget_heavy_keys_and_a_subset_serve() {
    let (l, r) = (rows(1, 200_000, 400_000, 0), rows(2, 200_000, 400_000, 0));
    let estimator = loaded([&l, &r], ColumnType::Int, |settings| settings.memory_budget_mib = 1);
    let mut counts = vec![0; 400_001];
    r.iter().filter_map(|row| row.k).for_each(|k| counts[k as usize] += 1);
    let matches = |from: i64| {
        l.iter().filter_map(|row| row.k).filter(move |&k| k >= from).map(|k| counts[k as usize])
    };
    let cases = [
        ("SELECT * FROM l JOIN r USING (k)", matches(0).sum()),
        ("SELECT * FROM l JOIN r USING (k) WHERE k >= 20000", matches(20_000).sum()),
        (
            "SELECT * FROM l WHERE k IN (SELECT k FROM r)",
            matches(0).filter(|&rows| rows > 0).count(),
        ),
    ];
    check(&estimator, &cases, 1.1);
    assert!(estimator.memory_bytes("l").unwrap() <= 1 << 20);
}

#[test]
fn other_conditions_go_by_the_samples() {
    let (l, r) = (rows(1, 3000, 400, 0), rows(2, 2000, 300, 5));
    let pairs = |keep: fn(&Row, &Row) -> bool| {
        l.iter().map(|x| r.iter().filter(|y| keep(x, y)).count()).sum()
    };
    let cases = [
        ("SELECT * FROM l, r WHERE l.b < r.a", pairs(|x, y| x.b < y.a)),
        (
            "SELECT * FROM l WHERE NOT EXISTS (SELECT 1 FROM r WHERE r.a > l.b)",
            l.iter().filter(|x| x.b >= 6).count(),
        ),
        ("SELECT * FROM l, r WHERE l.b = 1 OR r.a = 2", pairs(|x, y| x.b == 1 || y.a == 2)),
        (
            "SELECT * FROM l JOIN r ON l.k = r.k AND l.b < r.b",
            pairs(|x, y| x.k.is_some() && x.k == y.k && x.b < y.b),
        ),
        ("SELECT * FROM l JOIN r USING (k, a)", pairs(|x, y| x.k.is_some() && x.k == y.k)),
    ];
    let estimator = loaded([&l, &r], ColumnType::Int, |_| ());
    check(&estimator, &cases, 1.15);
    let by_histograms = estimator
        .estimate_by(&"SELECT * FROM l JOIN r USING (k)".parse().unwrap(), Method::Histogram);
    assert_eq!(by_histograms.unwrap().rows.round(), cases[4].1 as f64);
}

#[test]
fn neither_order_nor_a_redundant_condition_changes_an_estimate() {
    let (l, r) = (rows(1, 3000, 400, 0), rows(2, 2000, 300, 5));
    let estimator = loaded([&l, &r], ColumnType::Int, |settings| settings.sample_rows = 300);
    let rng = &mut Pcg64Mcg::seed_from_u64(9);
    let mut tables = ["l w", "l x", "r y", "r z"];
    let mut conditions = vec![
        "w.k = y.k",
        "x.k = y.k",
        "x.b = z.b",
        "z.a = w.a",
        "w.k < 50",
        "z.k > 9",
        "x.a < y.b",
    ];
    let sql = |tables: &[&str], conditions: &[&str]| {
        format!("SELECT * FROM {} WHERE {}", tables.join(", "), conditions.join(" AND "))
    };
    let expected = estimate(&estimator, &sql(&tables, &conditions));
    assert!(expected > 0.0);
    for redundant in
        ["x.k = w.k", "y.k < 50", "w.k <= x.k", "y.k = w.k", "z.b IS NOT NULL", "y.b > x.a"]
    {
        conditions.push(redundant);
        rand::seq::SliceRandom::shuffle(&mut tables[..], rng);
        rand::seq::SliceRandom::shuffle(&mut conditions[..], rng);
        assert_eq!(estimate(&estimator, &sql(&tables, &conditions)), expected, "{redundant}");
    }
}

#[test]
fn a_unique_column_bounds_joins_and_groups() {
    let unique: Vec<_> = (0..500).map(|k| Row { k: Some(k), a: k % 7, b: k * k % 5 }).collect();
    let r = rows(2, 2000, 300, 5);
    let estimator = loaded([&unique, &r], ColumnType::Int, |_| ());
    let chain: String =
        (1..24).map(|at| format!(" LEFT JOIN l t{at} ON t{at}.k = t{}.k", at - 1)).collect();
    let cases = [
        ("SELECT * FROM l NATURAL JOIN l twin", 500),
        ("SELECT DISTINCT l.* FROM l JOIN r USING (k) WHERE k > 5 AND k < 20", 14),
        (&format!("SELECT * FROM l t0 {chain}"), 500),
    ];
    check(&estimator, &cases, 1.001);
}

#[test]
fn feedback_on_a_subquery_tells_its_columns_apart() {
    let (l, r) = (rows(1, 3000, 400, 0), rows(2, 2000, 300, 5));
    let mut estimator = loaded([&l, &r], ColumnType::Int, |_| ());
    let over = |subquery: &str| format!("SELECT * FROM ({subquery}) t (x) WHERE x < 3");
    for (reported, other) in [
        ("SELECT a FROM l LIMIT 900", "SELECT b FROM l LIMIT 900"),
        ("SELECT a FROM l ORDER BY a LIMIT 800", "SELECT a FROM l ORDER BY a DESC LIMIT 800"),
        ("SELECT DISTINCT a, b FROM l", "SELECT DISTINCT b, a FROM l"),
        (
            "SELECT a, b FROM l UNION ALL SELECT a, b FROM r",
            "SELECT a, b FROM l UNION ALL SELECT b, a FROM r",
        ),
    ] {
        let before = estimate(&estimator, &over(other));
        estimator.feedback(&over(reported).parse().unwrap(), 9.0).unwrap();
        assert_eq!(
            [reported, other].map(|subquery| estimate(&estimator, &over(subquery))),
            [9.0, before],
            "{other}"
        );
    }
}
