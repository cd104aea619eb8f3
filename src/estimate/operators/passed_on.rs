//! A result whose rows are passed on from some trees as they are, so that a filter on it is one on them.

use itertools::Itertools;

use crate::error::Result;
use crate::estimate::answer::{Answer, Basis};
use crate::estimate::bind::{Attr, Scalar, Tree};
use crate::estimate::context::{Context, ResultModel};
use crate::estimate::join::{cardinality, loose_graph};
use crate::query::{Expr, Predicate};
use crate::stats::Table;
use crate::types::Selectivity;

/// A tree that is closed, the values of its columns, and its rows.
#[derive(Clone)]
pub struct Side {
    pub tree: Tree,
    pub values: Vec<Scalar>,
    pub rows: f64,
}

impl Side {
    /// Its tree, within a condition on its columns.
    pub fn within(&self, condition: &Expr<usize>) -> Tree {
        let conjuncts =
            condition.with_columns(|&column| self.values[column].clone()).into_conjuncts();
        Tree::inner([self.tree.clone()], conjuncts)
    }
}

/// Where only some of the rows are passed on, they are taken to be like the rest.
pub struct PassedOn(pub Vec<Side>);

impl ResultModel for PassedOn {
    fn share(
        &self,
        context: &Context,
        result: &Table,
        predicate: &Predicate,
    ) -> Result<Option<Answer>> {
        let (condition, mut passing, mut basis) =
            (predicate.to_expr(&result.schema.columns), 0.0, Basis::Sample);
        for side in &self.0 {
            let count = cardinality(context, &side.within(&condition))?;
            (passing, basis) = (passing + count.rows, basis.min(count.basis));
        }
        Ok(Some(Answer {
            rows: Selectivity::of(passing, self.0.iter().map(|side| side.rows).sum()).get(),
            basis,
        }))
    }

    fn only_value(&self, context: &Context, column: usize) -> Option<Scalar> {
        let side = self.0.iter().exactly_one().ok()?;
        only_value(context, &side.tree, &side.values[column])
    }
}

/// An expression without its columns, if each has just one value among a tree's rows as far as can be told.
pub fn only_value(context: &Context, tree: &Tree, value: &Scalar) -> Option<Scalar> {
    let of_column = |&attr: &Attr| match &context.inputs[attr.input].model {
        Some(model) => model.only_value(context, attr.column),
        None => {
            let (scanner, graph) = (context.scanner(attr.input)?, loose_graph(context, tree).ok()?);
            let filter = Some(graph.filter(attr.input)).filter(|filter| filter.is_evaluable())?;
            let (passing, coded) =
                (context.mask(attr.input, filter)?, scanner.sample.column(attr.column));
            passing.rows().map(|row| coded.codes()[row]).all_equal_value().ok()?;
            Some(Expr::value_of(
                &context.column(attr),
                scanner.value(passing.rows().next()?, attr.column),
            ))
        }
    };
    value.padded(0).map_columns(&mut |attr| of_column(attr).ok_or(())).ok()
}
