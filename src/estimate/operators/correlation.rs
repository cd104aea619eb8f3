//! An operator that takes its input whole, within a subquery that reads the outer query's columns.
//!
//! Where the subquery equates one of its own values with an outer one, the operator is applied to each group
//! of that value, and its result is joined on it (Kim, 1982). Any other outer column counts as a parameter.

use crate::estimate::bind::{Block, Inputs, Scalar, Tree};
use crate::query::{Comparison, Expr, Operator};

/// The values within a subquery that it equates with outer ones, and those.
#[derive(Default)]
pub struct Correlation {
    pub inner: Vec<Scalar>,
    outer: Vec<Scalar>,
}

impl Correlation {
    /// Takes the equalities out of a tree, and leaves it closed.
    pub fn take_from(tree: &mut Tree) -> Self {
        let (own, mut found) = (tree.inputs(), Self::default());
        if let Tree::Inner { on, .. } = tree {
            on.retain(|condition| {
                let pair = equated_with_outer(condition, own);
                pair.iter().for_each(|[inner, outer]| {
                    found.inner.push(Scalar::clone(inner));
                    found.outer.push(Scalar::clone(outer));
                });
                pair.is_none()
            });
        }
        tree.close();
        found
    }

    pub fn is_empty(&self) -> bool {
        self.inner.is_empty()
    }

    /// The conditions that join a result to the outer query, given its columns for the inner values.
    pub fn conditions(&self, columns: impl IntoIterator<Item = Scalar>) -> Vec<Scalar> {
        columns
            .into_iter()
            .zip(&self.outer)
            .map(|(inner, outer)| inner.compare(Comparison::Equal, outer.clone()))
            .collect()
    }
}

fn equated_with_outer(condition: &Scalar, own: Inputs) -> Option<[&Scalar; 2]> {
    let Expr::Apply(Operator::Compare(Comparison::Equal), sides) = condition else { return None };
    let is_within =
        |side: &Scalar, inputs: Inputs| side.inputs() != 0 && side.inputs() & !inputs == 0;
    [[&sides[0], &sides[1]], [&sides[1], &sides[0]]]
        .into_iter()
        .find(|[a, b]| is_within(a, own) && is_within(b, !own))
}

/// A block's tree and its columns' values, with a parameter for each column of an outer query.
pub fn closed_parts(
    Block { mut tree, scope }: Block,
) -> crate::Result<(Tree, Vec<(smol_str::SmolStr, Scalar)>)> {
    tree.close();
    let columns = scope
        .star(&[])?
        .into_iter()
        .map(|(name, value)| (name, value.closed_over(tree.inputs())))
        .collect();
    Ok((tree, columns))
}
