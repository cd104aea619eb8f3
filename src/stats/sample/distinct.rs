//! How many distinct values a table has, from those of its sample.

/// Chao and Lin's lower bound for sampling without replacement (2012). The sample, a share q of the rows,
/// holds d values, with these numbers of rows: f₁ of them once and f₂ twice.
///
/// ```text
/// values = d + f₁² / (2·f₂ + f₁ · q / (1 − q))
/// ```
pub fn distinct_from_sample(sizes: impl Iterator<Item = usize>, share: f64) -> f64 {
    let (mut all, mut once, mut twice) = (0.0, 0.0, 0.0);
    for size in sizes {
        (all, once, twice) = (all + 1.0, once + f64::from(size == 1), twice + f64::from(size == 2));
    }
    let unseen = once * once * (1.0 - share) / (2.0 * twice * (1.0 - share) + once * share);
    all + if once > 0.0 { unseen } else { 0.0 }
}
