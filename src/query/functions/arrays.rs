//! Functions on arrays of one dimension, and series of numbers.

use super::datum::Datum;
use super::function::{Function, Operands, scalar, set};
use super::logic::is_among;
use super::types::Type::{self, Any, Bool, Int, Numeric};
use crate::types::digest;

const ARRAY: Type = Type::Array(&Any);

pub const FUNCTIONS: &[Function] = &[
    scalar("array", &[Any], ARRAY, |a| Some(Datum::Array(a.iter().cloned().collect())))
        .repeating(1)
        .lenient(),
    scalar("=any", &[Any, ARRAY], Bool, |a| is_among(&a[0], a[1].elements()?.iter())),
    scalar("@>", &[ARRAY, ARRAY], Bool, |a| {
        Some((shared(&a[1], &a[0])? == a[1].elements()?.len()).into())
    }),
    scalar("<@", &[ARRAY, ARRAY], Bool, |a| {
        Some((shared(&a[0], &a[1])? == a[0].elements()?.len()).into())
    }),
    scalar("&&", &[ARRAY, ARRAY], Bool, |a| Some((shared(&a[0], &a[1])? > 0).into())),
    scalar("[]", &[ARRAY, Int], Any, |a| {
        let (elements, place) = (a[0].elements()?, usize::try_from(a[1].int()?).ok());
        Some(
            place
                .and_then(|place| elements.get(place.checked_sub(1)?))
                .unwrap_or(&Datum::Null)
                .clone(),
        )
    })
    .selecting_by(0b10),
    scalar("cardinality", &[ARRAY], Int, |a| Some((a[0].elements()?.len() as i64).into())),
    scalar("array_length array_upper", &[ARRAY, Int], Int, |a| {
        match (a[0].elements()?.len(), a[1].int()?) {
            (length @ 1.., 1) => Some((length as i64).into()),
            _ => Some(Datum::Null),
        }
    }),
    set("unnest", &[ARRAY], Any, |a| Some(Datum::all_rows(a[0].elements()?.to_vec()))),
    set("generate_subscripts", &[ARRAY, Int], Int, |a| {
        Some(spread((a[0].elements()?.len() * usize::from(a[1].int()? == 1)) as f64, |at| {
            Datum::Int(at as i64 + 1)
        }))
    }),
    set("generate_series", &[Int, Int], Int, |a| whole_series(a, 1)),
    set("generate_series", &[Int, Int, Int], Int, |a| whole_series(a, a[2].int()?)),
    set("generate_series", &[Numeric, Numeric], Numeric, |a| decimal_series(a, &Datum::Int(1))),
    set("generate_series", &[Numeric, Numeric, Numeric], Numeric, |a| decimal_series(a, &a[2])),
];

/// How many elements of one array are in another. NULL is in none.
fn shared(ours: &Datum, theirs: &Datum) -> Option<usize> {
    let theirs = theirs.elements()?;
    ours.elements()?
        .iter()
        .map(|it| Some(usize::from(is_among(it, theirs.iter())?.truth() == Some(true))))
        .sum()
}

/// So many rows, each made from its place. Of a long series some are kept, from the first to the last.
pub fn spread(count: f64, row: impl Fn(f64) -> Datum) -> Datum {
    const MOST_KEPT: f64 = 1024.0;
    let (count, kept) = (count.max(0.0), count.min(MOST_KEPT));
    // The steps are uneven, so that no period in a condition can fall in with them.
    let place = |at: u32| {
        let is_inner = at > 0 && f64::from(at + 1) < kept && kept < count;
        let shift = if is_inner { digest(&at) as f64 / u64::MAX as f64 - 0.5 } else { 0.0 };
        ((f64::from(at) + shift) * (count - 1.0) / (kept - 1.0).max(1.0)).round()
    };
    Datum::Rows(count, Vec::from_iter((0..kept as u32).map(place).map(row)).into())
}

fn whole_series(a: Operands, step: i64) -> Option<Datum> {
    let (first, last, step) = (i128::from(a[0].int()?), i128::from(a[1].int()?), i128::from(step));
    let count = ((last - first) * step.signum()).checked_div_euclid(step.abs())? + 1;
    Some(spread(count as f64, |steps| Datum::Int((first + steps as i128 * step) as i64)))
}

fn decimal_series(a: Operands, step: &Datum) -> Option<Datum> {
    let (first, step) = (a[0].decimal()?, step.decimal()?);
    let steps = Datum::Decimal(a[1].decimal()?.checked_sub(first)?.checked_div(step)?.floor());
    let row = |steps: f64| step.checked_mul((steps as i64).into())?.checked_add(first);
    Some(spread(steps.float()? + 1.0, |steps| row(steps).map_or(Datum::Failed, Datum::Decimal)))
}
