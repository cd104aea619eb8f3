//! The names and the conditions of a join.

use super::scalar::Scalar;
use super::scope::{Block, Scope};
use super::tree::Tree;
use crate::error::{Error, Result};
use crate::query::{ColumnRef, Comparison, Expr, JoinKind, JoinOn, Operator};
use crate::types::Name;

/// Two sides that are yet to be joined, and the columns that they will offer.
pub struct Sides {
    pub left: Tree,
    pub right: Tree,
    pub scope: Scope,
    pub on: Vec<Scalar>,
}

/// The parts of a condition that must all hold.
pub fn conditions(condition: Scalar) -> Result<Vec<Scalar>> {
    if condition.has_aggregate() {
        return Err(Error::invalid("an aggregate belongs in HAVING, and not in WHERE or ON"));
    } else if condition.uses(&Operator::returns_set) {
        return Err(Error::invalid(
            "a function that returns a set belongs in FROM, and not in WHERE or ON",
        ));
    }
    Ok(condition.into_conjuncts())
}

impl Sides {
    pub fn new(
        kind: JoinKind,
        mut left: Block,
        mut right: Block,
        on: &JoinOn,
        outer: &[Scope],
    ) -> Result<Self> {
        for (side, outer_kind) in [(&mut left, JoinKind::Right), (&mut right, JoinKind::Left)] {
            if kind == outer_kind || kind == JoinKind::Full {
                side.scope.make_nullable(side.tree.witnesses());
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
                JoinKind::Right => theirs,
                JoinKind::Full => ours.or_if_padded(theirs),
                _ => ours,
            };
            merged.push((name, value));
        }
        let left_alone =
            matches!(kind, JoinKind::Semi | JoinKind::Anti).then(|| left.scope.clone());
        let both = left.scope.joined(right.scope, merged)?;
        let on = match on {
            JoinOn::Condition(Some(condition)) => conditions(both.bind(condition, outer)?)?,
            _ => equalities,
        };
        Ok(Self { left: left.tree, right: right.tree, scope: left_alone.unwrap_or(both), on })
    }
}
