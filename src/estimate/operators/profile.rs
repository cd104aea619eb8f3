//! The profile of a result, from which the next operator is estimated.

use itertools::Itertools;

use crate::error::Result;
use crate::estimate::bind::{Attr, Columns, Scalar, Tree};
use crate::estimate::context::Context;
use crate::estimate::distinct::{distinct_within, shared_extent};
use crate::estimate::join::{Graph, loose_graph};
use crate::estimate::table::rules;
use crate::query::{Expr, Monotone, Predicate, Program};
use crate::stats::{ColumnStats, Mask};
use crate::types::{Column, ColumnType, Interval, Key, Value, ValueSet};

/// What a page holds besides rows, as in PostgreSQL.
const PAGE_HEADER: f64 = 24.0;

#[derive(Debug, Clone, PartialEq)]
pub struct ColumnSummary {
    pub column: Column,
    pub stats: ColumnStats,
    /// A digest of the expression that gives it, so that feedback tells it from another.
    pub(super) source: u64,
    /// Whether its values cannot be worked out, so that not even their type is known.
    pub(super) is_opaque: bool,
}

impl ColumnSummary {
    pub(super) fn opaque(name: &str, source: u64) -> Self {
        let (column, stats) =
            (Column::new(name, ColumnType::Text), ColumnStats::unknown(ColumnType::Text));
        Self { column, stats, source, is_opaque: true }
    }
}

/// The pages that rows of a width fill. No row spans two, unless it is larger than one.
pub fn pages(rows: f64, width: f64, page_bytes: f64) -> f64 {
    let per_page = (page_bytes - PAGE_HEADER) / width.max(1.0);
    (rows / if per_page >= 1.0 { per_page.floor() } else { 1.0 / (1.0 / per_page).ceil() }).ceil()
}

/// Some columns of a tree's rows. Their distinct counts are not yet capped by those.
pub fn summaries_of(
    context: &Context,
    tree: &Tree,
    columns: &Columns,
) -> Result<Vec<ColumnSummary>> {
    let graph = loose_graph(context, tree)?;
    columns.iter().map(|(name, value)| column_summary(context, &graph, name, value)).collect()
}

pub fn column_summary(
    context: &Context,
    graph: &Graph,
    name: &str,
    value: &Scalar,
) -> Result<ColumnSummary> {
    let (value, source) = (&value.padded(0), graph.digest(value));
    if let Expr::Column(attr) = value {
        let column = Column { name: name.into(), ..context.column(*attr) };
        return Ok(ColumnSummary {
            column,
            stats: filtered_stats(context, graph, *attr),
            source,
            is_opaque: false,
        });
    }
    let attrs = value.columns();
    let columns = attrs.iter().map(|attr| context.column(*attr)).collect_vec();
    let read = attrs.iter().map(|attr| filtered_stats(context, graph, *attr)).collect_vec();
    let numbered =
        value.with_columns(|attr| Expr::Column(attrs.partition_point(|other| other < attr)));
    let mut program = Program::new(numbered.clone(), &columns, &context.clock)?;
    let column = program.column(name).map(|column| ColumnSummary {
        stats: ColumnStats::unknown(column.kind),
        column,
        source,
        is_opaque: false,
    });
    let mut summary = column.unwrap_or_else(|| ColumnSummary::opaque(name, source));
    let stats = &mut summary.stats;
    // An expression has no more values than the columns that it reads have combinations.
    stats.distinct = read
        .iter()
        .map(|stats| stats.distinct)
        .product::<Option<_>>()
        .filter(|_| !value.is_volatile());
    let mut most = (summary.column.kind == ColumnType::Bool).then_some(2.0);
    match &read[..] {
        [] if let Some(constant) = program.value(|_| Value::Null) => {
            stats.null_share = Some(f64::from(constant.is_null()));
            stats.extent = Key::of(&constant).map_or(stats.extent.clone(), Interval::point);
        }
        [only]
            if only.is_bounded(columns[0].kind)
                && let Some(image) =
                    Monotone::new(program, &columns).and_then(|it| it.image(&only.extent)) =>
        {
            (stats.extent, most) = image;
            // `coalesce` gives NULL a value of its own.
            if only.null_share != Some(0.0)
                && let Some(value) =
                    Program::new(numbered, &columns, &context.clock)?.value(|_| Value::Null)
                && let Some(key) = Key::of(&value)
            {
                stats.extent = stats.extent.clone().hull(Interval::point(key));
                [stats.distinct, most] = [stats.distinct, most].map(|values| Some(values? + 1.0));
            }
        }
        _ => {}
    }
    stats.distinct = stats.distinct.into_iter().chain(most).reduce(f64::min);
    Ok(summary)
}

