//! Between `numeric` and the floats in which columns hold it.

use rust_decimal::Decimal;

/// Any decimal of this many digits comes back from its nearest float.
const SURE_DIGITS: i32 = 15;

/// Powers of ten up to this one are floats exactly.
const MOST_SCALE: usize = 22;

const POWERS: [f64; MOST_SCALE + 1] = {
    let (mut powers, mut at) = ([1.0; MOST_SCALE + 1], 1);
    while at <= MOST_SCALE {
        powers[at] = 10.0 * powers[at - 1];
        at += 1;
    }
    powers
};

/// The short decimal whose nearest float this is, if there is one.
pub fn of_float(x: f64) -> Option<Decimal> {
    let at_scale = |scale: usize| {
        let digits = (x * POWERS[scale] + 0.5_f64.copysign(x)) as i64;
        let is_same = digits.unsigned_abs() < 1 << 53 && digits as f64 / POWERS[scale] == x;
        is_same.then(|| Decimal::new(digits, scale as u32))
    };
    // Most are sums of money, and a logarithm is slow.
    at_scale(2).or_else(|| {
        let scale =
            (f64::from(SURE_DIGITS - 1) - x.abs().log10().floor()).clamp(0.0, MOST_SCALE as f64);
        at_scale(scale as usize).map(|decimal| decimal.normalize())
    })
}

/// A float that is too small for [`of_float`], to as many places as a decimal has.
pub fn of_tiny_float(x: f64) -> Option<Decimal> {
    (x.abs() < 1e-8).then(|| Decimal::from_i128_with_scale((x * 1e28) as i128, 28))
}

pub fn to_float(decimal: Decimal) -> f64 {
    let exact =
        i64::try_from(decimal.mantissa()).ok().filter(|digits| digits.unsigned_abs() < 1 << 53);
    match exact.zip(POWERS.get(decimal.scale() as usize)) {
        Some((digits, power)) => digits as f64 / power,
        None => decimal.to_string().parse().unwrap_or(f64::NAN),
    }
}

/// The nearest float that is a short decimal.
pub fn shortened(x: f64) -> f64 {
    format!("{x:.*e}", SURE_DIGITS as usize - 1).parse().unwrap_or(x)
}

pub fn parse(text: &str) -> Option<Decimal> {
    Decimal::from_str_exact(text).or_else(|_| Decimal::from_scientific(text)).ok()
}
