//! How large the groups of some rows are.
//!
//! The best that can be had serves: a load's count of each value, or the sample's own groups where it has
//! enough rows of each. Failing those, sizes are taken to scatter exponentially around their mean.

use foldhash::HashMap;
use itertools::Itertools;

use super::groups::count_groups;
use crate::error::Result;
use crate::estimate::answer::Basis;
use crate::estimate::bind::{Scalar, Tree};
use crate::estimate::context::Context;
use crate::estimate::join::{Graph, cardinality, loose_graph};
use crate::query::{Expr, Predicate};

/// With fewer sampled rows than this in a mean group, scaling them up makes more spread than there is.
const ENOUGH_ROWS: f64 = 8.0;

/// How many groups stand for all, where their rows have to be drawn at random.
const DRAWN: usize = 512;

pub struct Group {
    pub size: f64,
    /// How many groups it stands for.
    pub weight: f64,
    /// Its own sampled rows, by their places among those that pass. Empty if they are not known.
    pub rows: Vec<u32>,
}

pub struct Groups {
    pub all: Vec<Group>,
    /// Those of all groups, which their sizes give only roughly once they are rounded.
    rows: f64,
    pub basis: Basis,
    /// Tells them from the groups of other keys.
    pub name: u64,
}

impl Groups {
    /// If `for_values`, each group is to be given values, and so should have its own rows or else be one of few.
    pub fn draw(context: &Context, tree: &Tree, keys: &[Scalar], for_values: bool) -> Result<Self> {
        let (input, graph) = (cardinality(context, tree)?, loose_graph(context, tree)?);
        let count = count_groups(context, tree, keys)?;
        let (name, mean) = (count.signature.exact, input.rows / count.rows.max(f64::MIN_POSITIVE));
        let is_one_table = tree.is_inner() && graph.nodes.len() == 1;
        let counted = counted(context, keys);
        let is_exact =
            is_one_table && graph.nodes[0].filter.predicate == Predicate::TRUE && counted.is_some();
        let is_sampled = is_one_table && (for_values || !is_exact);
        if let Some(all) =
            is_sampled.then(|| sampled(context, &graph, keys, input.rows, count.rows)).flatten()
        {
            return Ok(Self { all, rows: input.rows, basis: Basis::Sample, name });
        }
        let (sizes, basis) = match counted {
            _ if keys.is_empty() => (vec![(input.rows, 1.0)], input.basis.min(Basis::Sample)),
            Some(sizes) if is_exact => {
                (sizes, if for_values { Basis::Sample } else { Basis::Histogram })
            }
            Some(sizes) => (with_mean(sizes, mean), count.basis.min(Basis::Sample)),
            None => {
                let quantiles = (0..DRAWN).map(|at| {
                    (1.0 - (mean - 1.0) * ((at as f64 + 0.5) / DRAWN as f64).ln()).round()
                });
                (quantiles.map(|size| (size.max(1.0), 1.0)).collect(), Basis::RuleOfThumb)
            }
        };
        let sizes = if for_values && !keys.is_empty() { evenly(&sizes) } else { sizes };
        // With no keys there is one group, even of no rows.
        let groups = if keys.is_empty() { 1.0 } else { count.rows };
        let scale = groups / sizes.iter().map(|(_, groups)| groups).sum::<f64>();
        let all = sizes.into_iter().map(|(size, groups)| Group {
            size,
            weight: groups * scale,
            rows: Vec::new(),
        });
        Ok(Self { all: all.collect(), rows: input.rows, basis, name })
    }

    /// Gives their sizes the mean that they have without so many `groups`, which have so many `rows` between them.
    pub fn set_aside(&mut self, groups: f64, rows: f64) {
        let all = self.sum(|_| 1.0);
        let scale = (self.rows - rows) / (all - groups) / (self.sum(|size| size) / all);
        if groups > 0.0 && scale > 0.0 && scale.is_finite() {
            self.all
                .iter_mut()
                .for_each(|group| group.size = (scale * group.size).round().max(1.0));
        }
    }

    /// The sum over all groups of some function of their sizes.
    pub fn sum(&self, of: impl Fn(f64) -> f64) -> f64 {
        self.all.iter().map(|group| group.weight * of(group.size)).sum()
    }
}

/// Each size that the values of a lone key have in their table, and how many have it.
fn counted(context: &Context, keys: &[Scalar]) -> Option<Vec<(f64, f64)>> {
    let [Expr::Column(attr)] = keys else { return None };
    let loaded = context.scanner(attr.input).and(context.table(attr.input).loaded.as_ref())?;
    let (counts, nulls) =
        (&loaded.keys[attr.column], loaded.histograms[attr.column].histogram().nulls);
    let sizes = counts.counts.iter().sorted_unstable().dedup_with_count();
    let sizes = sizes.map(|(values, &size)| (f64::from(size), values as f64 / counts.coverage()));
    Some(sizes.chain((nulls > 0.0).then_some((nulls, 1.0))).collect_vec())
        .filter(|sizes| !sizes.is_empty() && !counts.is_incomplete)
}

/// A filter or a join is taken to change every group's size by the same factor.
fn with_mean(sizes: Vec<(f64, f64)>, mean: f64) -> Vec<(f64, f64)> {
    let (rows, groups) = sizes
        .iter()
        .fold((0.0, 0.0), |all, (size, groups)| (all.0 + size * groups, all.1 + groups));
    sizes
        .into_iter()
        .map(|(size, count)| ((size * mean * groups / rows).round().max(1.0), count))
        .collect()
}

/// The sizes at even steps through all groups.
fn evenly(sizes: &[(f64, f64)]) -> Vec<(f64, f64)> {
    let ends = sizes.iter().scan(0.0, |so_far, (_, groups)| {
        *so_far += groups;
        Some(*so_far)
    });
    let ends = ends.collect_vec();
    let place = |at: usize| {
        ends.partition_point(|end| *end < ends[ends.len() - 1] * (at as f64 + 0.5) / DRAWN as f64)
    };
    (0..DRAWN).map(|at| (sizes[place(at).min(sizes.len() - 1)].0, 1.0)).collect()
}

/// The groups of one table's sample, which stand for so many `rows` and `groups`.
fn sampled(
    context: &Context,
    graph: &Graph,
    keys: &[Scalar],
    rows: f64,
    groups: f64,
) -> Option<Vec<Group>> {
    let node = graph.nodes.first().filter(|node| node.filter.predicate.is_evaluable())?;
    let (scanner, passing) = (context.scanner(node.input)?, node.filter.mask(context)?.to_vec());
    let is_dense = passing.len() as f64 >= if keys.is_empty() { 1.0 } else { ENOUGH_ROWS * groups };
    (!passing.is_empty() && (scanner.sample.is_whole() || is_dense)).then_some(())?;
    let keys = keys
        .iter()
        .map(|key| key.padded(0).with_columns(|attr| Expr::Column(attr.column)))
        .collect_vec();
    let (mut places, mut all) = (HashMap::default(), Vec::<Vec<u32>>::new());
    for (at, key) in scanner.fingerprints(&passing, &keys, &context.clock)?.into_iter().enumerate()
    {
        let place = *places.entry(key).or_insert(all.len());
        all.resize(all.len().max(place + 1), Vec::new());
        all[place].push(at as u32);
    }
    let (scale, weight) = (rows / passing.len() as f64, groups / all.len() as f64);
    Some(
        all.into_iter()
            .map(|rows| Group { size: (scale * rows.len() as f64).round().max(1.0), weight, rows })
            .collect(),
    )
}
