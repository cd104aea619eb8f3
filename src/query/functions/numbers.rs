//! Arithmetic. Integers divide toward zero, and `numeric` is exact to 28 digits.
//!
//! Where an integer could be taken for either, the entry for floats comes first, as PostgreSQL prefers it.

use rust_decimal::{Decimal, RoundingStrategy};

use super::datum::Datum;
use super::decimal::{of_tiny_float, shortened};
use super::function::{Function, Operands, scalar};
use super::types::Type::{Float, Int, Numeric};

pub const FUNCTIONS: &[Function] = &[
    scalar("+", &[Int, Int], Int, |a| ints(a, i64::checked_add)).monotone(),
    scalar("-", &[Int, Int], Int, |a| ints(a, i64::checked_sub)).monotone(),
    scalar("*", &[Int, Int], Int, |a| ints(a, i64::checked_mul)).monotone(),
    scalar("/", &[Int, Int], Int, |a| ints(a, i64::checked_div)).monotone_in_first(),
    scalar("% mod", &[Int, Int], Int, |a| ints(a, |a, b| (b != 0).then(|| a.wrapping_rem(b)))),
    scalar("&", &[Int, Int], Int, |a| ints(a, |a, b| Some(a & b))),
    scalar("|", &[Int, Int], Int, |a| ints(a, |a, b| Some(a | b))),
    scalar("#", &[Int, Int], Int, |a| ints(a, |a, b| Some(a ^ b))),
    scalar(">>", &[Int, Int], Int, |a| ints(a, |a, b| (0..32).contains(&b).then(|| a >> b)))
        .monotone_in_first(),
    scalar("abs", &[Int], Int, |a| Some(a[0].int()?.checked_abs()?.into())),
    scalar("+", &[Float, Float], Float, |a| floats(a, |a, b| a + b)).monotone(),
    scalar("-", &[Float, Float], Float, |a| floats(a, |a, b| a - b)).monotone(),
    scalar("*", &[Float, Float], Float, |a| floats(a, |a, b| a * b)).monotone(),
    scalar("/", &[Float, Float], Float, quotient).monotone_in_first(),
    scalar("^ pow power", &[Float, Float], Float, power),
    scalar("abs", &[Float], Float, |a| float(a, f64::abs)),
    scalar("sign", &[Float], Float, sign).monotone(),
    scalar("floor", &[Float], Float, |a| float(a, f64::floor)).monotone(),
    scalar("ceil ceiling", &[Float], Float, |a| float(a, f64::ceil)).monotone(),
    scalar("round", &[Float], Float, |a| float(a, f64::round_ties_even)).monotone(),
    scalar("trunc", &[Float], Float, |a| float(a, f64::trunc)).monotone(),
    scalar("sqrt", &[Float], Float, |a| within_domain(a, f64::sqrt)),
    scalar("exp", &[Float], Float, |a| within_domain(a, f64::exp)),
    scalar("ln", &[Float], Float, |a| within_domain(a, f64::ln)),
    scalar("log log10", &[Float], Float, |a| within_domain(a, f64::log10)),
    scalar("pi", &[], Float, |_| Some(Datum::Float(std::f64::consts::PI))),
    scalar("+", &[Numeric, Numeric], Numeric, |a| {
        sum(a, Decimal::checked_add).or_else(|| floats(a, |a, b| a + b))
    })
    .monotone(),
    scalar("-", &[Numeric, Numeric], Numeric, |a| {
        sum(a, Decimal::checked_sub).or_else(|| floats(a, |a, b| a - b))
    })
    .monotone(),
    scalar("*", &[Numeric, Numeric], Numeric, |a| {
        product(a, Decimal::checked_mul).or_else(|| floats(a, |a, b| a * b))
    })
    .monotone(),
    // PostgreSQL keeps 16 to 20 digits of a quotient.
    scalar("/", &[Numeric, Numeric], Numeric, |a| {
        product(a, |a, b| a.checked_div(b)?.round_sf(20).map(|it| it.normalize()))
            .or_else(|| quotient(a))
    })
    .monotone_in_first()
    .costly(),
    scalar("% mod", &[Numeric, Numeric], Numeric, |a| {
        a[1].float().filter(|divisor| *divisor != 0.0)?;
        decimals(a, Decimal::checked_rem).or_else(|| floats(a, |a, b| a % b))
    }),
    scalar("^ pow power", &[Numeric, Numeric], Numeric, |a| {
        Some(Datum::Float(shortened(power(a)?.float()?)))
    })
    .costly(),
    scalar("abs", &[Numeric], Numeric, |a| {
        a[0].decimal().map(|it| Datum::Decimal(it.abs())).or_else(|| float(a, f64::abs))
    }),
    scalar("sign", &[Numeric], Numeric, |a| {
        if a[0].float()?.is_nan() { Some(a[0].clone()) } else { sign(a) }
    })
    .monotone(),
    scalar("floor", &[Numeric], Numeric, |a| {
        rounded(&a[0], 0, RoundingStrategy::ToNegativeInfinity, f64::floor)
    })
    .monotone(),
    scalar("ceil ceiling", &[Numeric], Numeric, |a| {
        rounded(&a[0], 0, RoundingStrategy::ToPositiveInfinity, f64::ceil)
    })
    .monotone(),
    scalar("round", &[Numeric], Numeric, |a| round(&a[0], 0)).monotone(),
    scalar("round", &[Numeric, Int], Numeric, |a| round(&a[0], a[1].int()?)).monotone_in_first(),
    scalar("trunc", &[Numeric], Numeric, |a| {
        rounded(&a[0], 0, RoundingStrategy::ToZero, f64::trunc)
    })
    .monotone(),
    scalar("trunc", &[Numeric, Int], Numeric, |a| {
        rounded(&a[0], a[1].int()?, RoundingStrategy::ToZero, f64::trunc)
    })
    .monotone_in_first(),
];

