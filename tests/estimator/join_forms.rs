//! Joins as schemas have them, against their true counts, on tables that are sampled and held whole.

use std::collections::HashMap;
use std::time::{Duration, UNIX_EPOCH};

use histune::{Basis, Column, ColumnType, Estimator, Query, Settings, Value};
use itertools::Itertools;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::joins::check;

/// Rows from their numbers, which are their first column.
pub fn rows<const N: usize>(
    count: i64,
    mut row: impl FnMut(i64, &mut Pcg64Mcg) -> [i64; N],
) -> Vec<[i64; N]> {
    let rng = &mut Pcg64Mcg::seed_from_u64(count as u64);
    (0..count).map(|n| row(n, rng)).collect()
}

pub fn load<const N: usize>(
    estimator: &mut Estimator,
    table: &str,
    names: [&str; N],
    rows: &[[i64; N]],
) {
    let columns = names.map(|name| Column::new(name, ColumnType::Int)).into();
    estimator.load(table, columns, rows.iter().map(|row| row.map(Value::Int).into())).unwrap();
}

/// An estimator that samples this many rows, and holds no larger table whole.
pub fn sampling(rows: usize) -> Estimator {
    let mut settings = Settings::default();
    settings.sample_rows = rows;
    Estimator::new(settings).unwrap()
}

fn count<T>(rows: &[T], passes: impl Fn(&T) -> bool) -> usize {
    rows.iter().filter(|row| passes(row)).count()
}

#[test]
fn several_columns_and_expressions_are_one_key() {
    // Each part has four suppliers, so either column alone says that there are far more matches.
    let offers = rows(4000, |n, _| [n, n / 4, (n / 4 + n % 4 * 125) % 500]);
    let sales = rows(12_000, |n, rng| {
        let [offer, part, supplier] = offers[rng.random_range(0..offers.len())];
        [n, part, supplier, 3 * offer + 1]
    });
    let join = "SELECT * FROM sales s JOIN offers o ON s.part = o.part AND s.supplier = o.supplier";
    let cases = [
        (join, 12_000),
        (&format!("{join} WHERE o.id < 1000 AND code < 6000"), count(&sales, |s| s[3] < 3000)),
        (&format!("{join} JOIN (SELECT DISTINCT part FROM offers) p ON p.part = s.part"), 12_000),
        ("SELECT * FROM sales JOIN offers o ON code = 3 * o.id + 1", 12_000),
        (
            "SELECT * FROM sales JOIN offers o ON code - 1 = 6 * o.id",
            count(&sales, |s| s[3] % 2 == 1),
        ),
    ];
    for (sample, within) in [(30_000, 1.001), (5000, 1.05), (2000, 1.25)] {
        let mut estimator = sampling(sample);
        load(&mut estimator, "offers", ["id", "part", "supplier"], &offers);
        load(&mut estimator, "sales", ["id", "part", "supplier", "code"], &sales);
        check(&estimator, &cases, within);
    }
}

#[test]
fn a_condition_beside_the_key_is_tested_on_rows_that_join() {
    let loans = rows(3000, |n, _| [n, n + 30]);
    let payments = rows(12_000, |n, rng| [n, n / 4, n / 4 + rng.random_range(0..34)]);
    let others = payments.chunks(4).flat_map(|all| all.iter().cartesian_product(all));
    let cases = [
        (
            "SELECT * FROM payments JOIN loans l ON loan = l.id AND paid > due",
            count(&payments, |p| p[2] > p[1] + 30),
        ),
        ("SELECT * FROM payments a JOIN payments b ON a.id = b.id AND a.paid <> b.paid", 0),
        (
            "SELECT * FROM payments a JOIN payments b ON a.loan = b.loan AND a.paid <> b.paid",
            others.filter(|(a, b)| a[2] != b[2]).count(),
        ),
    ];
    for sample in [30_000, 6000] {
        let mut estimator = sampling(sample);
        load(&mut estimator, "loans", ["id", "due"], &loans);
        load(&mut estimator, "payments", ["id", "loan", "paid"], &payments);
        check(&estimator, &cases, 1.15);
    }
}

