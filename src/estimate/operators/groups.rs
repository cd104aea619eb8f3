//! How many groups some rows fall into.

use itertools::Itertools;

use super::profile::{column_summary, filter_in_range, filtered_stats};
use super::recall::{can_recall, recalled};
use crate::error::Result;
use crate::estimate::answer::Basis;
use crate::estimate::bind::{Attr, Scalar, Tree, members, rank};
use crate::estimate::context::{Cardinality, Context, work_id};
use crate::estimate::distinct::sampled_groups;
use crate::estimate::join::{
    Graph, StarSample, cardinality, loose_graph, star_samples, with_feedback,
};
use crate::query::{Expr, FunctionKind, Predicate};
use crate::stats::Frequencies;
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
        // A join column that tells one input's rows apart settles that input's other columns. Any of those that
        // tells them apart too makes the same groups.
        let is_unique = |attr: &Attr| context.table(attr.input).is_unique(&[attr.column]);
        let unique = class.members.iter().filter(|attr| is_unique(attr));
        let settled = unique.fold(0, |inputs, attr| inputs | 1 << attr.input);
        let joined = Expr::Column(class.members[0]);
        let is_twin = |key: &Scalar| matches!(key, Expr::Column(attr) if settled >> attr.input & 1 == 1 && is_unique(attr));
        if !keys.iter().any(|key| *key == joined || is_twin(key)) {
            continue;
        }
        keys.retain(|key| *key != joined && key.inputs() & !settled != 0);
        keys.push(Expr::Column(with_fewest_values(context, &graph, &class.members)?));
    }
    let keyed = graph.nodes.iter().map(|node| Keyed::new(context, &graph, node.input, &keys));
    let mut keyed: Vec<_> = keyed.flatten_ok().try_collect()?;
    let (mut parts, wanted) = (Vec::new(), keyed.iter().fold(0, |all, it| all | 1 << it.input));
    for star in star_samples(context, &graph, wanted, input.rows)? {
        let is_in_star = |keyed: &Keyed| star.rows.iter().any(|(input, _)| *input == keyed.input);
        let own = keyed.iter().filter(|it| is_in_star(it)).collect_vec();
        if let Some(groups) = groups_in_star(context, &star, &own) {
            parts.push((groups, Basis::Sample));
            keyed.retain(|it| !is_in_star(it));
        }
    }
    parts.extend(keyed.iter().map(|it| it.groups(context, &graph)));
    // A function such as `random()` gives each row its own value, and nothing is known of what is made from one.
    parts.extend(keys.iter().filter(|key| key.is_volatile()).map(|key| {
        let is_own = matches!(key, Expr::Apply(it, _) if it.kind() == Some(FunctionKind::Volatile) || it.window_function() == Some("row_number"));
        (if is_own { input.rows } else { UNKNOWN_DISTINCT }, Basis::RuleOfThumb)
    }));
    let basis = parts.iter().map(|part| part.1).fold(input.basis, Basis::min);
    let rows = combinations(parts.iter().map(|part| part.0), input.rows);
    let count = input.then("groups", rows, basis, [digest(&ranked); 2]);
    Ok(with_feedback(context, count, context.most_rows(tree.inputs())))
}

/// Of columns that are joined, the one whose filtered rows have the fewest values. The join has no others. That of a
/// smaller table must have clearly fewer, since the largest is the one that may be sampled together with further keys.
fn with_fewest_values(context: &Context, graph: &Graph, members: &[Attr]) -> Result<Attr> {
    const CLEARLY_FEWER: f64 = 0.9;
    let mut fewest = (f64::INFINITY, members[0]);
    let rows = |attr: &Attr| context.table(attr.input).rows();
    for &attr in members.iter().sorted_by(|a, b| rows(b).total_cmp(&rows(a))) {
        let keyed = Keyed::new(context, graph, attr.input, &[Expr::Column(attr)])?;
        let values = keyed.map_or(f64::INFINITY, |it| it.groups(context, graph).0);
        if values < CLEARLY_FEWER * fewest.0 {
            fewest = (values, attr);
        }
    }
    Ok(fewest.1)
}

