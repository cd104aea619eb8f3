//! The aggregates whose values can be estimated from some of a group's rows.

use std::cmp::Ordering;

use super::datum::Datum;
use super::decimal::shortened;
use super::function::{Function, Operands, aggregate};
use super::logic::extreme;
use super::types::Type::{Any, Bool, Float, Int, Numeric};

pub const FUNCTIONS: &[Function] = &[
    aggregate("count", &[Any], Int, |a| {
        Some(Datum::Int((a[0].elements()?.len() as f64 * a[1].float()?).round() as i64))
    }),
    aggregate("sum", &[Int], Int, |a| {
        of_numbers(a, 1, |sum, _, _| sum)
            .map(|sum| sum.float().map_or(sum, |sum| Datum::Int(sum.round() as i64)))
    }),
    aggregate("sum", &[Numeric], Numeric, |a| of_numbers(a, 1, |sum, _, _| sum)),
    aggregate("sum", &[Float], Float, |a| of_numbers(a, 1, |sum, _, _| sum)),
    aggregate("avg", &[Numeric], Numeric, |a| of_numbers(a, 1, |sum, _, rows| sum / rows)),
    aggregate("avg", &[Float], Float, |a| of_numbers(a, 1, |sum, _, rows| sum / rows)),
    aggregate("var_pop", &[Float], Float, |a| of_numbers(a, 1, |_, squares, rows| squares / rows)),
    aggregate("var_samp variance", &[Float], Float, |a| {
        of_numbers(a, 2, |_, squares, rows| squares / (rows - 1.0))
    }),
    aggregate("stddev_pop", &[Float], Float, |a| {
        of_numbers(a, 1, |_, squares, rows| (squares / rows).sqrt())
    }),
    aggregate("stddev_samp stddev", &[Float], Float, |a| {
        of_numbers(a, 2, |_, squares, rows| (squares / (rows - 1.0)).sqrt())
    }),
    aggregate("min", &[Any], Any, |a| extreme(a[0].elements()?.iter(), Ordering::Less)),
    aggregate("max", &[Any], Any, |a| extreme(a[0].elements()?.iter(), Ordering::Greater)),
    aggregate("bool_and every", &[Bool], Bool, |a| {
        extreme(a[0].elements()?.iter(), Ordering::Less)
    }),
    aggregate("bool_or", &[Bool], Bool, |a| extreme(a[0].elements()?.iter(), Ordering::Greater)),
];

/// From a group's sum, its squared deviations from its mean, and its rows. NULL if it has too few.
fn of_numbers(a: Operands, fewest: usize, formula: fn(f64, f64, f64) -> f64) -> Option<Datum> {
    let (values, weight) = (a[0].elements()?, a[1].float()?);
    if values.len() < fewest {
        return Some(Datum::Null);
    }
    let (numbers, rows) = (values.iter().filter_map(Datum::float), values.len() as f64);
    let sum: f64 = numbers.clone().sum();
    let squares: f64 = numbers.map(|x| (x - sum / rows).powi(2)).sum();
    let result = formula(sum * weight, squares * weight, rows * weight);
    // This takes the rounding errors out of a sum of decimals.
    Some(Datum::Float(if result.fract() == 0.0 { result } else { shortened(result) }))
}
