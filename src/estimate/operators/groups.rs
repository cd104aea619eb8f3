//! How many groups some rows fall into.

use itertools::Itertools;

use super::profile::{column_summary, filtered_stats};
use super::recall::{can_recall, recalled};
use crate::error::Result;
use crate::estimate::answer::Basis;
use crate::estimate::bind::{Attr, Scalar, Tree, members, rank};
use crate::estimate::context::{Cardinality, Context};
use crate::estimate::distinct::sampled_groups;
use crate::estimate::join::{Graph, cardinality, loose_graph, with_feedback};
use crate::query::{Expr, FunctionKind, Predicate};
use crate::types::digest;

/// The values of a column of which nothing is known: PostgreSQL's default.
const UNKNOWN_DISTINCT: f64 = 200.0;

/// The distinct combinations of `keys` among a tree's rows. NULL is a value like any other.
pub fn count_groups(context: &Context, tree: &Tree, keys: &[Scalar]) -> Result<Cardinality> {
    if !can_recall(context, tree) {
        return count_afresh(context, tree, keys);
    }
    // In another query its tables have other numbers, so they are kept by their ranks.
    let own = tree.inputs();
    let (count, ranks) = recalled(context, ("groups", tree, keys), || {
        let count = count_afresh(context, tree, keys)?;
        let ranks = members(count.tables).map(|input| rank(own, input)).collect_vec();
        Ok((count, ranks))
    })?;
    let used = members(own).filter(|&input| ranks.contains(&rank(own, input)));
    Ok(Cardinality { tables: used.fold(0, |tables, input| tables | 1 << input), ..count })
}

fn count_afresh(context: &Context, tree: &Tree, keys: &[Scalar]) -> Result<Cardinality> {
    let (input, graph) = (cardinality(context, tree)?, loose_graph(context, tree)?);
    let keys = keys
        .iter()
        .map(|key| key.padded(0).with_columns(|attr| Expr::Column(graph.representative(*attr))));
    let mut keys = keys.sorted().dedup().collect_vec();
    let ranked = keys.iter().map(|key| graph.digest(key)).sorted().collect_vec();
    for class in graph.classes.iter().filter(|class| class.set.is_some()) {
        let joined = Expr::Column(class.members[0]);
        if !keys.contains(&joined) {
            continue;
        }
        // A join column that tells one input's rows apart settles that input's other columns.
        let settled = class
            .members
            .iter()
            .filter(|attr| context.table(attr.input).is_unique(&[attr.column]))
            .fold(0, |inputs, attr| inputs | 1 << attr.input);
        keys.retain(|key| *key != joined && key.inputs() & !settled != 0);
        keys.push(Expr::Column(with_fewest_values(context, &graph, &class.members)?));
    }
    let mut parts = Vec::new();
    for node in &graph.nodes {
        let own = |key: &Scalar| {
            key.columns()
                .into_iter()
                .filter(|attr| attr.input == node.input)
                .map(Expr::Column)
                .collect_vec()
        };
        let own =
            keys.iter()
                .flat_map(|key| {
                    if key.inputs() == 1 << node.input { vec![key.clone()] } else { own(key) }
                })
                .collect_vec();
        if !own.is_empty() {
            parts.push(groups_of_input(context, &graph, node.input, &own)?);
        }
    }
    // A function such as `random()` gives each row its own value, and nothing is known of what is made from one.
    parts.extend(keys.iter().filter(|key| key.is_unsettled()).map(|key| {
        let is_own = matches!(key, Expr::Apply(it, _) if it.kind() == Some(FunctionKind::Volatile) || it.window_function() == Some("row_number"));
        (if is_own { input.rows } else { UNKNOWN_DISTINCT }, Basis::RuleOfThumb)
    }));
    let basis = parts.iter().map(|part| part.1).fold(input.basis, Basis::min);
    let rows = combinations(parts.iter().map(|part| part.0), input.rows);
    let count = input.then("groups", rows, basis, [digest(&ranked); 2]);
    Ok(with_feedback(context, count, context.most_rows(tree.inputs())))
}

