//! Estimates that a reader can redo by hand from the formulas in the docs.

use histune::{Column, ColumnProfile, ColumnType, Estimate, Estimator, Profile, Value};

/// A blind table whose columns each have the values from 0 to below a bound.
fn profile(name: &str, rows: f64, columns: &[(&str, i64)]) -> Profile {
    let column = |&(name, values): &(&str, i64)| {
        let mut column = ColumnProfile::new(Column::new(name, ColumnType::Int));
        (column.low, column.high) = (Some(Value::Int(0)), Some(Value::Int(values - 1)));
        (column.distinct, column.nulls) = (Some(values as f64), Some(0.0));
        column
    };
    Profile::new(name, rows, columns.iter().map(column).collect())
}

/// 1,000 customers `c`, and their 3,000 orders `o`.
fn shop() -> Estimator {
    let mut estimator = Estimator::default();
    estimator.declare(profile("c", 1000.0, &[("id", 1000), ("size", 10)])).unwrap();
    let columns = [("customer", 1000), ("price", 100), ("shop", 4)];
    estimator.declare(profile("o", 3000.0, &columns)).unwrap();
    estimator
}

fn ask(estimator: &Estimator, from: &str) -> Estimate {
    estimator.estimate(&format!("SELECT * FROM {from}").parse().unwrap()).unwrap()
}

fn tell(estimator: &mut Estimator, from: &str, rows: f64) {
    estimator.feedback(&format!("SELECT * FROM {from}").parse().unwrap(), rows).unwrap();
}

#[track_caller]
fn check(estimator: &Estimator, cases: &[(&str, f64)]) {
    for (from, rows) in cases {
        assert_eq!(ask(estimator, from).rows.round(), *rows, "{from}");
    }
}

#[test]
fn a_negation_takes_what_its_opposite_leaves() {
    let cases = [("o WHERE price <> 7", 2970.0), ("o WHERE price NOT BETWEEN 10 AND 29", 2400.0)];
    check(&shop(), &cases);
}

#[test]
fn other_conditions_between_blind_tables_go_by_rule() {
    let cases = [
        ("c JOIN o ON id = customer AND size < price", 1000.0),
        // 0.1 + 0.2 − 0.1 × 0.2 of the pairs.
        ("c JOIN o ON id = customer AND (size = 1 OR price < 20)", 840.0),
    ];
    check(&shop(), &cases);
}

#[test]
fn semi_anti_and_left_joins_follow_from_the_chance_of_a_match() {
    let cases = [
        ("c JOIN o ON id = customer AND price < 20", 600.0),
        ("c WHERE EXISTS (SELECT 1 FROM o WHERE id = customer AND price < 20)", 488.0),
        ("c WHERE NOT EXISTS (SELECT 1 FROM o WHERE id = customer AND price < 20)", 512.0),
        ("c LEFT JOIN o ON id = customer AND price < 20", 1112.0),
    ];
    check(&shop(), &cases);
}

#[test]
fn a_view_scales_a_query_by_its_error_on_the_part_that_it_covers() {
    let (mut estimator, mut view) = (shop(), profile("dear", 1200.0, &[("price", 100)]));
    view.view = Some("SELECT price FROM o WHERE price >= 90".into());
    estimator.declare(view).unwrap();
    // The tables give 300 rows for the view, and 30 for this.
    check(&estimator, &[("c JOIN o ON id = customer WHERE price >= 90 AND size = 1", 120.0)]);
}

#[test]
fn a_shape_of_join_is_corrected_by_its_median_factor() {
    let mut estimator = shop();
    let join = |below: usize| format!("c JOIN o ON id = customer WHERE price < {below}");
    for (below, factor) in (1..).zip([4.0, 4.0, 4.0, 4.0, 400.0, 4.0]) {
        tell(&mut estimator, &join(below), factor * 30.0 * below as f64);
    }
    // The wild count gives way to the later one on a query around it.
    check(&estimator, &[(&join(50), 6000.0), (&join(5), 720.0)]);
}

#[test]
fn a_remembered_count_follows_changes_and_fades() {
    let mut estimator = shop();
    let condition = "o WHERE f(price)";
    tell(&mut estimator, condition, 600.0);
    tell(&mut estimator, "c JOIN o ON id = customer", 900.0);
    estimator.change("o", [], vec![vec![Value::Int(1); 3]; 300]).unwrap();
    check(&estimator, &[(condition, 660.0), ("c JOIN o ON id = customer", 990.0)]);
    estimator.change("o", [], vec![vec![Value::Int(1); 3]; 600]).unwrap();
    check(&estimator, &[("c JOIN o ON id = customer", 3900.0)]);
}

#[test]
fn inserted_values_past_the_known_ends_are_new_ones_unless_they_are_infinite() {
    let (mut estimator, mut described) =
        (Estimator::default(), profile("t", 1000.0, &[("x", 1000)]));
    described.columns[0].bounds = [0, 500, 999].map(Value::Int).into();
    estimator.declare(described).unwrap();
    estimator.change("t", [], (1000..2000).map(|x| vec![Value::Int(x)])).unwrap();
    check(&estimator, &[("t WHERE x = 1500", 1.0), ("t WHERE x >= 1990", 10.0)]);

    let mut column = ColumnProfile::new(Column::new("x", ColumnType::Float));
    (column.low, column.high) = (Some(Value::Float(0.0)), Some(Value::Float(100.0)));
    estimator.declare(Profile::new("u", 999.0, vec![column])).unwrap();
    estimator.change("u", [], [vec![Value::Float(f64::NAN)]]).unwrap();
    check(&estimator, &[("u WHERE x < 10", 100.0)]);
}

#[test]
fn common_values_alone_leave_the_other_figures_to_the_rules() {
    let column = |name, kind, common_values| {
        let mut column = ColumnProfile::new(Column::new(name, kind));
        column.common_values = common_values;
        column
    };
    let truths = vec![(Value::Bool(true), 300.0), (Value::Bool(false), 200.0)];
    let columns = vec![
        column("s", ColumnType::Text, vec![(Value::Text("DE".into()), 400.0)]),
        column("b", ColumnType::Bool, truths),
    ];
    let mut estimator = Estimator::default();
    estimator.declare(Profile::new("t", 1000.0, columns)).unwrap();
    let cases =
        [("t WHERE s = 'US'", 3.0), ("t WHERE s IS NULL", 5.0), ("t WHERE b IS NULL", 500.0)];
    check(&estimator, &cases);
}

#[test]
fn a_guess_at_a_blind_column_may_be_e_squared_too_high_or_e_cubed_too_low() {
    let likely = ask(&shop(), "o WHERE price = 7").likely;
    let ends = [31.0 / 2.0_f64.exp() - 1.0, 31.0 * 3.0_f64.exp() - 1.0];
    assert!((likely.start() - ends[0]).abs() + (likely.end() - ends[1]).abs() < 1e-6, "{likely:?}");
}
