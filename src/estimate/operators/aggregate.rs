//! GROUP BY, with its grouping sets, and DISTINCT.

use itertools::Itertools;
use smol_str::SmolStr;

use super::correlation::Correlation;
use super::derived::Derived;
use super::grouped::Grouped;
use super::groups::count_groups;
use super::profile::{ColumnSummary, column_summary};
use super::returned::{set_calls, values, with_sets};
use crate::error::{Error, Result};
use crate::estimate::answer::Basis;
use crate::estimate::bind::{Block, Columns, Inputs, NonInnerJoin, Scalar, Scope, Tree};
use crate::estimate::context::{Cardinality, Context};
use crate::estimate::join::{Graph, cardinality, loose_graph, with_feedback};
use crate::query::{Aggregate, Expr, Item, Operator};
use crate::stats::ColumnStats;
use crate::types::{Column, ColumnType, Key, Value, digest};

pub struct Grouping<'a> {
    pub keys: &'a [Expr],
    pub sets: Option<&'a [Vec<usize>]>,
    pub having: Option<&'a Expr>,
    pub items: &'a [Item],
}

/// The groups, their select list, and the conditions of HAVING that are yet to be applied.
pub fn aggregate(
    context: &mut Context,
    block: Block,
    grouping: Grouping,
    outer: &[Scope],
) -> Result<(Tree, Columns, Vec<Scalar>)> {
    let Block { tree, scope } = block;
    let mut selected = scope.select(grouping.items, outer)?;
    // A key is a column of the input if there is one of that name, and else one of the select list.
    let aliases = [outer, &[Scope::of_list(selected.clone())]].concat();
    let mut keys: Vec<_> =
        grouping.keys.iter().map(|key| scope.value(key, &aliases)).try_collect()?;
    if keys.iter().any(Scalar::has_aggregate) {
        return Err(Error::invalid("an aggregate cannot be grouped by"));
    }
    // A key that returns a set makes its rows before they are grouped.
    let (calls, listed) = (set_calls(&keys), selected.iter_mut().map(|(_, value)| value));
    let tree = with_sets(context, tree, calls, keys.iter_mut().chain(listed))?;
    let having = grouping.having.map(|having| scope.bind(having, &aliases)).transpose()?;
    // A condition on the keys alone can be applied to the rows, where the statistics are better.
    let is_early = |condition: &Scalar| {
        let mut columns = keys.clone();
        collect_columns(condition, tree.inputs(), &mut columns);
        columns.len() == keys.len()
            && !keys.is_empty()
            && grouping.sets.is_none()
            && !condition.uses(&Operator::is_subquery)
            && !condition.is_volatile()
    };
    let (early, late): (Vec<_>, Vec<_>) =
        having.into_iter().flat_map(Scalar::into_conjuncts).partition(is_early);
    let sets = grouping.sets.map_or_else(|| vec![(0..keys.len()).collect()], <[_]>::to_vec);
    let (names, mut wanted): (Vec<_>, Vec<_>) = selected.into_iter().unzip();
    wanted.extend(late);
    let tree = group(context, Tree::inner([tree], early), keys, sets, &mut wanted)?;
    let late = wanted.split_off(names.len());
    Ok((tree, names.into_iter().zip(wanted).collect(), late))
}

/// The block's last `on` columns are the keys, or else all are.
pub fn distinct(context: &mut Context, block: Block, on: usize) -> Result<Block> {
    let (names, mut wanted): (Vec<SmolStr>, Vec<_>) = block.scope.star(&[])?.into_iter().unzip();
    let keys = if on == 0 { wanted.clone() } else { wanted.split_off(wanted.len() - on) };
    // With no column at all, any row is the one group.
    let keys = if keys.is_empty() { vec![Expr::Literal(Value::Null)] } else { keys };
    let sets = vec![(0..keys.len()).collect()];
    let tree = group(context, block.tree, keys, sets, &mut wanted)?;
    Ok(Block { tree, scope: Scope::of_list(names.into_iter().zip(wanted).collect()) })
}

