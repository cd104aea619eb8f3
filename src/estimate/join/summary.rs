//! Joins from profiles and histograms, with each table's filters taken to be independent of its key.

use itertools::Itertools;

use super::graph::{Class, Graph};
use crate::error::Result;
use crate::estimate::answer::{Answer, Basis, Method};
use crate::estimate::bind::Attr;
use crate::estimate::context::Context;
use crate::estimate::distinct::{distinct_within, sampled_groups, shared_extent};
use crate::estimate::table::rules;
use crate::query::{Comparison, Expr, Monotone, Operator, Predicate, Program, Term};
use crate::stats::Histogram;
use crate::types::{Interval, Key, Selectivity, TableRef, ValueSet};

/// Each member's distinct count. One that is unknown is taken to hold no values that the others
/// lack. If all are, the smallest table's column is taken to be its key.
pub fn distinct_counts(context: &Context, class: &Class) -> Vec<f64> {
    let known = class
        .members
        .iter()
        .map(|attr| distinct_within(context, *attr, class.set.as_ref()))
        .collect_vec();
    let as_key = |attr: &Attr| {
        let table = context.table(attr.input);
        table.rows()
            * class
                .set
                .as_ref()
                .filter(|set| set.intervals() != [Interval::ALL])
                .map_or(1.0, |set| rules::of_set(table, attr.column, set).get())
    };
    let guess = known
        .iter()
        .flatten()
        .copied()
        .reduce(f64::max)
        .or_else(|| class.members.iter().map(as_key).reduce(f64::min));
    known.into_iter().map(|count| count.or(guess).unwrap_or(1.0).max(1.0)).collect()
}

/// The product of all distinct counts but the least. Each value of the column with the fewest is
/// assumed to be in all of the others (containment of value sets; Garcia-Molina, Ullman and Widom).
fn containment_divisor(context: &Context, class: &Class) -> f64 {
    distinct_counts(context, class).into_iter().sorted_by(f64::total_cmp).skip(1).product()
}

/// The factor by which a class matches more often than [`edge_chance`] says, where it joins the result of an operator
/// to sampled tables. That result's keys lie in a range R, and a filter may keep just the rows there, as a year of a
/// calendar does:
///
/// ```text
/// factor = Π over the tables (the share of its filtered rows in R) · the divisor / the divisor within R
/// ```
pub fn lift_in_range(context: &Context, graph: &Graph, class: &Class) -> Result<f64> {
    let is_result = |attr: &&Attr| context.inputs[attr.input].derivation.is_some();
    let (results, tables): (Vec<&Attr>, Vec<_>) = class.members.iter().partition(is_result);
    let are_sampled =
        !tables.is_empty() && tables.iter().all(|attr| context.scanner(attr.input).is_some());
    let (Some(extent), Some(set), true) =
        (shared_extent(context, results), &class.set, are_sampled)
    else {
        return Ok(1.0);
    };
    let range = ValueSet::intersection([set, &ValueSet::of(context.kind(*tables[0]), [extent])]);
    let within = Class { set: Some(range.clone()), ..class.clone() };
    let mut factor = containment_divisor(context, class) / containment_divisor(context, &within);
    for attr in tables {
        factor *= share_in_range(context, graph, *attr, &range)?;
    }
    Ok(factor)
}

/// The chance that f(a) = b, where a is a column of an operator's result and f is monotone, as when each week is joined
/// to the same week a year later. With R the range of f(a), and its values taken to be as many as those of a:
///
/// ```text
/// chance = the share of b's filtered rows in R / max(V(a), V(b) within R)
/// ```
pub fn shifted_chance(
    context: &Context,
    graph: &Graph,
    term: &Term,
    attrs: &[Attr],
) -> Option<f64> {
    let Expr::Apply(Operator::Compare(Comparison::Equal), sides) = &term.expr else { return None };
    let ([shifted, Expr::Column(b)] | [Expr::Column(b), shifted]) = &sides[..] else { return None };
    let (a, b) = (attrs[shifted.columns().into_iter().exactly_one().ok()?], attrs[*b]);
    // Of the columns that are equal to a, the result's own has the narrowest range.
    let class = graph.classes.iter().find(|it| it.set.is_some() && it.members.contains(&a));
    let equal = class.map_or(std::slice::from_ref(&a), |class| &class.members);
    let result = equal.iter().find(|attr| context.inputs[attr.input].derivation.is_some())?;
    let stats = context.table(result.input).column_stats(result.column);
    let columns = [context.column(*result)];
    let program = Program::of_bound(&shifted.with_columns(|_| Expr::Column(0)), &columns);
    let is_alike = program.column("")?.kind == context.kind(b);
    (is_alike && term.is_affirmative() && stats.is_bounded(columns[0].kind)).then_some(())?;
    let (image, few) = Monotone::new(program, &columns)?.image(&stats.extent)?;
    let range = ValueSet::of(context.kind(b), [image]);
    let values = stats.distinct?.min(few.unwrap_or(f64::INFINITY));
    let values = distinct_within(context, b, Some(&range)).unwrap_or(0.0).max(values);
    Some(share_in_range(context, graph, b, &range).ok()? / values.max(1.0))
}