#[inline(always)]
fn ints(a: Operands, apply: impl Fn(i64, i64) -> Option<i64>) -> Option<Datum> {
    apply(a[0].int()?, a[1].int()?).map(Datum::Int)
}

#[inline(always)]
fn floats(a: Operands, apply: impl Fn(f64, f64) -> f64) -> Option<Datum> {
    Some(Datum::Float(apply(a[0].float()?, a[1].float()?)))
}

fn float(a: Operands, apply: fn(f64) -> f64) -> Option<Datum> {
    Some(Datum::Float(apply(a[0].float()?)))
}

/// A finite number must give a finite one.
fn within_domain(a: Operands, apply: fn(f64) -> f64) -> Option<Datum> {
    let x = a[0].float()?;
    Some(apply(x)).filter(|result| result.is_finite() || !x.is_finite()).map(Datum::Float)
}

fn quotient(a: Operands) -> Option<Datum> {
    a[1].float().filter(|divisor| *divisor != 0.0).and_then(|_| floats(a, |a, b| a / b))
}

fn power(a: Operands) -> Option<Datum> {
    let (base, exponent) = (a[0].float()?, a[1].float()?);
    Some(base.powf(exponent))
        .filter(|it| it.is_finite() || !(base + exponent).is_finite())
        .map(Datum::Float)
}

fn sign(a: Operands) -> Option<Datum> {
    a[0].float().map(|x| Datum::Float(f64::from(x > 0.0) - f64::from(x < 0.0)))
}

/// `None` where the floats have to serve.
fn decimals(a: Operands, apply: fn(Decimal, Decimal) -> Option<Decimal>) -> Option<Datum> {
    apply(a[0].decimal()?, a[1].decimal()?).map(Datum::Decimal)
}

/// They serve too where a product or a quotient is too small for a decimal.
fn product(a: Operands, apply: fn(Decimal, Decimal) -> Option<Decimal>) -> Option<Datum> {
    let (x, y) = (a[0].decimal()?, a[1].decimal()?);
    apply(x, y).filter(|it| !it.is_zero() || x.is_zero() || y.is_zero()).map(Datum::Decimal)
}

/// A term that is next to nothing must not make a sum less exact than zero would.
fn sum(a: Operands, apply: fn(Decimal, Decimal) -> Option<Decimal>) -> Option<Datum> {
    let term = |term: &Datum| term.decimal().or_else(|| of_tiny_float(term.float()?));
    apply(term(&a[0])?, term(&a[1])?).map(Datum::Decimal)
}

pub fn round(number: &Datum, places: i64) -> Option<Datum> {
    rounded(number, places, RoundingStrategy::MidpointAwayFromZero, f64::round)
}

/// To some places after the point, or before it if they are negative.
fn rounded(
    number: &Datum,
    places: i64,
    way: RoundingStrategy,
    roughly: fn(f64) -> f64,
) -> Option<Datum> {
    let places = i32::try_from(places).ok().filter(|places| places.unsigned_abs() <= 18)?;
    let Some(exact) = number.decimal() else {
        let scale = 10_f64.powi(places);
        return Some(Datum::Float(roughly(number.float()? * scale) / scale));
    };
    if let Ok(places) = u32::try_from(places) {
        let mut rounded = exact.round_dp_with_strategy(places, way);
        rounded.rescale(places);
        return Some(Datum::Decimal(rounded));
    }
    let unit = Decimal::from(10_i64.pow(places.unsigned_abs()));
    exact.checked_div(unit)?.round_dp_with_strategy(0, way).checked_mul(unit).map(Datum::Decimal)
}