/// An input's filter, within the range that its partners' keys span where that leaves out most of its own. The days
/// of some years' sales do that to a calendar.
pub fn filter_in_range(context: &Context, graph: &Graph, input: usize) -> Predicate {
    let classes = graph.classes.iter().filter(|class| class.set.is_some());
    let ranges = classes.filter(|_| context.scanner(input).is_some()).filter_map(|class| {
        let own = class.members.iter().find(|attr| attr.input == input)?;
        let range = ValueSet::of(context.kind(*own), [shared_extent(context, &class.members)?]);
        let is_narrow = rules::of_set(context.table(input), own.column, &range).get() < 0.5;
        is_narrow.then(|| Predicate::within(own.column, range))
    });
    Predicate::all(ranges.chain([graph.filter(input).clone()]))
}

/// A column among the rows that pass its input's filter, and can be joined.
pub fn filtered_stats(context: &Context, graph: &Graph, attr: Attr) -> ColumnStats {
    let by_set = stats_within_set(context, graph, attr);
    match observed_stats(context, graph, attr) {
        Some(seen) => ColumnStats {
            distinct: seen.distinct.into_iter().chain(by_set.distinct).reduce(f64::min),
            ..seen
        },
        None => by_set,
    }
}

/// Those of a table that is held whole, if under half of its rows are left and some have a value.
fn observed_stats(context: &Context, graph: &Graph, attr: Attr) -> Option<ColumnStats> {
    let sample = context.scanner(attr.input)?.sample;
    let filter = sample.is_whole().then(|| filter_in_range(context, graph, attr.input));
    let filter = filter.filter(|it| *it != Predicate::TRUE && it.is_evaluable())?;
    let passing = context.mask(attr.input, &filter).filter(|it| 2 * it.count() < sample.len())?;
    let column = sample.column(attr.column);
    // The code 0 stands for NULL, and the others are in the order of their values.
    let (mut is_used, mut nulls) = (vec![false; column.code_count()], 0.0);
    passing.for_each(|row| {
        is_used[column.codes()[row] as usize] = true;
        nulls += f64::from(column.codes()[row] == 0);
    });
    let used = Mask::of(&is_used[1..], |&is_used| is_used);
    let value = |at: usize| column.value(used.nth(at) as u32 + 1);
    let (greatest, least) = (value(used.count().checked_sub(1)?)?, value(0)?);
    Some(ColumnStats {
        distinct: Some(used.count() as f64),
        null_share: Some(nulls / passing.count() as f64),
        extent: Interval { low: least.clone(), high: greatest.next() },
        ..context.table(attr.input).column_stats(attr.column)
    })
}

/// By the filter's conditions on that column alone. A join column keeps the fewest values that its class has.
fn stats_within_set(context: &Context, graph: &Graph, attr: Attr) -> ColumnStats {
    let mut stats = context.table(attr.input).column_stats(attr.column);
    let Some(set) = graph.filter(attr.input).set_on(attr.column) else { return stats };
    let class = graph.classes.iter().find(|class| class.members.contains(&attr));
    let partners = class
        .filter(|class| class.set.is_some())
        .map_or(std::slice::from_ref(&attr), |class| &class.members);
    stats.distinct = partners
        .iter()
        .filter_map(|attr| distinct_within(context, *attr, Some(set)))
        .reduce(f64::min);
    stats.null_share = if *set == ValueSet::NULL {
        Some(1.0)
    } else {
        stats.null_share.filter(|_| set.has_null()).or((!set.has_null()).then_some(0.0))
    };
    let hull = set
        .ranges(context.kind(attr))
        .reduce(Interval::hull)
        .map(|hull| hull.intersect(&stats.extent));
    stats.extent = hull.filter(|hull| !hull.is_empty()).unwrap_or(stats.extent);
    stats
}
