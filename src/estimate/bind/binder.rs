//! Resolves a query's names, and gathers its filters and joins into trees.
//!
//! Filters, joins and projections merge into one tree, across subqueries too. Any other operator
//! is estimated at once, and goes on as an input that has only a profile.

use itertools::Itertools;

use super::join::{Sides, conditions};
use super::scalar::{Inputs, Scalar, members};
use super::scope::{Block, Scope};
use super::subquery::{Subquery, with_known_values};
use super::tree::{NonInnerJoin, Tree};
use crate::error::Result;
use crate::estimate::context::{Context, Input};
use crate::estimate::operators::{self, Grouping};
use crate::query::{Expr, Item, JoinKind, JoinOn, Operator, Query, Relation};
use crate::types::Name;

/// With more inputs than this in use, a named subquery is no longer written out again.
const MOST_WRITTEN_OUT: usize = 40;

/// Binds some part of a query: the whole, or what is under its final operators.
pub fn bind_relation(context: &mut Context, query: &Query, relation: &Relation) -> Result<Block> {
    let mut binder = Binder::new(context, query);
    match relation {
        // Nothing reads its ranks, so it can stay a mere filter on a table.
        Relation::Project { input, items } => binder.project(input, items, &[], false),
        _ => binder.bind(relation, &[]),
    }
}

/// An item of a `FROM`: its name, the inputs that it has become, and its columns.
pub struct Alias {
    pub name: Name,
    pub inputs: Inputs,
    pub scope: Scope,
}

/// Binds a query's joins, and lists its items.
pub fn bind_with_aliases(
    context: &mut Context,
    query: &Query,
    joins: &Relation,
) -> Result<(Tree, Vec<Alias>)> {
    let mut binder = Binder::new(context, query);
    Ok((binder.bind(joins, &[])?.tree, binder.aliases))
}

struct Binder<'b, 'c> {
    context: &'b mut Context<'c>,
    subqueries: &'b [Relation],
    /// The first use of each named subquery, by its place.
    named: Vec<(usize, Block)>,
    aliases: Vec<Alias>,
}

impl<'b, 'c> Binder<'b, 'c> {
    fn new(context: &'b mut Context<'c>, query: &'b Query) -> Self {
        Self { context, subqueries: &query.subqueries, named: Vec::new(), aliases: Vec::new() }
    }

    /// `outer` holds the scopes of the queries that this is a subquery of, the nearest last.
    fn bind(&mut self, relation: &Relation, outer: &[Scope]) -> Result<Block> {
        match relation {
            Relation::Table(name) => {
                let table = self.context.catalog.resolve(name)?.clone();
                let schema = table.schema.clone();
                let input = self.context.add(Input::of_table(table))?;
                let (inputs, scope) = (1 << input, Scope::of_table(input, schema));
                let name = name.parts().last().cloned();
                self.aliases.extend(name.map(|name| Alias { name, inputs, scope: scope.clone() }));
                Ok(Block { tree: Tree::Input(input), scope })
            }
            Relation::Named(place) => self.named(*place, outer),
            Relation::Values(rows) => {
                let bound = |row: &Vec<Expr>| {
                    row.iter().map(|it| Scope::default().value(it, outer)).collect()
                };
                operators::values(self.context, rows.iter().map(bound).try_collect()?)
            }
            Relation::Functions { calls, ordinality } => {
                let bound = calls.iter().map(|(call, name)| {
                    Ok((name.text.clone(), Scope::default().value(call, outer)?))
                });
                operators::functions(self.context, bound.collect::<Result<_>>()?, *ordinality)
            }
            Relation::Lateral(input) => self.bind(input, outer),
            Relation::Alias { input, alias, columns } => {
                let visible = self.aliases.len();
                let Block { tree, scope } = self.bind(input, outer)?;
                let scope = scope.aliased(alias, columns)?;
                let item =
                    Alias { name: alias.clone(), inputs: tree.inputs(), scope: scope.clone() };
                self.aliases.splice(visible.., [item]);
                if tree.inputs().is_power_of_two() {
                    self.context.inputs[tree.inputs().ilog2() as usize].label =
                        alias.text.to_string();
                }
                Ok(Block { tree, scope })
            }
            Relation::Filter { input, condition } => {
                let Block { tree, scope } = self.bind(input, outer)?;
                let conditions = conditions(scope.bind(condition, outer)?)?;
                Ok(Block { tree: self.filter(tree, conditions, &scope, outer)?, scope })
            }
            Relation::Project { input, items } => self.project(input, items, outer, true),
            Relation::Join { kind, left, right, on } => self.join(*kind, [left, right], on, outer),
            Relation::Aggregate { input, keys, sets, having, items } => {
                let block = self.bind(input, outer)?;
                let hidden = having
                    .as_ref()
                    .is_some_and(|it| it.uses(&Operator::is_subquery))
                    .then(|| block.scope.as_parameters());
                let grouping =
                    Grouping { keys, sets: sets.as_deref(), having: having.as_ref(), items };
                let (tree, selected, having) =
                    operators::aggregate(self.context, block, grouping, outer)?;
                let tree = self.filter(tree, having, &hidden.unwrap_or_default(), outer)?;
                operators::select_list(self.context, tree, selected, items, true)
            }
            Relation::Distinct { input, on } => {
                let block = self.bind(input, outer)?;
                operators::distinct(self.context, block, *on)
            }
            Relation::Set { operation, all, left, right } => {
                let sides = [self.bind(left, outer)?, self.bind(right, outer)?];
                operators::set_operation(self.context, *operation, *all, sides)
            }
            Relation::Recursive { anchor, step } => {
                let sides = [self.bind(anchor, outer)?, self.bind(step, outer)?];
                operators::recursion(self.context, sides)
            }
            Relation::Limit { input, limit, order } => {
                let block = self.bind(input, outer)?;
                operators::limit(self.context, block, *limit, order)
            }
            Relation::Guessed { input, share, construct } => {
                let Block { tree, scope } = self.bind(input, outer)?;
                Ok(Block {
                    tree: operators::guessed(self.context, tree, *share, construct)?,
                    scope,
                })
            }
        }
    }

