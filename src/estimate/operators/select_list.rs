//! What a select list does to the rows under it.

use itertools::Itertools;

use super::derived::guessed;
use super::ranks::ranks;
use super::returned::{set_calls, with_sets};
use crate::error::Result;
use crate::estimate::answer::Basis;
use crate::estimate::bind::{Block, Columns, Scope, Tree};
use crate::estimate::context::Context;
use crate::query::{Expr, Item, Operator};

/// `columns` are its `items`, bound. Ranks are looked into only if something `is_read` of them.
pub fn select_list(
    context: &mut Context,
    mut tree: Tree,
    mut columns: Columns,
    items: &[Item],
    is_read: bool,
) -> Result<Block> {
    if items.iter().any(|item| item.uses(&|operator| operator.window_function().is_some()))
        && is_read
    {
        let under = tree.clone();
        for (_, value) in &mut columns {
            *value = value.clone().rewritten(&mut |part| {
                let Some(Block { tree: ranks, scope }) = ranks(context, &under, part)? else {
                    return Ok(None);
                };
                tree = Tree::inner([tree.clone(), ranks], Vec::new());
                scope.star(&[]).map(|mut only| only.pop().map(|(_, rank)| rank))
            })?;
        }
    }
    let calls = set_calls(columns.iter().map(|(_, value)| value));
    tree = with_sets(context, tree, calls, columns.iter_mut().map(|(_, value)| value))?;
    // A function that is not known could be an aggregate, or return a set.
    let mut unknown = Vec::new();
    for item in items {
        let Item::Named(value, _) = item else { continue };
        value.each_outermost(&mut |part| match part {
            Expr::Apply(operator @ Operator::Call(name), _) if operator.kind().is_none() => {
                unknown.push(format!("{name}()"));
                true
            }
            // The argument of an aggregate can be neither.
            _ => part.is_aggregate(),
        });
    }
    if !unknown.is_empty() {
        // An aggregate has a row even where no row can pass.
        context.limit_basis(Basis::RuleOfThumb);
        tree = guessed(context, tree, 1.0, &unknown.iter().unique().join(", "))?;
    }
    Ok(Block { tree, scope: Scope::of_list(columns) })
}