/// The share of an input's filtered rows in which a column lies in a range.
fn share_in_range(context: &Context, graph: &Graph, attr: Attr, range: &ValueSet) -> Result<f64> {
    let filter = graph.filter(attr.input);
    let narrowed = Predicate::all([filter.clone(), Predicate::within(attr.column, range.clone())]);
    let [part, whole] = [&narrowed, filter].map(|it| context.answer(attr.input, it));
    Ok(Selectivity::of(part?.rows, whole?.rows).get())
}

/// The chance that rows agree on some classes, which are among `all` those on the same inputs. Unless it
/// is to be thorough, it goes by distinct counts and declared keys.
pub fn edge_chance(
    context: &Context,
    classes: &[Class],
    all: &[&Class],
    is_thorough: bool,
) -> Answer {
    let dependence = if all.is_empty() { 1.0 } else { edge_dependence(context, all, is_thorough) };
    let chances = classes.iter().map(|class| match_chance(context, class, is_thorough));
    chances.fold(Answer { rows: dependence, basis: Basis::Observed }, Answer::times)
}

/// The chance that rows of the class's inputs, each within its set, agree on its value.
fn match_chance(context: &Context, class: &Class, is_thorough: bool) -> Answer {
    let histogram = |attr: &Attr| {
        let table = context.table(attr.input);
        let tuned = table.tuned_histogram(attr.column).filter(|_| match context.method {
            // A blind one knows the values that were asked for, but not which of them others have.
            Method::Auto => table.loaded.is_some() && table.prefers_tuned(attr.column),
            method => method == Method::SelfTuning,
        });
        tuned
            .map(|tuned| (tuned, Basis::SelfTuning))
            .or(table.loaded_histogram(attr.column).map(|loaded| (loaded, Basis::Histogram)))
            .or(table
                .declared_histogram(attr.column)
                .map(|declared| (declared, Basis::RuleOfThumb)))
    };
    let histograms: Option<Vec<_>> = class.members.iter().map(histogram).collect();
    match histograms
        .zip(class.set.as_ref())
        .filter(|_| is_thorough && context.method != Method::Rules)
    {
        Some((chosen, set)) => {
            let (histograms, bases): (Vec<_>, Vec<_>) = chosen.into_iter().unzip();
            let pairs: f64 = histograms.iter().map(|histogram| histogram.rows_in(set)).product();
            let rows = if pairs > 0.0 {
                (join_histograms(&histograms, set) / pairs).min(1.0)
            } else {
                0.0
            };
            Answer { rows, basis: bases.into_iter().min().unwrap_or(Basis::Histogram) }
        }
        None => {
            let apart = class.set.is_some()
                && shared_extent(context, &class.members).is_some_and(|shared| shared.is_empty());
            Answer {
                rows: if apart { 0.0 } else { 1.0 / containment_divisor(context, class) },
                basis: Basis::RuleOfThumb,
            }
        }
    }
}

/// The factor by which classes on the same two inputs match more often than their own chances say.
/// Declared keys tell how many combinations of values there really are, and so does a sample:
///
/// ```text
/// factor = Π the classes' divisors / the combinations of the side that has more
/// ```
fn edge_dependence(context: &Context, edge: &[&Class], is_thorough: bool) -> f64 {
    let sides = edge[0].members.iter().map(|first| {
        let members =
            edge.iter().flat_map(|class| &class.members).filter(|attr| attr.input == first.input);
        (first.input, members.map(|attr| attr.column).collect_vec())
    });
    let Some((a, b)) = sides.collect_tuple() else { return 1.0 };
    if edge.len() == 1 && [a.0, b.0].iter().all(|&input| context.table(input).loaded.is_some()) {
        return 1.0;
    }
    let independent: f64 = edge.iter().map(|class| containment_divisor(context, class)).product();
    let within_sets = |(input, columns): &(usize, Vec<usize>)| {
        let sets = edge
            .iter()
            .zip(columns)
            .filter_map(|(class, &column)| Some(Predicate::within(column, class.set.clone()?)));
        let filter = Predicate::all(sets);
        (context.answer(*input, &filter).map_or(0.0, |answer| answer.rows), filter)
    };
    if let Some((_, referenced)) =
        [(&a, &b), (&b, &a)].into_iter().find(|(from, to)| refers(context, from, to))
    {
        return independent / within_sets(referenced).0.max(1.0);
    }
    let combinations = |side @ (input, columns): &(usize, Vec<usize>)| {
        let (rows, filter) = within_sets(side);
        if context.table(*input).schema.is_unique(columns) {
            Some(rows)
        } else if !is_thorough {
            None
        } else {
            sampled_groups(
                context,
                *input,
                &filter,
                &columns.iter().copied().map(Expr::Column).collect_vec(),
                rows,
            )
        }
    };
    // Two results of operators have no more combinations than rows.
    let are_results = [a.0, b.0].iter().all(|&input| context.inputs[input].derivation.is_some());
    let combinations =
        |side| if are_results { Some(within_sets(side).0) } else { combinations(side) };
    let most = [&a, &b].into_iter().filter_map(combinations).reduce(f64::max);
    most.filter(|_| edge.len() > 1).map_or(1.0, |most| (independent / most.max(1.0)).max(1.0))
}

