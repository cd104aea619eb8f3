//! The sizes of the sub-plans that a planner names.

use itertools::Itertools;

use super::answer::{Method, Watch};
use super::bind::{Alias, Inputs, NonInnerJoin, Scalar, Tree, bind_with_aliases};
use super::context::Context;
use super::join::{Conjunction, cardinality, inner_join};
use super::operators::summaries_of;
use super::output::{Estimate, of_cardinality};
use super::plan::{MOST_SUBPLANS, implied, joins_of};
use crate::error::{Error, Result};
use crate::query::Query;
use crate::stats::Catalog;

/// The join of some of the items in `FROM` alone.
pub struct NamedSubplan {
    pub aliases: Vec<String>,
    /// Whether those items' columns are to be described.
    pub has_profile: bool,
}

pub fn named_subplans(
    catalog: &Catalog,
    query: &Query,
    wanted: &[NamedSubplan],
    method: Method,
    own_filters_only: bool,
    watch: Watch,
) -> Result<Vec<Estimate>> {
    if wanted.len() > MOST_SUBPLANS {
        return Err(Error::invalid(format!(
            "the call is past the limit of {MOST_SUBPLANS} sub-plans"
        )));
    }
    let mut context = Context::new(catalog, method, &query.clock, watch);
    let (mut tree, aliases) = bind_with_aliases(&mut context, query, joins_of(&query.root)?)?;
    add_implied(&context, &mut tree, !own_filters_only);
    let conjunction = Conjunction::new(&context, tree.inputs(), inner_conditions(&tree), 0)?;
    let is_degraded = context.is_degraded.get();
    let mut profiled = 0;
    let estimate = |subplan: &NamedSubplan| {
        let inputs = inputs_of(&subplan.aliases, &aliases)?;
        context.opaque_terms.take();
        context.is_degraded.set(is_degraded);
        let count =
            match has_non_inner_join(&tree, inputs).then(|| restricted(&tree, inputs)).flatten() {
                Some(part) => cardinality(&context, &part)?,
                None => inner_join(&context, &conjunction.graph(&context, inputs)?)?,
            };
        let mut estimate = of_cardinality(&context, &count, inputs);
        if let Some(part) = subplan.has_profile.then(|| restricted(&tree, inputs)).flatten() {
            let items = aliases.iter().filter(|item| item.inputs & inputs != 0);
            let columns: Vec<_> = items.map(|it| it.scope.star(&[])).flatten_ok().try_collect()?;
            profiled += columns.len();
            check_profiled(profiled)?;
            estimate.columns = Some(summaries_of(&context, &part, &columns)?);
        }
        Ok(estimate)
    };
    wanted.iter().map(estimate).collect()
}

/// Fails if one call's profiles have too many columns, each of which takes about 500 bytes.
pub fn check_profiled(columns: usize) -> Result<()> {
    const MOST: usize = 500_000;
    match columns {
        ..=MOST => Ok(()),
        _ => {
            Err(Error::invalid(format!("the call's profiles are past the limit of {MOST} columns")))
        }
    }
}

fn inputs_of(names: &[String], aliases: &[Alias]) -> Result<Inputs> {
    let find = |name: &String| {
        let found = aliases.iter().filter(|item| item.name.matches(name)).exactly_one();
        found.map(|item| item.inputs).map_err(|mut all| match all.next() {
            None => Error::invalid(format!("a sub-plan names {name:?}, which is not in FROM")),
            Some(_) => Error::invalid(format!("a sub-plan names {name:?}, which is in FROM twice")),
        })
    };
    let inputs = names.iter().map(find).fold_ok(0, |all, inputs| all | inputs)?;
    Some(inputs)
        .filter(|&inputs| inputs != 0)
        .ok_or_else(|| Error::invalid("a sub-plan names no table"))
}

