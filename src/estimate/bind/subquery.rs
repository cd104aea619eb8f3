//! Subqueries within conditions, each of which becomes a join.
//!
//! | subquery | join |
//! |---|---|
//! | EXISTS or IN, where the condition requires it | a semi or an anti join |
//! | one value, whatever the outer row | a cross join with one row, or a constant if that can be told |
//! | any other | a left join with its first row for each outer one |

use super::scalar::{Scalar, members};
use super::scope::Block;
use super::tree::{NonInnerJoin, Tree};
use crate::error::{Error, Result};
use crate::estimate::answer::Basis;
use crate::estimate::context::Context;
use crate::estimate::operators::{self, only_value};
use crate::query::{Comparison, Expr, Limit, Operator, Relation};
use crate::types::Value;

pub struct Subquery<'a> {
    place: usize,
    /// `None` if it gives a value, and empty for EXISTS.
    sought: Option<&'a [Scalar]>,
}

impl<'a> Subquery<'a> {
    pub fn of(expr: &'a Scalar) -> Option<Self> {
        let Expr::Apply(operator, operands) = expr else { return None };
        let [Expr::Literal(Value::Int(place)), _, sought @ ..] = &operands[..] else { return None };
        operator.is_subquery().then(|| Self {
            place: *place as usize,
            sought: (*operator == Operator::EXISTS).then_some(sought),
        })
    }

    /// The EXISTS or IN that a condition is, and whether that is negated.
    pub fn required_by(condition: &'a Scalar) -> Option<(Self, bool)> {
        match condition {
            Expr::Apply(Operator::Not, inner) => {
                Self::required_by(&inner[0]).map(|(it, negated)| (it, !negated))
            }
            _ => Self::of(condition).filter(|it| it.sought.is_some()).map(|it| (it, false)),
        }
    }

    /// Its relation, without the operators that cannot change whether there is a match.
    pub fn as_tested<'q>(&self, all: &'q [Relation]) -> &'q Relation {
        let mut relation = &all[self.place];
        loop {
            relation = match (relation, self.sought) {
                (Relation::Distinct { input, on: 0 }, Some(_)) => input,
                (Relation::Limit { input, limit, .. }, Some([]))
                    if limit.offset == 0 && limit.count != Some(0) =>
                {
                    input
                }
                _ => return relation,
            };
        }
    }

    /// That each value which it seeks equals the one that is offered.
    fn matches(&self, inner: &Block) -> Result<Vec<Scalar>> {
        let (sought, offered) = (self.sought.unwrap_or_default(), inner.scope.star(&[])?);
        if !sought.is_empty() && sought.len() != offered.len() {
            return Err(Error::invalid(format!(
                "the two sides of IN have {} and {} columns",
                sought.len(),
                offered.len()
            )));
        }
        let pairs = sought.iter().zip(offered);
        Ok(pairs
            .map(|(sought, (_, offered))| {
                sought.clone().sealed().compare(Comparison::Equal, offered)
            })
            .collect())
    }

    pub fn semi_join(&self, tree: Tree, inner: Block, negated: bool) -> Result<Tree> {
        let on = self.matches(&inner)?;
        let kind = match (negated, on.is_empty()) {
            (false, _) => NonInnerJoin::Semi,
            (true, true) => NonInnerJoin::Anti,
            (true, false) => NonInnerJoin::NotIn,
        };
        Ok(tree.attach(kind, inner.tree, on))
    }

    /// Joins it to a tree, and returns what stands for it there. IN is taken to be false where it is NULL.
    pub fn value(
        &self,
        context: &mut Context,
        tree: &mut Tree,
        relation: &Relation,
        inner: Block,
    ) -> Result<Scalar> {
        context.limit_basis(Basis::Sample);
        let inner = match self.sought {
            Some(_) => Block::of_value(
                Tree::inner([inner.tree.clone()], self.matches(&inner)?),
                Expr::Literal(Value::Bool(true)),
            ),
            None => inner,
        };
        let is_one_row = matches!(relation, Relation::Aggregate { keys, sets: None, having: None, .. } if keys.is_empty());
        let (joined, is_optional) = match (self.sought, inner.is_correlated()) {
            (None, _) if is_one_row => (inner, false),
            (None, false) => (operators::one_row(context, inner)?, false),
            (_, true) if is_lookup(context, &inner.tree) => (inner, true),
            _ => (operators::limit(context, inner, Limit { count: Some(1), offset: 0 }, "")?, true),
        };
        let Block { tree: right, mut scope } = joined;
        let witnesses = right.witnesses();
        let left = std::mem::replace(tree, Tree::Input(0));
        *tree = match is_optional {
            true => {
                scope.make_nullable(witnesses);
                left.attach(NonInnerJoin::Left, right, Vec::new())
            }
            false => Tree::inner([left, right], Vec::new()),
        };
        match (&scope.star(&[])?[..], self.sought) {
            ([(_, value)], None) => Ok(value.clone()),
            (_, Some(_)) => {
                Ok(Expr::Literal(Value::Bool(true)).unless_padded(witnesses).is(Value::Bool(true)))
            }
            (several, None) => Err(Error::invalid(format!(
                "a subquery that stands for a value has {} columns",
                several.len()
            ))),
        }
    }
}

/// Whether it is one table, whose key its conditions equate with values from outside.
fn is_lookup(context: &Context, tree: &Tree) -> bool {
    let given = tree.conditions().iter().filter_map(|condition| {
        let Expr::Apply(Operator::Compare(Comparison::Equal), sides) = condition else {
            return None;
        };
        [0, 1].into_iter().find_map(|at| match &sides[at] {
            Expr::Column(attr)
                if 1 << attr.input == tree.inputs()
                    && sides[1 - at].inputs() & tree.inputs() == 0 =>
            {
                Some(attr.column)
            }
            _ => None,
        })
    });
    context.table(tree.first_input()).is_unique(&Vec::from_iter(given))
}

/// The rows of a tree that pass some conditions. A column of a part that has just one row is a constant
/// to the other parts, if its value can be told.
pub fn with_known_values(context: &Context, tree: Tree, mut conditions: Vec<Scalar>) -> Tree {
    let has_one_row = |input: usize| context.inputs[input].has_one_row();
    if let Tree::Inner { parts, .. } = &tree {
        let single =
            parts.iter().filter(|part| matches!(part, Tree::Input(input) if has_one_row(*input)));
        let single = single.fold(0, |inputs, part| inputs | part.inputs());
        for condition in conditions.iter_mut().filter(|it| {
            single != 0 && it.inputs() & single != 0 && members(it.inputs()).count() > 1
        }) {
            context.limit_basis(Basis::Sample);
            *condition = condition.with_columns(|&attr| {
                let known = (single >> attr.input & 1 == 1)
                    .then(|| only_value(context, &tree, &Expr::Column(attr)));
                known.flatten().unwrap_or(Expr::Column(attr))
            });
        }
    }
    Tree::inner([tree], conditions)
}
