//! Estimates agree with what was just reported, on one table and on joins.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::helpers::*;
use crate::query::Query;
use crate::stats::{ColumnProfile, Profile};
use crate::types::{Column, ColumnType, Value};

/// The ends of a range on each of the columns c0, c1 and c2.
type Ranges = [(i64, i64); 3];

fn condition(ranges: &[(i64, i64)]) -> String {
    let each =
        ranges.iter().zip(0..).map(|((low, high), at)| format!("c{at} BETWEEN {low} AND {high}"));
    each.collect::<Vec<_>>().join(" AND ")
}

fn passing<'a>(rows: &'a [Row], ranges: &'a Ranges) -> impl Iterator<Item = &'a Row> {
    rows.iter().filter(|row| {
        ranges.iter().zip(*row).all(|((low, high), value)| (low..=high).contains(&value))
    })
}

/// `u` has k² rows for each k below 10, of which its declaration says nothing.
fn joined(condition: &str) -> Query {
    format!("SELECT * FROM t JOIN u ON c3 = k WHERE {condition}").parse().unwrap()
}

fn with_partner(mut estimator: Estimator) -> Estimator {
    let key = ColumnProfile::new(Column::new("k", ColumnType::Int));
    estimator.declare(Profile::new("u", 285.0, vec![key])).unwrap();
    estimator
}

#[test]
fn a_report_bounds_the_queries_around_it_and_inside_it_and_moves_those_near_it() {
    for seed in 0..12 {
        let rng = &mut Pcg64Mcg::seed_from_u64(seed);
        let data = table(rng, 0..180, 8000);
        let (is_join, is_blind) = (seed % 2 == 0, seed % 4 < 2);
        let mut estimator = with_partner(if is_blind { blind(&data) } else { loaded(&data) });
        let asked = |condition: &str| if is_join { joined(condition) } else { query(condition) };
        let weight = |row: &Row| if is_join { (row[3] * row[3]) as f64 } else { 1.0 };

        let mut reported = Vec::new();
        for _ in 0..rng.random_range(1..70) {
            let row = data[rng.random_range(0..data.len())];
            let ranges: Ranges = [0, 1, 2]
                .map(|at| (row[at] - rng.random_range(40..90), row[at] + rng.random_range(40..90)));
            let count: f64 = passing(&data, &ranges).map(weight).sum();
            // A surprising count is believed the second time.
            (0..2).for_each(|_| estimator.feedback(&asked(&condition(&ranges)), count).unwrap());
            reported.push((ranges, count));
        }
        for moment in ["at once", "after tuning"] {
            for (age, (ranges, count)) in reported.iter().rev().enumerate() {
                let estimate =
                    |condition: String| estimator.estimate(&asked(&condition)).unwrap().rows;
                let [wider, narrower] = [1, -1].map(|sign| {
                    ranges.map(|(low, high)| {
                        (
                            low - sign * rng.random_range(1..20),
                            high + sign * rng.random_range(1..20),
                        )
                    })
                });
                let place = format!("seed {seed}, {moment}, {count} rows in {ranges:?}");
                let either = format!("({}) OR c3 = 1", condition(ranges));
                for around in [condition(&wider), condition(&ranges[..2]), either] {
                    assert!(estimate(around.clone()) >= *count, "{place}: {around}");
                }
                for inside in [condition(&narrower), condition(ranges) + " AND c3 <> 4"] {
                    assert!(estimate(inside.clone()) <= *count, "{place}: {inside}");
                }
                let [(low, high), b, c] = *ranges;
                let near = estimate(condition(&[(low + 1, high + 1), b, c]));
                assert!(
                    age > 8 || (near - count).abs() <= 0.15 * count + 1.0,
                    "{place}: {near} beside it"
                );
            }
            estimator.tune();
        }
    }
}

#[test]
fn a_narrow_range_of_blind_floats_has_no_step_at_its_end() {
    let mut price = ColumnProfile::new(Column::new("price", ColumnType::Float));
    (price.low, price.high) = (Some(Value::Int(0)), Some(Value::Int(1000)));
    let mut estimator = Estimator::default();
    estimator.declare(Profile::new("t", 100_000.0, vec![price])).unwrap();
    report(&mut estimator, "price < 20", 10_000.0);
    assert_near(rows(&estimator, "price < 19"), 9500.0, 0.01);
}