fn add_implied(context: &Context, tree: &mut Tree, copy_filters: bool) {
    match tree {
        Tree::Input(_) => {}
        Tree::Inner { parts, on } => {
            parts.iter_mut().for_each(|part| add_implied(context, part, copy_filters));
            *on = implied(context, std::mem::take(on), copy_filters);
        }
        Tree::NonInner { left, right, .. } => {
            [left, right].into_iter().for_each(|side| add_implied(context, side, copy_filters));
        }
    }
}

/// The inputs that some outer join of a tree pads with NULLs.
fn padded(tree: &Tree) -> Inputs {
    match tree {
        Tree::Input(_) => 0,
        Tree::Inner { parts, .. } => parts.iter().fold(0, |inputs, part| inputs | padded(part)),
        Tree::NonInner { kind: NonInnerJoin::Full, .. } => tree.inputs(),
        Tree::NonInner { left, right, .. } => padded(left) | right.inputs(),
    }
}

/// Those of a join's conditions that filter its right side, whatever is on its left.
fn on_right_side<'t>(
    kind: NonInnerJoin,
    right: &Tree,
    on: &'t [Scalar],
) -> impl Iterator<Item = &'t Scalar> + use<'t> {
    let (own, filters) =
        (right.inputs(), !matches!(kind, NonInnerJoin::Full | NonInnerJoin::NotIn));
    on.iter().filter(move |it| filters && it.inputs() != 0 && it.inputs() & !own == 0)
}

/// The conditions that hold in any sub-plan that has only inner joins, and all the inputs that they read.
fn inner_conditions(tree: &Tree) -> Vec<&Scalar> {
    match tree {
        Tree::Input(_) => Vec::new(),
        Tree::Inner { parts, on } => {
            let padded = padded(tree);
            let own = on.iter().filter(|it| it.inputs() & padded == 0);
            own.chain(parts.iter().flat_map(inner_conditions)).collect()
        }
        Tree::NonInner { kind, left, right, on } => {
            let own = on_right_side(*kind, right, on).filter(|it| it.inputs() & padded(right) == 0);
            own.chain(inner_conditions(left)).chain(inner_conditions(right)).collect()
        }
    }
}

fn has_non_inner_join(tree: &Tree, kept: Inputs) -> bool {
    match tree {
        Tree::Input(_) => false,
        Tree::Inner { parts, .. } => parts.iter().any(|part| has_non_inner_join(part, kept)),
        Tree::NonInner { left, right, .. } => {
            let sides = [left, right];
            sides.iter().all(|side| side.inputs() & kept != 0)
                || sides.iter().any(|side| has_non_inner_join(side, kept))
        }
    }
}

/// A tree without its other inputs, and without the conditions that need those.
fn restricted(tree: &Tree, kept: Inputs) -> Option<Tree> {
    // A condition on a side that is padded holds only once the join that pads it has been made.
    let filtered = |was: &Tree, parts: Vec<Tree>, on: &mut dyn Iterator<Item = &Scalar>| {
        let joined = Tree::inner(parts, Vec::new());
        let missing = !kept | (padded(was) & !padded(&joined));
        Tree::inner([joined], on.filter(|it| it.inputs() & missing == 0).cloned().collect())
    };
    match tree {
        _ if tree.inputs() & kept == 0 => None,
        Tree::Input(_) => Some(tree.clone()),
        Tree::Inner { parts, on } => Some(filtered(
            tree,
            parts.iter().filter_map(|part| restricted(part, kept)).collect(),
            &mut on.iter(),
        )),
        Tree::NonInner { kind, left, right, on } => {
            match (restricted(left, kept), restricted(right, kept)) {
                (Some(left), Some(right)) => Some(left.attach(
                    *kind,
                    right,
                    on.iter().filter(|it| it.inputs() & !kept == 0).cloned().collect(),
                )),
                (None, Some(part)) => {
                    Some(filtered(right, vec![part], &mut on_right_side(*kind, right, on)))
                }
                (left, None) => left,
            }
        }
    }
}
