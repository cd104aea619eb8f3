//! The profile of a result, from which the next operator is estimated.

use std::sync::Arc;

use itertools::Itertools;

use crate::error::{Error, Result};
use crate::estimate::bind::{Attr, Block, Scalar, Scope, Tree};
use crate::estimate::context::{Cardinality, Context, Input};
use crate::estimate::distinct::distinct_within;
use crate::estimate::join::{Graph, cardinality, loose_graph};
use crate::query::{Expr, type_of};
use crate::stats::{ColumnStats, Settings, Table};
use crate::types::{Column, ColumnType, Interval, Key, Rows, Schema, TableRef, ValueSet, digest};

/// What a page holds besides rows, as in PostgreSQL.
const PAGE_HEADER: f64 = 24.0;

#[derive(Debug, Clone, PartialEq)]
pub struct ColumnSummary {
    pub column: Column,
    pub stats: ColumnStats,
    /// A digest of the expression that gives it, so that feedback tells it from another.
    pub(super) source: u64,
}

/// The pages that rows of a width fill. No row spans two, unless it is larger than one.
pub fn pages(rows: f64, width: f64, page_bytes: f64) -> f64 {
    let per_page = (page_bytes - PAGE_HEADER) / width.max(1.0);
    (rows / if per_page >= 1.0 { per_page.floor() } else { 1.0 / (1.0 / per_page).ceil() }).ceil()
}

/// The count of a tree that an operator takes whole, and that thus cannot see an outer query.
pub fn closed_cardinality(context: &Context, tree: &Tree) -> Result<Cardinality> {
    match tree.mentions() & !tree.inputs() {
        0 => cardinality(context, tree),
        _ => {
            Err(Error::unsupported("a correlated subquery with groups, a LIMIT or a set operation"))
        }
    }
}

/// The block's columns. Their distinct counts are not yet capped by its rows.
pub fn column_summaries(context: &Context, block: &Block) -> Result<Vec<ColumnSummary>> {
    let graph = loose_graph(context, &block.tree)?;
    block
        .scope
        .star(&[])?
        .into_iter()
        .map(|(name, value)| column_summary(context, &graph, &name, &value))
        .collect()
}

pub fn column_summary(
    context: &Context,
    graph: &Graph,
    name: &str,
    value: &Scalar,
) -> Result<ColumnSummary> {
    let (value, source) = (&value.padded(0), graph.digest(value));
    if let Expr::Column(attr) = value {
        return Ok(ColumnSummary {
            column: Column::new(name, context.kind(*attr)),
            stats: filtered_stats(context, graph, *attr),
            source,
        });
    }
    let attrs = value.columns();
    let columns = attrs.iter().map(|attr| context.column(*attr)).collect_vec();
    let numbered = value.with_columns(|attr| {
        Expr::Column(attrs.iter().position(|other| other == attr).unwrap_or_default())
    });
    let kind = type_of(numbered, &columns)?.unwrap_or(ColumnType::Unknown);
    let mut stats = ColumnStats::unknown(kind);
    // An expression has no more values than the columns that it reads have combinations.
    stats.distinct =
        attrs.iter().map(|attr| filtered_stats(context, graph, *attr).distinct).product();
    if kind == ColumnType::Bool {
        stats.distinct = Some(stats.distinct.map_or(2.0, |values| values.min(2.0)));
    }
    if let Expr::Literal(constant) = value {
        stats.extent = Key::of(constant).map_or(stats.extent, Interval::point);
    }
    Ok(ColumnSummary { column: Column::new(name, kind), stats, source })
}

/// A column after its filter. A join column keeps the fewest values that its class has.
pub fn filtered_stats(context: &Context, graph: &Graph, attr: Attr) -> ColumnStats {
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

/// Makes an operator's result an input like any blind table.
pub fn derive_input(
    context: &mut Context,
    count: Cardinality,
    columns: Vec<ColumnSummary>,
) -> Result<Block> {
    let contents = digest(&columns.iter().map(|column| column.source).collect_vec());
    let (columns, mut declared): (Vec<_>, Vec<_>) =
        columns.into_iter().map(|summary| (summary.column, summary.stats)).unzip();
    declared
        .iter_mut()
        .for_each(|stats| stats.distinct = stats.distinct.map(|values| values.min(count.rows)));
    let name = TableRef::parse("subquery").to_name()?;
    let schema = Schema {
        name,
        columns,
        key: Vec::new(),
        annotations: Default::default(),
        foreign_keys: Vec::new(),
    };
    let table = Arc::new(Table::declared(
        schema,
        Rows::new(count.rows.min(Rows::MOST))?,
        declared.into(),
        Settings::default(),
    ));
    let names = table.schema.columns.iter().map(|column| column.name.as_str().into()).collect_vec();
    let input = context.add(Input {
        label: count.operator.to_lowercase(),
        table,
        derivation: Some(count),
        contents,
    })?;
    let listed = names
        .into_iter()
        .enumerate()
        .map(|(column, name)| (name, Expr::Column(Attr { input, column })));
    Ok(Block { tree: Tree::Input(input), scope: Scope::of_list(listed.collect()) })
}