#[test]
fn ranges_alone_are_counted_in_the_samples() {
    let outages = rows(2000, |n, _| [n, 1000 * n, 1000 * n + 99]);
    let calls = rows(6000, |n, rng| [n, rng.random_range(0..2_000_000)]);
    let during = count(&calls, |call| call[1] % 1000 < 100);
    let struck = calls.iter().filter(|call| call[1] % 1000 < 100).unique_by(|call| call[1] / 1000);
    let cases = [
        ("SELECT * FROM outages JOIN calls ON rang BETWEEN began AND ended", during),
        (
            "SELECT * FROM outages o JOIN calls ON rang > ended WHERE o.id >= 1900",
            outages[1900..].iter().map(|outage| count(&calls, |call| call[1] > outage[2])).sum(),
        ),
        (
            "SELECT * FROM outages a JOIN outages b ON a.began < b.ended + 1000 AND b.began < a.ended",
            3999,
        ),
        (
            "SELECT * FROM calls WHERE EXISTS (SELECT FROM outages WHERE rang BETWEEN began AND ended)",
            during,
        ),
        (
            "SELECT * FROM outages WHERE EXISTS (SELECT FROM calls WHERE rang BETWEEN began AND ended)",
            struck.count(),
        ),
    ];
    for (sample, within) in [(30_000, 1.15), (3000, 1.25)] {
        let mut estimator = sampling(sample);
        load(&mut estimator, "outages", ["id", "began", "ended"], &outages);
        load(&mut estimator, "calls", ["id", "rang"], &calls);
        check(&estimator, &cases, within);
    }
}

#[test]
fn the_keys_of_a_fact_table_go_together() {
    let (days, goods) = (rows(400, |n, _| [n, n / 100]), rows(1000, |n, _| [n, n % 4]));
    // Each season sells only its own kind of goods.
    let sales = rows(20_000, |n, rng| [n % 400, 4 * rng.random_range(0..250) + n % 400 / 100]);
    let mut estimator = sampling(2000);
    load(&mut estimator, "days", ["id", "season"], &days);
    load(&mut estimator, "goods", ["id", "kind"], &goods);
    load(&mut estimator, "sales", ["day", "good"], &sales);
    let star = "SELECT * FROM sales JOIN days d ON day = d.id JOIN goods g ON good = g.id";
    check(&estimator, &[(&format!("{star} WHERE season = 1"), 5000)], 1.001);
    check(&estimator, &[(&format!("{star} WHERE season = 1 AND kind = 1"), 5000)], 1.1);
    // None is sold, and the sample cannot rule out half of the ten rows that one of its own stands for.
    assert!(
        crate::joins::estimate(&estimator, &format!("{star} WHERE season = 1 AND kind = 2")) < 5.0
    );
}

#[test]
fn a_table_with_a_key_is_held_whole_unless_its_sizes_were_chosen() {
    let jobs = rows(40_000, |n, _| [n, i64::from(n % 8000 == 7)]);
    let steps = rows(3000, |n, _| [if n < 100 { 8007 } else { 2 * n }]);
    for (mut estimator, is_exact) in [(Estimator::default(), true), (sampling(1000), false)] {
        load(&mut estimator, "jobs", ["id", "waits"], &jobs);
        load(&mut estimator, "steps", ["job"], &steps);
        let rows = crate::joins::estimate(
            &estimator,
            "SELECT * FROM jobs JOIN steps ON job = id WHERE waits = 1",
        );
        assert_eq!(rows.round() == 100.0, is_exact, "{rows}");
    }
}

#[test]
fn several_semi_anti_and_left_joins_act_together() {
    // The same third of the customers buy in the shop and by mail.
    let customers = rows(3000, |n, _| [n]);
    let shop = rows(6000, |_, rng| [3 * rng.random_range(0..1000), rng.random_range(0..10)]);
    let mail = rows(4000, |_, rng| [3 * rng.random_range(0..1000), rng.random_range(0..10)]);
    let [in_shop, by_mail] = [&shop, &mail].map(|sales| sales.iter().map(|it| it[0]).counts());
    let times = |sales: &HashMap<i64, usize>, id: i64| sales.get(&id).copied().unwrap_or(0);
    let buyers = |shop: bool, mail: bool| {
        count(&customers, |&[id]| {
            (times(&in_shop, id) > 0, times(&by_mail, id) > 0) == (shop, mail)
        })
    };
    let bought = |table: &str| format!("EXISTS (SELECT FROM {table} WHERE buyer = id)");
    let both = |link: &str| {
        format!("SELECT * FROM customers WHERE {} {link} {}", bought("shop"), bought("mail"))
    };
    let left_joins: String =
        (0..7).map(|n| format!(" LEFT JOIN mail m{n} ON m{n}.buyer = id")).collect();
    let cases = [
        (&*both("AND"), buyers(true, true)),
        (&both("AND NOT"), buyers(true, false)),
        (
            &format!("SELECT * FROM customers {left_joins}"),
            (0..3000).map(|id| times(&by_mail, id).max(1).pow(7)).sum(),
        ),
    ];
    for (sample, within) in [(30_000, 1.001), (3000, 1.1)] {
        let mut estimator = sampling(sample);
        load(&mut estimator, "customers", ["id"], &customers);
        load(&mut estimator, "shop", ["buyer", "price"], &shop);
        load(&mut estimator, "mail", ["buyer", "price"], &mail);
        check(&estimator, &cases, within);
    }
}