/// Of columns that are joined, the one whose filtered rows have the fewest values. The join has no others. A later
/// one must have clearly fewer, since the first is the one that may be sampled together with further keys.
fn with_fewest_values(context: &Context, graph: &Graph, members: &[Attr]) -> Result<Attr> {
    const CLEARLY_FEWER: f64 = 0.9;
    let mut fewest = (f64::INFINITY, members[0]);
    for &attr in members {
        let (values, _) = groups_of_input(context, graph, attr.input, &[Expr::Column(attr)])?;
        if values < CLEARLY_FEWER * fewest.0 {
            fewest = (values, attr);
        }
    }
    Ok(fewest.1)
}

/// The combinations of keys that read only one input, among its filtered rows.
fn groups_of_input(
    context: &Context,
    graph: &Graph,
    input: usize,
    keys: &[Scalar],
) -> Result<(f64, Basis)> {
    let (table, filter) = (context.table(input), graph.filter(input));
    let rows = match context.inputs[input].is_per_row {
        true => f64::INFINITY,
        false => context.answer(input, filter)?.rows,
    };
    let plain: Option<Vec<_>> = keys
        .iter()
        .map(|key| if let Expr::Column(attr) = key { Some(attr.column) } else { None })
        .collect();
    if plain.as_ref().is_some_and(|columns| table.schema.is_unique(columns))
        && graph.classes.is_empty()
    {
        return Ok((rows, Basis::Observed));
    }
    let values = |attr: Attr| {
        let stats = filtered_stats(context, graph, attr);
        // A lone function of it, such as the day of a time, may have far fewer.
        let only = keys
            .iter()
            .filter(|key| key.columns().contains(&attr))
            .exactly_one()
            .ok()
            .filter(|key| key.columns().len() == 1);
        let of_key = only
            .filter(|_| plain.is_none() && context.scanner(input).is_none())
            .and_then(|key| column_summary(context, graph, "", key).ok()?.stats.distinct);
        of_key.or(stats.distinct).unwrap_or(UNKNOWN_DISTINCT)
            + f64::from(stats.null_share > Some(0.0))
    };
    let counts = keys.iter().flat_map(Scalar::columns).unique().map(values).collect_vec();
    let most = counts.iter().product::<f64>().min(rows);
    if let (Some(derivation), [only]) = (&context.inputs[input].derivation, &counts[..])
        && derivation.tables == 0
        && plain.is_some()
    {
        return Ok((only.min(rows), derivation.basis.min(Basis::Sample)));
    }
    // A load has counted one column's values, and a filter on that column alone leaves a known part.
    if let (Some([column]), Some(_)) = (plain.as_deref(), &table.loaded)
        && (*filter == Predicate::TRUE
            || matches!(filter, Predicate::Within(own, _) if own == column))
    {
        return Ok((most, Basis::Histogram));
    }
    let keys =
        keys.iter().map(|key| key.with_columns(|attr| Expr::Column(attr.column))).collect_vec();
    Ok(match sampled_groups(context, input, filter, &keys, rows) {
        Some(groups) => {
            let least = counts.iter().copied().fold(0.0, f64::max)
                * f64::from(plain.is_some() && *filter == Predicate::TRUE);
            (groups.max(least).min(most), Basis::Sample)
        }
        None => (combinations(counts, rows), Basis::RuleOfThumb),
    })
}

/// One column has its own values. Several have their product, but no more than half of the rows
/// and no fewer than the one with most.
fn combinations(values: impl IntoIterator<Item = f64>, rows: f64) -> f64 {
    let (product, most) = values
        .into_iter()
        .fold((1.0, 1.0), |(product, most), values| (product * values, values.max(most)));
    f64::min(product, rows / 2.0).max(most).min(rows)
}
