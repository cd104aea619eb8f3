//! Resolves a query's names, and gathers its filters and joins into trees.
//!
//! Filters, joins and projections merge into one tree, across subqueries too. Any other operator
//! is estimated at once, and goes on as an input that has only a profile.

use super::scalar::Scalar;
use super::scope::{Block, Scope};
use super::tree::{NonInnerJoin, Tree};
use crate::error::{Error, Result};
use crate::estimate::context::{Context, Input};
use crate::estimate::operators::{aggregate, apply_distinct, apply_limit, set_operation};
use crate::query::{ColumnRef, Comparison, Expr, JoinKind, JoinOn, Relation};
use crate::types::Name;

/// `outer` holds the scopes of the queries that this is a subquery of, the nearest last.
pub fn bind_relation(context: &mut Context, relation: &Relation, outer: &[Scope]) -> Result<Block> {
    Ok(match relation {
        Relation::Table(name) => {
            let table = context.catalog.resolve(name)?.clone();
            let schema = table.schema.clone();
            let input = context.add(Input::of_table(table))?;
            Block { tree: Tree::Input(input), scope: Scope::of_table(input, schema) }
        }
        Relation::Alias { input, alias, columns } => {
            let Block { tree, scope } = bind_relation(context, input, outer)?;
            if tree.inputs().is_power_of_two() {
                context.inputs[tree.inputs().ilog2() as usize].label = alias.text.to_string();
            }
            Block { tree, scope: scope.aliased(alias, columns)? }
        }
        Relation::Filter { input, condition } => {
            let Block { tree, scope } = bind_relation(context, input, outer)?;
            Block { tree: Tree::inner([tree], conditions(scope.bind(condition, outer)?)?), scope }
        }
        Relation::Project { input, items } => {
            let Block { tree, scope } = bind_relation(context, input, outer)?;
            Block { tree, scope: Scope::of_list(scope.select(items, outer)?) }
        }
        Relation::Join { kind, left, right, on } => {
            let (left, right) =
                (bind_relation(context, left, outer)?, bind_relation(context, right, outer)?);
            join(*kind, left, right, on, outer)?
        }
        Relation::Exists { input, subquery, sought, negated } => {
            let block = bind_relation(context, input, outer)?;
            bind_exists(context, block, subquery, sought, *negated, outer)?
        }
        Relation::Aggregate { input, keys, having, items } => {
            let block = bind_relation(context, input, outer)?;
            aggregate(context, block, keys, having.as_ref(), items, outer)?
        }
        Relation::Distinct(input) => {
            let block = bind_relation(context, input, outer)?;
            apply_distinct(context, &block)?
        }
        Relation::Set { operation, all, left, right } => {
            let (left, right) =
                (bind_relation(context, left, outer)?, bind_relation(context, right, outer)?);
            set_operation(context, *operation, *all, &left, &right)?
        }
        Relation::Limit { input, limit, order } => {
            let block = bind_relation(context, input, outer)?;
            apply_limit(context, &block, *limit, order)?
        }
    })
}

fn bind_exists(
    context: &mut Context,
    block: Block,
    mut subquery: &Relation,
    sought: &[Expr],
    negated: bool,
    outer: &[Scope],
) -> Result<Block> {
    // Neither of these changes whether there is a match.
    loop {
        subquery = match subquery {
            Relation::Distinct(input) => input,
            Relation::Limit { input, limit, .. }
                if sought.is_empty() && limit.apply(1.0) == 1.0 =>
            {
                input
            }
            _ => break,
        };
    }
    let inner =
        bind_relation(context, subquery, &[outer, std::slice::from_ref(&block.scope)].concat())?;
    let offered = inner.scope.star(&[])?;
    if !sought.is_empty() && sought.len() != offered.len() {
        return Err(Error::invalid(format!(
            "IN seeks {} values, but its subquery gives {}",
            sought.len(),
            offered.len()
        )));
    }
    let pairs = sought.iter().zip(offered).map(|(sought, (_, offered))| {
        Ok(block.scope.bind(sought, outer)?.compare(Comparison::Equal, offered))
    });
    let kind = match (negated, sought.is_empty()) {
        (false, _) => NonInnerJoin::Semi,
        (true, true) => NonInnerJoin::Anti,
        (true, false) => NonInnerJoin::NotIn,
    };
    let on = pairs.collect::<Result<_>>()?;
    Ok(Block { tree: block.tree.attach(kind, inner.tree, on), scope: block.scope })
}

/// The parts of a condition that must all hold.
fn conditions(condition: Scalar) -> Result<Vec<Scalar>> {
    match condition.has_aggregate() {
        true => Err(Error::invalid("an aggregate belongs in HAVING, and not in WHERE or ON")),
        false => Ok(condition.into_conjuncts()),
    }
}

fn join(
    kind: JoinKind,
    mut left: Block,
    mut right: Block,
    on: &JoinOn,
    outer: &[Scope],
) -> Result<Block> {
    for (side, outer_kind) in [(&mut left, JoinKind::Right), (&mut right, JoinKind::Left)] {
        if kind == outer_kind || kind == JoinKind::Full {
            side.scope.make_nullable(side.tree.first_input());
        }
    }
    let shared = match on {
        JoinOn::Condition(_) => Vec::new(),
        JoinOn::Using(names) => names.clone(),
        JoinOn::Natural => {
            let (ours, theirs) = (left.scope.star(&[])?, right.scope.star(&[])?);
            let names = ours.into_iter().map(|(name, _)| Name::unquoted(name));
            names.filter(|name| theirs.iter().any(|(other, _)| name.matches(other))).collect()
        }
    };
    let (mut merged, mut equalities) = (Vec::new(), Vec::new());
    for name in shared {
        let column = Expr::Column(ColumnRef { qualifier: Vec::new(), name: name.clone() });
        let (ours, theirs) = (left.scope.bind(&column, &[])?, right.scope.bind(&column, &[])?);
        equalities.push(ours.clone().compare(Comparison::Equal, theirs.clone()));
        let value = match kind {
            JoinKind::Right => theirs.clone(),
            JoinKind::Full => ours.clone().or_if_padded(theirs.clone()),
            _ => ours.clone(),
        };
        merged.push((name.text, value, [ours, theirs]));
    }
    let left_alone = matches!(kind, JoinKind::Semi | JoinKind::Anti).then(|| left.scope.clone());
    let both = left.scope.joined(right.scope, merged)?;
    let on = match on {
        JoinOn::Condition(Some(condition)) => conditions(both.bind(condition, outer)?)?,
        _ => equalities,
    };
    let tree = match kind {
        JoinKind::Inner => Tree::inner([left.tree, right.tree], on),
        JoinKind::Left => left.tree.attach(NonInnerJoin::Left, right.tree, on),
        JoinKind::Right => right.tree.attach(NonInnerJoin::Left, left.tree, on),
        JoinKind::Full => left.tree.attach(NonInnerJoin::Full, right.tree, on),
        JoinKind::Semi => left.tree.attach(NonInnerJoin::Semi, right.tree, on),
        JoinKind::Anti => left.tree.attach(NonInnerJoin::Anti, right.tree, on),
    };
    Ok(Block { tree, scope: left_alone.unwrap_or(both) })
}