/// Groups a tree's rows, and puts each of the `wanted` expressions in terms of the groups.
fn group(
    context: &mut Context,
    mut tree: Tree,
    mut keys: Vec<Scalar>,
    mut sets: Vec<Vec<usize>>,
    wanted: &mut [Scalar],
) -> Result<Tree> {
    let (own, is_total) = (tree.inputs(), keys.is_empty());
    let correlation = Correlation::take_from(&mut tree);
    let correlated = keys.len()..keys.len() + correlation.inner.len();
    sets.iter_mut().for_each(|set| set.extend(correlated.clone()));
    keys.extend(correlation.inner.iter().cloned());
    let mut columns = keys.clone();
    wanted.iter().for_each(|value| collect_columns(value, own, &mut columns));
    let closed = columns.iter().map(|value| value.clone().closed_over(own)).collect_vec();

    let counts: Vec<_> =
        sets.iter().map(|set| count_set(context, &tree, &closed, set)).try_collect()?;
    let graph = loose_graph(context, &tree)?;
    let mut summaries: Vec<_> =
        closed.iter().map(|value| summary_of_group(context, &graph, value)).try_collect()?;
    let (sets, count) = (
        sets.into_iter().zip(counts.iter().map(|count| count.rows)).collect_vec(),
        sum_of(context, counts),
    );
    for (key, summary) in summaries[..keys.len()].iter_mut().enumerate() {
        let lacking: f64 = sets
            .iter()
            .filter(|(set, _)| !set.contains(&key))
            .map(|(_, rows)| rows / count.rows.max(1.0))
            .sum();
        summary.stats.null_share =
            summary.stats.null_share.map(|nulls| lacking + (1.0 - lacking) * nulls);
    }
    let described = summaries.iter().map(|summary| summary.column.clone()).collect();
    let model = Grouped { tree, values: closed, columns: described, keys: keys.len(), sets };
    let Block { tree: groups, scope } =
        Derived::new(count, summaries).modelled_by(model).add_to(context)?;

    let mut offered = scope.star(&[])?.into_iter().map(|(_, value)| value).collect_vec();
    let on = correlation.conditions(offered[correlated].iter().cloned());
    // An aggregate with no keys has a row even for an outer one that finds no others, and counts 0 there.
    let tree = if is_total && !on.is_empty() {
        for (offered, _) in offered
            .iter_mut()
            .zip(&columns)
            .filter(|(_, value)| value.arguments_of("count").is_some())
        {
            *offered = Expr::call("coalesce", [offered.clone(), Expr::Literal(Value::Int(0))]);
        }
        values(context, vec![Vec::new()])?.tree.attach(NonInnerJoin::Left, groups, on)
    } else if on.is_empty() {
        groups
    } else {
        Tree::inner([groups], on)
    };
    for value in wanted {
        // A constant is itself, even if it is a key.
        *value = value.clone().with_parts(|part| {
            Some(offered[columns.iter().position(|it| it == part && !it.is_constant())?].clone())
        });
    }
    Ok(tree)
}

/// Adds each aggregate in an expression, and each of the tree's `own` columns outside those and the keys.
fn collect_columns(value: &Scalar, own: Inputs, columns: &mut Vec<Scalar>) {
    match value {
        _ if columns.contains(value) => {}
        Expr::Apply(_, operands) if !value.is_aggregate() => {
            operands.iter().for_each(|it| collect_columns(it, own, columns))
        }
        _ if value.is_aggregate() || value.inputs() & own != 0 => columns.push(value.clone()),
        _ => {}
    }
}

fn count_set(
    context: &Context,
    tree: &Tree,
    columns: &[Scalar],
    set: &[usize],
) -> Result<Cardinality> {
    if set.is_empty() {
        let count = cardinality(context, tree)?.then("aggregate", 1.0, Basis::Observed, [0; 2]);
        return Ok(with_feedback(context, count, 1.0));
    }
    count_groups(context, tree, &set.iter().map(|&at| columns[at].clone()).collect_vec())
}

fn sum_of(context: &Context, mut counts: Vec<Cardinality>) -> Cardinality {
    if counts.len() == 1 {
        return counts.swap_remove(0);
    }
    let basis = counts.iter().map(|count| count.basis).min().unwrap_or(Basis::Observed);
    let names =
        counts.iter().map(|count| [count.signature.exact, count.signature.shape]).collect_vec();
    let names = [0, 1].map(|side| digest(&names.iter().map(|name| name[side]).collect_vec()));
    let count =
        counts[0].then("grouping sets", counts.iter().map(|count| count.rows).sum(), basis, names);
    with_feedback(context, count, f64::INFINITY)
}

fn summary_of_group(context: &Context, graph: &Graph, value: &Scalar) -> Result<ColumnSummary> {
    let name =
        value.shape(&|attr| context.table(attr.input).schema.columns[attr.column].name.clone());
    let (function, arguments) = match value {
        Expr::Apply(Operator::Call(function), arguments) if value.is_aggregate() => {
            (function.as_str(), &arguments[..])
        }
        _ => return column_summary(context, graph, &name, value),
    };
    let source = graph.digest(value);
    let column = match (function, arguments) {
        ("count" | "grouping", _) => Some(Column::new(&name, ColumnType::Int)),
        (_, [only]) => {
            let argument = column_summary(context, graph, &name, only)?;
            if matches!(function, "min" | "max") {
                return Ok(ColumnSummary { source, ..argument });
            }
            Aggregate::new(function, &argument.column)
                .filter(|_| !argument.is_opaque)
                .map(|it| it.column(&name))
        }
        _ => None,
    };
    let Some(column) = column else { return Ok(ColumnSummary::opaque(&name, source)) };
    let mut stats = ColumnStats::unknown(column.kind);
    if function == "count" {
        (stats.extent.low, stats.null_share) = (Key::Ordinal(0), Some(0.0));
    }
    Ok(ColumnSummary { column, stats, source, is_opaque: false })
}