#[test]
fn many_outer_joins_need_no_cheaper_method() {
    let users = rows(2000, |n, rng| [n, rng.random_range(0..20)]);
    let mut estimator = Estimator::default();
    load(&mut estimator, "users", ["id", "views"], &users);
    let joins = |kind: &str, on: fn(i64) -> i64| -> String {
        let join =
            |n| format!(" {kind} JOIN users u{n} ON u{n}.id = u{}.id AND u{n}.views > {n}", on(n));
        (1..12).map(join).collect()
    };
    let unless_padded =
        (1..12).map(|n| format!("coalesce(u{n}.views, 0) <> {}", n + 3)).join(" AND ");
    let cases = [
        // Each user who fails a join's filter starts a row of their own.
        (
            format!("SELECT * FROM users u0 {}", joins("FULL", |n| n - 1)),
            2000 + (1..12).map(|n| count(&users, |user| user[1] <= n)).sum::<usize>(),
        ),
        (
            format!("SELECT * FROM users u0 {} WHERE {unless_padded}", joins("LEFT", |_| 0)),
            count(&users, |user| !(4..15).contains(&user[1])),
        ),
    ];
    for (sql, truth) in &cases {
        check(&estimator, &[(sql, *truth)], 1.001);
        assert!(!estimator.estimate(&sql.parse().unwrap()).unwrap().degraded);
    }
}

#[test]
fn outer_joins_that_are_read_together_get_a_cheaper_method_and_say_so() {
    let mut estimator = Estimator::default();
    load(&mut estimator, "t", ["id", "x"], &rows(200, |n, rng| [n, rng.random_range(0..30)]));
    let joins: String =
        (1..30).map(|n| format!(" LEFT JOIN t t{n} ON t{n}.id = t0.id AND t{n}.x > {n}")).collect();
    let all = (1..30).map(|n| format!("t{n}.x")).join(", ");
    let sql = format!("SELECT * FROM t t0 {joins} WHERE coalesce({all}, 0) < 99");
    let estimate = estimator.estimate(&sql.parse().unwrap()).unwrap();
    assert!(estimate.degraded && (20.0..=400.0).contains(&estimate.rows), "{estimate:?}");
}

#[test]
fn a_semi_join_keeps_its_direction_its_filter_and_its_inequality() {
    // Each of 300 threads has a chain of 20 posts, of which the first has no parent.
    let posts = rows(6000, |n, rng| {
        [n, n / 20, if n % 20 == 0 { -1 } else { n - 1 }, rng.random_range(0..100)]
    });
    let liked = posts.iter().filter(|post| post[3] < 2).unique_by(|post| post[1]).count();
    let with = |test: &str| format!("SELECT * FROM posts p WHERE {test}");
    let cases = [
        (
            &*with(
                "EXISTS (SELECT FROM posts q WHERE q.id = p.parent) AND NOT EXISTS (SELECT FROM posts q WHERE q.parent = p.id)",
            ),
            300,
        ),
        (&with("NOT EXISTS (SELECT FROM posts q WHERE q.thread = p.thread AND q.id > p.id)"), 300),
        (
            "SELECT * FROM threads t WHERE EXISTS (SELECT FROM posts p JOIN posts q USING (score) WHERE p.thread = t.id AND score < 2)",
            liked,
        ),
    ];
    for (sample, within) in [(30_000, 1.15), (3000, 1.3)] {
        let mut estimator = sampling(sample);
        load(&mut estimator, "posts", ["id", "thread", "parent", "score"], &posts);
        load(&mut estimator, "threads", ["id"], &rows(300, |n, _| [n]));
        check(&estimator, &cases, within);
        let [one, other] = ["posts a, posts b", "posts b, posts a"].map(|from| {
            crate::joins::estimate(
                &estimator,
                &format!("SELECT * FROM {from} WHERE a.id < b.score"),
            )
        });
        assert_eq!(one, other);
    }
}

#[test]
fn a_nearly_unique_column_is_not_taken_for_a_key() {
    let mut settings = Settings::default();
    settings.memory_budget_mib = 1;
    let mut estimator = Estimator::new(settings).unwrap();
    for twins in [100, 200, 300] {
        let members = rows(40_000, |n, _| [n, twins * 100_000 + n % (40_000 - twins)]);
        load(&mut estimator, "m", ["id", "mail"], &members);
        assert!(
            crate::joins::estimate(
                &estimator,
                "SELECT * FROM m a JOIN m b ON a.mail = b.mail AND a.id <> b.id"
            ) > 0.0
        );
    }
}

