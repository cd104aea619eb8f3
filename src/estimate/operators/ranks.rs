//! The ranks that a window gives its rows, and the share of the rows that a filter on them keeps.
//!
//! In a partition of n rows whose order has ties of t rows each, the j-th tie has the `rank` j·t + 1 and the
//! `dense_rank` j + 1. `row_number` has no ties.

use super::derived::Derived;
use super::group_sizes::Groups;
use super::groups::count_groups;
use super::profile::ColumnSummary;
use crate::error::Result;
use crate::estimate::answer::{Answer, Basis};
use crate::estimate::bind::{Block, Scalar, Tree};
use crate::estimate::context::{Cardinality, Context, ResultModel};
use crate::estimate::join::{cardinality, loose_graph};
use crate::query::{Expr, Predicate};
use crate::stats::{ColumnStats, Table};
use crate::types::{Column, ColumnType, Key, Selectivity, digest};

struct Ranks {
    tree: Tree,
    partition: Vec<Scalar>,
    /// The keys whose equal values tie.
    order: Option<Vec<Scalar>>,
    is_dense: bool,
}

/// For a call that ranks a tree's rows, an input of one row for each of them, whose column is that rank.
pub fn ranks(context: &mut Context, tree: &Tree, call: &Scalar) -> Result<Option<Block>> {
    let Expr::Apply(operator, operands) = call else { return Ok(None) };
    let (Some(function @ ("row_number" | "rank" | "dense_rank")), [partition, order, _]) =
        (operator.window_function(), &operands[..])
    else {
        return Ok(None);
    };
    let mut tree = tree.clone();
    tree.close();
    let keys = |list: &Scalar| {
        Vec::from_iter(
            list.arguments_of("row")
                .into_iter()
                .flatten()
                .map(|key| key.clone().closed_over(tree.inputs())),
        )
    };
    let (partition, order) = (keys(partition), (function != "row_number").then(|| keys(order)));
    let (rows, source) = (cardinality(context, &tree)?, loose_graph(context, &tree)?.digest(call));
    let mut stats = ColumnStats::unknown(ColumnType::Int);
    (stats.extent.low, stats.null_share) = (Key::Ordinal(1), Some(0.0));
    let ranked = match &order {
        Some(order) => count_groups(context, &tree, &[&partition[..], order].concat())?.rows,
        None => rows.rows,
    };
    stats.distinct = Some(ranked / count_groups(context, &tree, &partition)?.rows.max(1.0));
    let column = ColumnSummary {
        column: Column::new(function, ColumnType::Int),
        stats,
        source,
        is_opaque: false,
    };
    let count = Cardinality::of_no_table(
        "window",
        1.0,
        Basis::Observed,
        [rows.signature.exact, rows.signature.shape].map(|it| digest(&(it, function))),
    );
    let derived = Derived { is_per_row: true, ..Derived::new(count, vec![column]) };
    derived
        .modelled_by(Ranks { tree, partition, order, is_dense: function == "dense_rank" })
        .add_to(context)
        .map(Some)
}

impl ResultModel for Ranks {
    fn share(&self, context: &Context, _: &Table, predicate: &Predicate) -> Result<Option<Answer>> {
        let Predicate::Within(_, set) = predicate else { return Ok(None) };
        let partitions = Groups::draw(context, &self.tree, &self.partition, false)?;
        let (rows, mut basis) = (partitions.sum(|size| size), partitions.basis);
        let mut tied = 1.0;
        if let Some(order) = &self.order {
            let ties = count_groups(context, &self.tree, &[&self.partition[..], order].concat())?;
            (tied, basis) = ((rows / ties.rows.max(1.0)).max(1.0), basis.min(ties.basis));
        }
        let step = if self.is_dense { 1.0 } else { tied };
        // The rows of a partition whose rank is below some number.
        let below = |size: f64, rank: &Key| {
            (tied * ((rank.ordinal() as f64 - 1.0) / step).ceil()).clamp(0.0, size)
        };
        let passing = partitions.sum(|size| {
            set.intervals().iter().map(|it| below(size, &it.high) - below(size, &it.low)).sum()
        });
        Ok(Some(Answer { rows: Selectivity::of(passing, rows).get(), basis }))
    }
}
