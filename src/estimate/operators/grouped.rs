//! A filter on the groups of GROUP BY or DISTINCT.
//!
//! A condition on the keys is one on the rows, whose groups are counted again. One on an aggregate is tested on
//! the groups that are left.

use itertools::Itertools;

use super::group_sizes::Groups;
use super::group_values::{end_of_range, values_in};
use super::groups::count_groups;
use super::passed_on::only_value;
use super::recall::recalled;
use crate::error::Result;
use crate::estimate::answer::{Answer, Basis, Method};
use crate::estimate::bind::{Scalar, Tree, members};
use crate::estimate::context::{Context, ResultModel};
use crate::estimate::join::{Graph, cardinality, loose_graph};
use crate::estimate::table::Model;
use crate::query::{Expr, Predicate, Program, bind};
use crate::stats::Table;
use crate::types::{Column, Selectivity, Value};

pub struct Grouped {
    pub tree: Tree,
    /// The result's columns, of which the first are the keys.
    pub values: Vec<Scalar>,
    pub columns: Vec<Column>,
    pub keys: usize,
    /// The places of each grouping set's keys, and its groups.
    pub sets: Vec<(Vec<usize>, f64)>,
}

/// The groups in which an outer join has padded all that is aggregated.
#[derive(Default)]
struct EmptyGroups {
    share: f64,
    rows: f64,
    pass: bool,
}

impl Grouped {
    /// What a column is in every group of a set: NULL for a key that it lacks, or the bits of `GROUPING`.
    fn constant_in(&self, set: &[usize], column: usize) -> Option<Value> {
        let is_lacking = |key: &Scalar| !set.iter().any(|&at| self.values[at] == *key);
        match self.values[column].arguments_of("grouping") {
            Some(keys) => Some(Value::Int(
                keys.iter()
                    .fold(0, |bits: i64, key| bits.wrapping_shl(1) | i64::from(is_lacking(key))),
            )),
            None => (column < self.keys && !set.contains(&column)).then_some(Value::Null),
        }
    }

    /// The groups of one set that pass.
    fn passing(
        &self,
        context: &Context,
        result: &Table,
        (set, all): &(Vec<usize>, f64),
        predicate: &Predicate,
    ) -> Result<Answer> {
        let settled = predicate
            .to_expr(&self.columns)
            .with_columns(|&at| self.constant_in(set, at).map_or(Expr::Column(at), Expr::Literal));
        let predicate = bind(settled, &self.columns, &context.clock)?;
        if predicate == Predicate::FALSE {
            return Ok(Answer { rows: 0.0, basis: Basis::Sample });
        }
        // 0 for a condition on the keys, 1 on other columns, and 2 on an aggregate.
        let stage = |part: &Predicate| {
            let of_column = |at: usize| {
                if self.values[at].is_aggregate() || set.is_empty() {
                    2
                } else {
                    usize::from(at >= self.keys)
                }
            };
            part.columns().into_iter().map(of_column).max().unwrap_or(2)
        };
        let [on_keys, on_others, late] = [0, 1, 2].map(|at| {
            Predicate::all(predicate.conjuncts().iter().filter(|it| stage(it) == at).cloned())
        });
        let on_rows = |filter: &Predicate| {
            filter.to_expr(&self.columns).with_columns(|&at| self.values[at].clone())
        };
        let within = |tree: &Tree, filter: &Predicate| {
            Tree::inner([tree.clone()], on_rows(filter).into_conjuncts())
        };
        let (tree, keys) = (
            within(&self.tree, &on_keys),
            set.iter().map(|&at| self.values[at].clone()).collect_vec(),
        );
        let mut groups = Answer { rows: *all, basis: Basis::Histogram };
        if on_keys != Predicate::TRUE {
            groups = count_groups(context, &tree, &keys)?.answer();
        }
        if on_others != Predicate::TRUE {
            let kept = cardinality(context, &within(&tree, &on_others))?;
            let share = Selectivity::of(kept.rows, cardinality(context, &tree)?.rows).get();
            groups = groups.times(Answer { rows: share, basis: kept.basis });
        }
        if late != Predicate::TRUE {
            let by_rule = || Answer {
                rows: Model::new(result, Method::Rules).selectivity(&late).get(),
                basis: Basis::RuleOfThumb,
            };
            let values = [&keys[..], &[on_rows(&late)]].concat();
            let test = || self.tested(context, &tree, &keys, &late);
            groups = groups.times(
                recalled(context, ("having", &tree, &values), test)?.unwrap_or_else(by_rule),
            );
        }
        Ok(groups)
    }