/// The combinations of some inputs' keys among the rows that really join. `None` if one cannot be evaluated, and for
/// a lone key in a join that keeps most rows, since the key's own table has been counted better.
fn groups_in_star(context: &Context, star: &StarSample, keyed: &[&Keyed]) -> Option<f64> {
    if matches!(keyed, [only] if only.keys.len() == 1) && star.share_of_table > 0.5 {
        return None;
    }
    let mut hashes = vec![0; star.rows[0].1.len()];
    for (input, rows) in &star.rows {
        let keys = &keyed.iter().find(|it| it.input == *input)?.keys;
        let is_unique =
            |key: &_| matches!(*key, Expr::Column(at) if context.table(*input).is_unique(&[at]));
        let own = match keys.iter().any(is_unique) {
            true => rows.iter().map(|&row| row as u64).collect(),
            false => context.scanner(*input)?.fingerprints(rows, keys, &context.clock)?,
        };
        hashes.iter_mut().zip(own).for_each(|(hash, own)| *hash = work_id((*hash, own)));
    }
    let (rows, most) = (hashes.len() as f64, keyed.iter().map(|it| it.most()).product());
    let share = (rows / star.population).min(1.0);
    Some(Frequencies::of_hashes(&hashes).distinct_up_to(most, rows, share))
}

/// An input, with the keys that read it alone and those of its columns that other keys read.
struct Keyed {
    input: usize,
    keys: Vec<Expr<usize>>,
    filter: Predicate,
    /// The rows that pass, and the values of each column that the keys read.
    rows: f64,
    values: Vec<f64>,
}

impl Keyed {
    /// `None` if no key reads it.
    fn new(context: &Context, graph: &Graph, input: usize, all: &[Scalar]) -> Result<Option<Self>> {
        let own = |key: &Scalar| match key.inputs() == 1 << input {
            true => vec![key.clone()],
            false => {
                let columns = key.columns().into_iter().filter(|attr| attr.input == input);
                columns.map(Expr::Column).collect()
            }
        };
        let keys = all.iter().flat_map(own).collect_vec();
        if keys.is_empty() {
            return Ok(None);
        }
        let filter = filter_in_range(context, graph, input);
        let rows = match context.inputs[input].is_per_row {
            true => f64::INFINITY,
            false => context.answer(input, &filter)?.rows,
        };
        let values = |attr: Attr| {
            let stats = filtered_stats(context, graph, attr);
            // A lone function of it, such as the day of a time, may have far fewer.
            let only = keys.iter().filter(|key| key.columns().contains(&attr)).exactly_one().ok();
            let of_key = only
                .filter(|key| key.columns().len() == 1 && **key != Expr::Column(attr))
                .filter(|_| context.scanner(input).is_none())
                .and_then(|key| column_summary(context, graph, "", key).ok()?.stats.distinct);
            of_key.or(stats.distinct).unwrap_or(UNKNOWN_DISTINCT)
                + f64::from(stats.null_share > Some(0.0))
        };
        let values = keys.iter().flat_map(Scalar::columns).unique().map(values).collect();
        let keys = keys.iter().map(|key| key.with_columns(|attr| Expr::Column(attr.column)));
        Ok(Some(Self { input, keys: keys.collect(), filter, rows, values }))
    }

    fn most(&self) -> f64 {
        self.values.iter().product::<f64>().min(self.rows)
    }

    /// The combinations of its keys among its own rows that pass.
    fn groups(&self, context: &Context, graph: &Graph) -> (f64, Basis) {
        let Self { input, keys, filter, rows, values } = self;
        let table = context.table(*input);
        let column = |key: &_| if let Expr::Column(at) = *key { Some(at) } else { None };
        let plain: Option<Vec<_>> = keys.iter().map(column).collect();
        match (plain.as_deref(), &context.inputs[*input].derivation) {
            (Some(columns), _) if table.schema.is_unique(columns) && graph.classes.is_empty() => {
                return (*rows, Basis::Observed);
            }
            (Some(_), Some(derivation)) if derivation.tables == 0 && values.len() == 1 => {
                return (self.most(), derivation.basis.min(Basis::Sample));
            }
            // A load has counted one column's values, and a filter on that column alone leaves a known part.
            (Some([column]), _)
                if table.loaded.is_some()
                    && (*filter == Predicate::TRUE
                        || matches!(filter, Predicate::Within(own, _) if own == column)) =>
            {
                return (self.most(), Basis::Histogram);
            }
            _ => {}
        }
        match sampled_groups(context, *input, filter, keys, *rows) {
            Some(groups) => {
                let least = values.iter().copied().fold(0.0, f64::max)
                    * f64::from(plain.is_some() && *filter == Predicate::TRUE);
                (groups.max(least).min(self.most()), Basis::Sample)
            }
            None => (combinations(values.iter().copied(), *rows), Basis::RuleOfThumb),
        }
    }
}

/// One column has its own values. Several have their product, but no more than half of the rows
/// and no fewer than the one with most.
fn combinations(values: impl IntoIterator<Item = f64>, rows: f64) -> f64 {
    let (product, most) = values
        .into_iter()
        .fold((1.0, 1.0), |(product, most), values| (product * values, values.max(most)));
    f64::min(product, rows / 2.0).max(most).min(rows)
}
