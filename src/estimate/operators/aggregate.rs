//! GROUP BY and HAVING.

use itertools::Itertools;

use super::groups::count_groups;
use super::profile::{ColumnSummary, closed_cardinality, column_summary, derive_input};
use crate::error::{Error, Result};
use crate::estimate::answer::Basis;
use crate::estimate::bind::{Attr, Block, Scalar, Scope, Tree};
use crate::estimate::context::{Cardinality, Context};
use crate::estimate::join::{Graph, loose_graph, with_feedback};
use crate::query::{Expr, Item, Operator, Predicate, bind};
use crate::stats::ColumnStats;
use crate::types::{Column, ColumnType, Key, Value, digest};

pub fn aggregate(
    context: &mut Context,
    block: Block,
    keys: &[Expr],
    having: Option<&Expr>,
    items: &[Item],
    outer: &[Scope],
) -> Result<Block> {
    let selected = block.scope.select(items, outer)?;
    // A key is a column of the input if there is one of that name, and else one of the select list.
    let aliases = [outer, &[Scope::of_list(selected.clone())]].concat();
    let mut columns: Vec<_> =
        keys.iter().map(|key| block.scope.bind(key, &aliases)).try_collect()?;
    if columns.iter().any(Scalar::has_aggregate) {
        return Err(Error::invalid("an aggregate cannot be grouped by"));
    }
    let having = having.map(|having| block.scope.bind(having, &aliases)).transpose()?;
    // A condition on the keys alone can be applied to the rows, where the statistics are better.
    let conditions = having.into_iter().flat_map(Scalar::into_conjuncts);
    let (mut late, early): (Vec<_>, Vec<_>) =
        conditions.partition(|condition| condition.has_aggregate() || keys.is_empty());
    let tree = Tree::inner([block.tree], early);
    let graph = loose_graph(context, &tree)?;
    let mut count = match keys.is_empty() {
        true => with_feedback(
            context,
            closed_cardinality(context, &tree)?.then("aggregate", 1.0, Basis::Observed, [0; 2]),
            1.0,
        ),
        false => count_groups(context, &tree, &columns)?,
    };
    if let Some(sized) = by_group_sizes(context, &graph, &columns, &late, &count) {
        (count, late) = (with_feedback(context, sized, count.rows), Vec::new());
    }

    let input = context.inputs.len();
    let selected = selected
        .into_iter()
        .map(|(name, value)| (name, grouped(&value, &mut columns, input)))
        .collect();
    let late = late.iter().map(|condition| grouped(condition, &mut columns, input)).collect();
    let summaries =
        columns.iter().map(|value| summary_of_group(context, &graph, value)).try_collect()?;
    let derived = derive_input(context, count, summaries)?;
    Ok(Block { tree: Tree::inner([derived.tree], late), scope: Scope::of_list(selected) })
}

fn summary_of_group(context: &Context, graph: &Graph, value: &Scalar) -> Result<ColumnSummary> {
    let name =
        value.shape(&|attr| context.table(attr.input).schema.columns[attr.column].name.clone());
    let Expr::Apply(Operator::Call(function), arguments) = value else {
        return column_summary(context, graph, &name, value);
    };
    let source = graph.digest(value);
    let kind = match (function.as_str(), &arguments[..]) {
        _ if !value.is_aggregate() => return column_summary(context, graph, &name, value),
        ("min" | "max", [only]) => {
            return Ok(ColumnSummary { source, ..column_summary(context, graph, &name, only)? });
        }
        ("count", _) => ColumnType::Int,
        ("bool_and" | "bool_or" | "every", _) => ColumnType::Bool,
        ("array_agg" | "json_agg" | "jsonb_agg" | "string_agg", _) => ColumnType::Text,
        _ => ColumnType::Float,
    };
    let mut stats = ColumnStats::unknown(kind);
    if function == "count" {
        (stats.extent.low, stats.null_share) = (Key::Ordinal(0), Some(0.0));
    }
    Ok(ColumnSummary { column: Column::new(name, kind), stats, source })
}

/// The groups that pass conditions on `COUNT(*)` alone, where a load has counted each group.
fn by_group_sizes(
    context: &Context,
    graph: &Graph,
    keys: &[Scalar],
    conditions: &[Scalar],
    groups: &Cardinality,
) -> Option<Cardinality> {
    let ([only], [Expr::Column(attr)], [_, ..]) = (&graph.nodes[..], keys, conditions) else {
        return None;
    };
    let loaded = context.table(only.input).loaded.as_ref().filter(|_| {
        only.filter.predicate == Predicate::TRUE && context.scanner(only.input).is_some()
    })?;
    let mut columns = Vec::new();
    let condition = grouped(&Expr::Apply(Operator::And, conditions.to_vec()), &mut columns, 0);
    columns.iter().exactly_one().ok().filter(|only| only.counts_rows())?;
    let numbered = condition.with_columns(|attr| Expr::Column(attr.column));
    let test = bind(numbered, &[Column::new("count", ColumnType::Int)])
        .ok()
        .filter(Predicate::is_evaluable)?;
    let passes = |size: f64| size > 0.0 && test.passes(&|_| Value::Int(size as i64));
    let counted = &loaded.keys[attr.column];
    let values = counted.counts.iter().filter(|&&size| passes(size.into())).count() as f64
        / counted.coverage();
    let rows = values + f64::from(passes(loaded.histograms[attr.column].histogram().nulls));
    Some(groups.then("HAVING", rows, Basis::Histogram, [digest(&test), 0]))
}

/// An expression in terms of the `columns` of the groups, which are the query's `input`. Each
/// aggregate, and each column that is no key, is added to those.
fn grouped(value: &Scalar, columns: &mut Vec<Scalar>, input: usize) -> Scalar {
    let column = match (columns.iter().position(|column| column == value), value) {
        (Some(column), _) => column,
        (None, Expr::Apply(operator, operands)) if !value.is_aggregate() => {
            return Expr::Apply(
                operator.clone(),
                operands.iter().map(|operand| grouped(operand, columns, input)).collect(),
            );
        }
        (None, Expr::Literal(_) | Expr::Decimal(_)) => return value.clone(),
        (None, _) => {
            columns.push(value.clone());
            columns.len() - 1
        }
    };
    Expr::Column(Attr { input, column })
}
