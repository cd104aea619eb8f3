//! How many distinct values a column, or a combination of columns, has.

use super::answer::Method;
use super::bind::Attr;
use super::context::{Context, work_id};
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

/// The range that holds all the values that some columns can have in common.
pub fn shared_extent<'a>(
    context: &Context,
    columns: impl IntoIterator<Item = &'a Attr>,
) -> Option<Interval> {
    let extent = |attr: &Attr| context.table(attr.input).column_stats(attr.column).extent;
    columns.into_iter().map(extent).reduce(|a, b| a.intersect(&b))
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
    let (scanner, filter) = (context.scanner(input)?, context.filter(input, filter.clone()).ok()?);
    let mask = filter.mask(context).filter(|mask| mask.count() > 0)?;
    let count = || {
        // Grouping sets can ask for thousands of these.
        let sizes = context.can_test()?.then(|| scanner.group_sizes(&mask, keys, &context.clock));
        Ok(sizes.flatten())
    };
    // The branches of a union often group one table in one way.
    let id = work_id(("group sizes", std::ptr::from_ref(scanner.sample), &filter.predicate, keys));
    let sizes = context.once(id, 0, count).ok()?;
    Some((*sizes)?.distinct((mask.count() as f64 / rows).min(1.0)))
}