#[test]
fn of_two_reports_that_contradict_each_other_the_later_holds() {
    let mut estimator = blind(&even_days());
    report(&mut estimator, "c0 < 10 AND c1 < 100 AND c2 < 500", 6000.0);
    assert!(rows(&estimator, "c1 < 100 AND c2 < 500") >= 6000.0);
    report(&mut estimator, "c0 < 10 AND c1 < 100", 300.0);
    assert_eq!(rows(&estimator, "c0 < 10 AND c1 < 100 AND c2 < 500"), 300.0);
    assert_below(rows(&estimator, "c1 < 100 AND c2 < 500"), 6000.0);
}

#[test]
fn a_report_that_many_contradict_is_believed_only_when_it_comes_again() {
    for asked in [query, joined] {
        let mut estimator = with_partner(blind(&even_days()));
        let tell = |estimator: &mut Estimator, day: u32, rows| {
            estimator.feedback(&asked(&format!("c0 < {day}")), rows).unwrap();
            estimator.estimate(&asked("c0 < 50")).unwrap().rows
        };
        for day in [30, 40, 50, 60] {
            tell(&mut estimator, day, 100.0 * f64::from(day));
        }
        assert_eq!([(); 2].map(|()| tell(&mut estimator, 95, 600.0)), [5000.0, 600.0]);
    }
}

#[test]
fn a_join_of_a_table_to_itself_agrees_whatever_its_constants() {
    let pairs = |day| {
        format!("SELECT * FROM t a JOIN t b USING (c3) WHERE a.c0 < {day} AND b.c1 < 500")
            .parse()
            .unwrap()
    };
    let mut estimator = blind(&even_days());
    estimator.feedback(&pairs(10), 6e5).unwrap();
    for day in 11..30 {
        assert!(estimator.estimate(&pairs(day)).unwrap().rows >= 6e5, "{day}");
    }
}

#[test]
fn a_bound_gives_way_by_the_rows_that_change() {
    let mut estimator = loaded(&even_days());
    report(&mut estimator, "c0 < 10", 3000.0);
    assert_eq!(rows(&estimator, "c0 < 25"), 3000.0);
    estimator.change("t", [], values(&[[99, 10, 20, 0]; 100])).unwrap();
    assert_eq!(rows(&estimator, "c0 < 25"), 2900.0);
}

#[test]
fn a_new_count_of_the_whole_table_ends_the_bounds() {
    let mut estimator = loaded(&even_days());
    report(&mut estimator, "c0 < 50", 5000.0);
    report(&mut estimator, "TRUE", 15_000.0);
    assert_near(rows(&estimator, "c0 < 45"), 6750.0, 0.02);

    let mut estimator = with_partner(blind(&even_days()));
    let estimate = |estimator: &Estimator, it| estimator.estimate(&joined(it)).unwrap().rows;
    let before = estimate(&estimator, "c0 < 50");
    estimator.feedback(&joined("c0 < 50"), before).unwrap();
    report(&mut estimator, "TRUE", 15_000.0);
    assert_below(before, estimate(&estimator, "c0 < 45 AND c1 < 990"));
}

#[test]
fn a_lower_bound_is_a_floor_and_no_ceiling() {
    let mut estimator = with_partner(loaded(&even_days()));
    estimator.feedback_stopped_early(&joined("c0 < 10"), 200_000.0).unwrap();
    let estimate = |condition| estimator.estimate(&joined(condition)).unwrap().rows;
    assert_eq!(estimate("c0 < 20"), 200_000.0);
    assert_below(estimate("c0 < 9"), 100_000.0);
}

#[test]
fn a_wild_count_of_a_join_bounds_nothing_until_it_comes_again() {
    let mut estimator = loaded(&even_days());
    let pairs = |day| {
        format!("SELECT * FROM t a JOIN t b ON a.c1 = b.c2 WHERE a.c0 < {day}").parse().unwrap()
    };
    let before = estimator.estimate(&pairs(40)).unwrap().rows;
    for expected in [before, 5.0] {
        estimator.feedback(&pairs(50), 5.0).unwrap();
        assert_below(estimator.estimate(&pairs(40)).unwrap().rows, 1.01 * expected);
        assert_below(0.5 * expected, estimator.estimate(&pairs(40)).unwrap().rows);
    }
}
