//! How many distinct values a column, or a combination of columns, has.

use itertools::Itertools;

use super::answer::Method;
use super::bind::Attr;
use super::context::Context;
use crate::estimate::table::rules;
use crate::query::{Expr, Predicate};
use crate::stats::distinct_from_sample;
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

/// The groups among the `rows` that pass.
///
/// `None` if no sampled row passes, or a key cannot be evaluated.
pub fn sampled_groups(
    context: &Context,
    input: usize,
    filter: &Predicate,
    keys: &[Expr<usize>],
    rows: f64,
) -> Option<f64> {
    // Grouping sets can ask for thousands of these.
    let scanner = context.scanner(input).filter(|_| context.can_test() == Ok(true));
    let (scanner, mask) = (scanner?, context.mask(input, filter)?);
    let passing = mask.rows().collect_vec();
    let sizes =
        scanner.fingerprints(&passing, keys, &context.clock)?.into_iter().counts().into_values();
    let share = (passing.len() as f64 / rows).min(1.0);
    (!passing.is_empty()).then(|| distinct_from_sample(sizes, share))
}
