//! How many distinct values a column, or a combination of columns, has.

use itertools::Itertools;

use super::answer::Method;
use super::bind::Attr;
use super::context::Context;
use crate::estimate::table::rules;
use crate::query::{Expr, Predicate};
use crate::types::{Interval, ValueSet};

/// How many values a column has within `set`, if that is known.
pub fn distinct_within(context: &Context, attr: Attr, set: Option<&ValueSet>) -> Option<f64> {
    let table = context.table(attr.input);
    let (kind, all) = (context.kind(attr), table.column_stats(attr.column).distinct);
    let Some(set) = set.filter(|set| set.intervals() != [Interval::ALL]) else { return all };
    if let Some(loaded) =
        table.loaded_histogram(attr.column).filter(|_| context.method != Method::Rules)
    {
        return Some(loaded.distinct_in(set));
    }
    let room = set.ranges(kind).map(|range| range.room(kind)).sum::<f64>();
    let values = rules::of_set(table, attr.column, &ValueSet::not_null()).get();
    let share = rules::of_set(table, attr.column, &set.clone().with_null(false)).get()
        / values.max(f64::MIN_POSITIVE);
    let few = set.ranges(kind).all(|range| range.is_point());
    all.map(|all| (all * share).min(room)).or(few.then_some(room))
}

/// The groups among the `rows` that pass, by Chao and Lin's lower bound for sampling without
/// replacement (2012). The sample, a share q of the rows, holds d groups: f₁ once and f₂ twice.
///
/// ```text
/// groups = d + f₁² / (2·f₂ + f₁ · q / (1 − q))
/// ```
///
/// `None` if no sampled row passes, or a key cannot be evaluated.
pub fn sampled_groups(
    context: &Context,
    input: usize,
    filter: &Predicate,
    keys: &[Expr<usize>],
    rows: f64,
) -> Option<f64> {
    let (scanner, mask) = (context.scanner(input)?, context.mask(input, filter)?);
    let passing = mask.rows().collect_vec();
    let sizes =
        scanner.fingerprints(&passing, keys)?.into_iter().counts().into_values().collect_vec();
    let [once, twice] = [1, 2].map(|size| sizes.iter().filter(|&&own| own == size).count() as f64);
    let share = (passing.len() as f64 / rows).min(1.0);
    let unseen = if once > 0.0 {
        once * once * (1.0 - share) / (2.0 * twice * (1.0 - share) + once * share)
    } else {
        0.0
    };
    (!passing.is_empty()).then_some(sizes.len() as f64 + unseen)
}