/// Whether the columns of one input are just a foreign key onto those of another.
fn refers(
    context: &Context,
    (from, columns): &(usize, Vec<usize>),
    (to, partners): &(usize, Vec<usize>),
) -> bool {
    let target = &context.table(*to).schema;
    context.table(*from).schema.foreign_keys.iter().any(|key| {
        let referenced = key.references.iter().map(|name| target.column_named(name).ok());
        let declared = key.columns.iter().copied().zip(referenced).sorted();
        let joined = columns.iter().copied().zip(partners.iter().copied().map(Some)).sorted();
        TableRef::parse(&key.table).matches(&target.name) && declared.eq(joined)
    })
}

/// The rows of a join on columns with these histograms, within `set`.
///
/// Each value v that is common in one of them counts exactly. The rest go by the spans between bucket
/// ends, within which values are assumed equally frequent, and the fewer to be among the more:
///
/// ```text
/// rows = Σᵥ Πₜ rowsₜ(v) + Σ over spans of minₜ(valuesₜ) · Πₜ (rowsₜ / valuesₜ)
/// ```
fn join_histograms(histograms: &[&Histogram], set: &ValueSet) -> f64 {
    let common =
        histograms.iter().map(|histogram| histogram.common.iter().map(|common| &common.key));
    let common = common.kmerge().dedup().filter(|key| set.contains(Some(key))).collect_vec();
    let rows_of = |key: &Key| {
        histograms.iter().map(|h| h.rows_within(&[Interval::point(key.clone())])).product::<f64>()
    };

    let ends = histograms.iter().map(|h| {
        h.buckets.iter().flat_map(|bucket| [&bucket.range.low, &bucket.range.high]).collect_vec()
    });
    let cuts =
        set.intervals().iter().flat_map(|interval| [&interval.low, &interval.high]).collect_vec();
    let spans = ends
        .chain([cuts])
        .kmerge()
        .dedup()
        .tuple_windows()
        .filter(|(low, _)| set.contains(Some(low)));
    let rest = spans.filter_map(|(low, high)| {
        let named =
            common.partition_point(|key| *key < high) - common.partition_point(|key| *key < low);
        let (mut values, mut rows_per_value) = (f64::INFINITY, 1.0);
        for histogram in histograms {
            let bucket = &histogram.buckets[histogram.find_bucket(low).ok()?];
            let share = histogram.share_below(bucket, high) - histogram.share_below(bucket, low);
            // Values that are common only in another column have been counted out of this bucket.
            let taken = named
                - histogram.common_in(&Interval { low: low.clone(), high: high.clone() }).len();
            values = values.min(share * bucket.distinct - taken as f64);
            rows_per_value *= bucket.rows / bucket.distinct.max(1.0);
        }
        Some(values.max(0.0) * rows_per_value)
    });
    common.iter().map(|key| rows_of(key)).chain(rest).sum()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::stats::{Bucket, Cells, CommonValue};
    use crate::types::ColumnType;

    /// Common values, and buckets of their low end, high end, rows and distinct count.
    fn given(
        common: &[(i64, f64)],
        buckets: impl IntoIterator<Item = (i64, i64, f64, f64)>,
    ) -> Histogram {
        let common = common
            .iter()
            .map(|&(key, rows)| CommonValue { key: Key::Ordinal(key), rows })
            .collect();
        let bucket = |(low, high, rows, distinct)| Bucket {
            range: Interval { low: Key::Ordinal(low), high: Key::Ordinal(high) },
            rows,
            distinct,
        };
        Cells {
            common,
            buckets: buckets.into_iter().map(bucket).collect(),
            ..Cells::new(ColumnType::Int)
        }
        .into()
    }

    fn joined(left: &Histogram, right: &Histogram) -> f64 {
        join_histograms(&[left, right], &ValueSet::not_null()).round()
    }

    #[test]
    fn textbook_common_values() {
        let left = given(&[(0, 150.0), (1, 200.0), (5, 100.0)], [(0, 100, 550.0, 11.0)]);
        let right = given(&[(0, 100.0), (1, 80.0), (2, 70.0)], [(0, 100, 250.0, 10.0)]);
        assert_eq!(joined(&left, &right), 48_250.0);
    }

    #[test]
    fn textbook_buckets() {
        let tens = |counts: [u8; 10]| {
            given(
                &[],
                (0..).zip(counts).map(|(at, rows)| (10 * at, 10 * at + 10, rows.into(), 10.0)),
            )
        };
        let (left, right) =
            (tens([40, 60, 80, 50, 10, 5, 0, 0, 0, 0]), tens([0, 0, 0, 0, 5, 20, 50, 100, 60, 10]));
        assert_eq!(joined(&left, &right), 15.0);
    }
}