#[test]
fn a_range_of_a_key_is_counted_where_only_some_of_its_values_are() {
    let mut settings = Settings::default();
    (settings.sample_rows, settings.memory_budget_mib) = (1000, 1);
    let mut estimator = Estimator::new(settings).unwrap();
    // The two share only every twentieth number, which no histogram shows.
    load(&mut estimator, "a", ["k"], &rows(100_000, |n, _| [4 * n]));
    load(&mut estimator, "b", ["k"], &rows(80_000, |n, _| [5 * n]));
    let join = "SELECT * FROM a JOIN b USING (k)";
    check(&estimator, &[(join, 20_000), (&format!("{join} WHERE k < 8000"), 400)], 1.3);
}

#[test]
fn what_one_side_rules_out_holds_for_groups_and_for_matches() {
    let people = rows(2000, |n, _| [n, i64::from(n < 100)]);
    let orders = rows(12_000, |n, rng| [n, rng.random_range(0..1500)]);
    let returns = orders.iter().step_by(8).copied().collect_vec();
    let mut estimator = sampling(2500);
    load(&mut estimator, "people", ["id", "vip"], &people);
    load(&mut estimator, "orders", ["id", "buyer"], &orders);
    load(&mut estimator, "returns", ["sale", "buyer"], &returns);
    let join = "FROM people p JOIN orders ON buyer = p.id";
    let returners: Vec<_> = returns.iter().map(|it| it[1]).unique().collect();
    let cases = [
        (&*format!("SELECT 1 {join} WHERE vip = 1 GROUP BY p.id"), 100),
        (&format!("SELECT 1 {join} WHERE vip = 1 GROUP BY buyer"), 100),
        (
            "SELECT * FROM people p WHERE NOT EXISTS (SELECT FROM returns WHERE buyer IS NOT DISTINCT FROM p.id)",
            people.len() - returners.len(),
        ),
    ];
    check(&estimator, &cases, 1.15);
    let guessed = format!("SELECT * {join} WHERE unknown(vip)").parse().unwrap();
    assert_eq!(estimator.estimate(&guessed).unwrap().basis, Basis::RuleOfThumb);

    let mut estimator = sampling(600);
    load(&mut estimator, "orders", ["id", "buyer"], &orders);
    load(&mut estimator, "returns", ["sale", "buyer"], &returns);
    let rows = |kind: &str| {
        let sql = format!(
            "SELECT * FROM orders o {kind} JOIN returns r ON sale = id AND r.buyer = o.buyer"
        );
        estimator.estimate(&sql.parse().unwrap()).unwrap().rows
    };
    assert!(rows("LEFT SEMI") > 0.9 * rows("INNER"), "{} {}", rows("LEFT SEMI"), rows("INNER"));
}

#[test]
fn groups_that_an_earlier_call_counted_are_the_same_and_lapse_with_their_tables() {
    let mut estimator = sampling(30_000);
    load(&mut estimator, "people", ["id", "town"], &rows(500, |n, _| [n, n % 25]));
    let busy =
        "SELECT town FROM orders JOIN people p ON buyer = p.id GROUP BY town HAVING count(*) > 0";
    let above = format!("SELECT * FROM people q, ({busy}) busy WHERE q.id = 1");
    for (orders, towns) in [(3000, 25.0), (10, 10.0)] {
        load(&mut estimator, "orders", ["id", "buyer"], &rows(orders, |n, _| [n, n % 500]));
        let at = |sql: &str, second| {
            let now = UNIX_EPOCH + Duration::from_secs(second);
            let estimate = estimator.estimate(&sql.parse::<Query>().unwrap().at(now)).unwrap();
            (estimate.rows, estimate.basis)
        };
        assert_eq!(at(busy, 0).0.round(), towns);
        assert_eq!(at(&above, 0), at(&above, 1));
    }
}

#[test]
fn a_union_finds_the_part_of_a_calendar_that_it_covers() {
    let mut estimator = sampling(30_000);
    load(&mut estimator, "days", ["id", "year"], &rows(10_000, |n, _| [n, n / 100]));
    load(&mut estimator, "sales", ["id", "day"], &rows(6000, |n, _| [n, 5000 + n % 200]));
    let join = "SELECT * FROM (SELECT day FROM sales UNION ALL SELECT day FROM sales) s JOIN days d ON d.id = day";
    let cases = [
        (join, 12_000),
        (&format!("{join} WHERE year = 50"), 6000),
        (&format!("{join} WHERE year = 7"), 0),
    ];
    check(&estimator, &cases, 1.05);
}