    fn project(
        &mut self,
        input: &Relation,
        items: &[Item],
        outer: &[Scope],
        is_read: bool,
    ) -> Result<Block> {
        let Block { tree, scope } = self.bind(input, outer)?;
        operators::select_list(self.context, tree, scope.select(items, outer)?, items, is_read)
    }

    /// A plain definition is written out at each use, so that its tables' samples serve. Any other is
    /// estimated once.
    fn named(&mut self, place: usize, outer: &[Scope]) -> Result<Block> {
        let is_crowded = self.context.inputs.len() > MOST_WRITTEN_OUT;
        if let Some((_, first)) = self.named.iter().find(|(known, _)| *known == place) {
            let is_derived = members(first.tree.inputs())
                .all(|input| self.context.inputs[input].derivation.is_some());
            if is_derived && first.tree.inputs().count_ones() <= 2 {
                return first.copied(self.context);
            } else if is_crowded {
                return operators::closed(self.context, first.clone());
            }
        }
        let block = self.bind(&self.subqueries[place], outer)?;
        if !block.is_correlated() {
            self.named.push((place, block.clone()));
        }
        Ok(block)
    }

    fn join(
        &mut self,
        kind: JoinKind,
        [left, right]: [&Relation; 2],
        on: &JoinOn,
        outer: &[Scope],
    ) -> Result<Block> {
        let left = self.bind(left, outer)?;
        let right = match right {
            Relation::Lateral(right) => self.bind(right, &within(&left.scope, outer))?,
            _ => self.bind(right, outer)?,
        };
        let Sides { left, right, scope, on } = Sides::new(kind, left, right, on, outer)?;
        let (kind, left, right) = match kind {
            JoinKind::Inner => {
                let tree =
                    self.filter(Tree::inner([left, right], Vec::new()), on, &scope, outer)?;
                return Ok(Block { tree, scope });
            }
            JoinKind::Left => (NonInnerJoin::Left, left, right),
            JoinKind::Right => (NonInnerJoin::Left, right, left),
            JoinKind::Full => (NonInnerJoin::Full, left, right),
            JoinKind::Semi => (NonInnerJoin::Semi, left, right),
            JoinKind::Anti => (NonInnerJoin::Anti, left, right),
        };
        let tree = left.attach(kind, right, on.into_iter().map(Scalar::sealed).collect());
        Ok(Block { tree, scope })
    }

    /// The rows of a tree that pass some conditions, whose subqueries are joined to it.
    fn filter(
        &mut self,
        mut tree: Tree,
        conditions: Vec<Scalar>,
        scope: &Scope,
        outer: &[Scope],
    ) -> Result<Tree> {
        if self.subqueries.is_empty()
            || !conditions.iter().any(|it| it.uses(&Operator::is_subquery))
        {
            return Ok(with_known_values(self.context, tree, conditions));
        }
        let (outer, mut others) = (within(scope, outer), Vec::new());
        for condition in conditions {
            if let Some((subquery, negated)) = Subquery::required_by(&condition) {
                let inner = self.bind(subquery.as_tested(self.subqueries), &outer)?;
                tree = subquery.semi_join(tree, inner, negated)?;
                continue;
            }
            others.push(condition.rewritten(&mut |part| {
                let Some(subquery) = Subquery::of(part) else { return Ok(None) };
                let relation = subquery.as_tested(self.subqueries);
                let inner = self.bind(relation, &outer)?;
                subquery.value(self.context, &mut tree, relation, inner).map(Some)
            })?);
        }
        Ok(with_known_values(self.context, tree, others))
    }
}

/// The scopes that a subquery sees.
fn within(scope: &Scope, outer: &[Scope]) -> Vec<Scope> {
    [outer, std::slice::from_ref(scope)].concat()
}