    /// The share of a tree's groups that pass, if the values of the columns can be had.
    fn tested(
        &self,
        context: &Context,
        tree: &Tree,
        keys: &[Scalar],
        predicate: &Predicate,
    ) -> Result<Option<Answer>> {
        let read = predicate.columns();
        if !predicate.is_evaluable() {
            return Ok(None);
        }
        let mut groups = Groups::draw(
            context,
            tree,
            keys,
            read.iter().any(|&at| !self.values[at].counts_rows()),
        )?;
        let (graph, mut values) =
            (loose_graph(context, tree)?, vec![Vec::new(); self.values.len()]);
        let all = groups.sum(|_| 1.0);
        let empty = self.empty_groups(context, (tree, &graph), keys, predicate, all)?;
        groups.set_aside(empty.share * all, empty.rows);
        for at in read {
            let Some(found) = values_in(context, &graph, &groups, &self.values[at]) else {
                return Ok(None);
            };
            values[at] = found;
        }
        let mut test = Program::of_predicate(predicate, &self.columns);
        let passing = groups
            .all
            .iter()
            .enumerate()
            .filter(|(at, _)| test.test(|column| values[column][*at].clone()) == Some(true));
        let share =
            Selectivity::of(passing.map(|(_, group)| group.weight).sum(), groups.sum(|_| 1.0))
                .get();
        // To find none is no proof that there are none, unless every group was seen.
        let unseen = (groups.sum(|_| 1.0) / groups.all.len().max(1) as f64 - 1.0).clamp(0.0, 1.0);
        let least = if groups.basis == Basis::Histogram {
            0.0
        } else {
            0.5 * unseen / groups.all.len().max(1) as f64
        };
        Ok(Some(Answer {
            rows: (1.0 - empty.share) * share.max(least) + empty.share * f64::from(empty.pass),
            basis: groups.basis,
        }))
    }

    /// Among so many `groups`. If the keys' table has m rows in a group, and a share p of them is padded, a share
    /// pᵐ of the groups is empty.
    fn empty_groups(
        &self,
        context: &Context,
        (tree, graph): (&Tree, &Graph),
        keys: &[Scalar],
        predicate: &Predicate,
        groups: f64,
    ) -> Result<EmptyGroups> {
        let aggregates = predicate
            .columns()
            .into_iter()
            .map(|at| &self.values[at])
            .filter(|it| it.is_aggregate());
        let aggregated = members(aggregates.fold(0, |inputs, it| inputs | it.inputs())).next();
        let Some((aggregated, keyed)) = aggregated
            .zip(keys.iter().find_map(|key| members(key.inputs()).next()))
            .filter(|_| !tree.is_inner())
        else {
            return Ok(EmptyGroups::default());
        };
        let is_padded =
            Expr::Literal(Value::Bool(true)).unless_padded(1 << aggregated).is(Value::Null);
        let padded = cardinality(context, &Tree::inner([tree.clone()], vec![is_padded]))?.rows;
        let rows = context.answer(keyed, graph.filter(keyed))?.rows;
        let value = |at: usize| match self.values[at].arguments_of("count") {
            Some(_) => Value::Int(self.values[at].counts_rows().into()),
            None => Value::Null,
        };
        let pass = Program::of_predicate(predicate, &self.columns).test(value) == Some(true);
        let share = Selectivity::of(padded, rows).get().powf((rows / groups.max(1.0)).max(1.0));
        Ok(EmptyGroups { share, rows: share * rows, pass })
    }
}

impl ResultModel for Grouped {
    fn share(
        &self,
        context: &Context,
        result: &Table,
        predicate: &Predicate,
    ) -> Result<Option<Answer>> {
        let mut passing = Answer { rows: 0.0, basis: Basis::Histogram };
        for set in &self.sets {
            if !context.can_test()? {
                return Ok(None);
            }
            let Answer { rows, basis } = self.passing(context, result, set, predicate)?;
            passing = Answer { rows: passing.rows + rows, basis: passing.basis.min(basis) };
        }
        Ok(Some(Answer {
            rows: Selectivity::of(passing.rows, self.sets.iter().map(|set| set.1).sum()).get(),
            ..passing
        }))
    }

    fn only_value(&self, context: &Context, column: usize) -> Option<Scalar> {
        let value = &self.values[column];
        if !value.is_aggregate() {
            return only_value(context, &self.tree, value);
        }
        // The aggregate of all rows is that of a group only if there is no other.
        (self.sets.iter().map(|set| set.1).sum::<f64>().round() <= 1.0).then_some(())?;
        let graph = loose_graph(context, &self.tree).ok()?;
        let found = end_of_range(context, &graph, value).or_else(|| {
            let whole = Groups::draw(context, &self.tree, &[], !value.counts_rows()).ok()?;
            values_in(context, &graph, &whole, value)?.pop()
        });
        found.map(|found| Expr::value_of(&self.columns[column], found))
    }
}
