//! FROM and WHERE: tables, joins, and the subqueries that act as joins.

use itertools::Itertools;
use sqlparser::ast::{
    self, BinaryOperator, InTarget, JoinConstraint, JoinOperator, TableFactor, UnaryOperator,
};

use super::common::{deeper, name, names, refuse};
use super::expr::expr;
use crate::error::{Error, Result};
use crate::query::expr::{Expr, Operator};
use crate::query::relation::{JoinKind, JoinOn, Relation};
use crate::types::TableRef;

/// Reads a subquery at some depth.
type ReadQuery = fn(&ast::Query, usize) -> Result<Relation>;

/// The rows of FROM that pass WHERE.
pub fn filtered(select: &ast::Select, mut depth: usize, query: ReadQuery) -> Result<Relation> {
    let (first, others) =
        select.from.split_first().ok_or_else(|| Error::unsupported("a query without FROM"))?;
    let mut relation = joined(first, depth, query)?;
    for other in others {
        depth = deeper(depth)?;
        let right = joined(other, depth, query)?.into();
        relation = Relation::Join {
            kind: JoinKind::Inner,
            left: relation.into(),
            right,
            on: JoinOn::Condition(None),
        };
    }
    let (mut pending, mut conditions) = (Vec::from_iter(&select.selection), Vec::new());
    while let Some(condition) = pending.pop() {
        match (condition, membership(condition, false)) {
            (ast::Expr::BinaryOp { left, op: BinaryOperator::And, right }, _) => {
                pending.extend([&**right, left])
            }
            (ast::Expr::Nested(inner), _) => pending.push(inner),
            (_, None) => conditions.push(expr(condition, depth)?),
            (_, Some((sought, subquery, negated))) => {
                depth = deeper(depth)?;
                let sought = sought.iter().map(|sql| expr(sql, depth)).try_collect()?;
                relation = Relation::Exists {
                    input: relation.into(),
                    subquery: query(subquery, depth)?.into(),
                    sought,
                    negated,
                };
            }
        }
    }
    Ok(match conditions.is_empty() {
        true => relation,
        false => Relation::Filter {
            input: relation.into(),
            condition: Expr::Apply(Operator::And, conditions),
        },
    })
}

/// The values sought, the subquery, and whether it is negated, if this is EXISTS or IN.
fn membership(condition: &ast::Expr, negated: bool) -> Option<(&[ast::Expr], &ast::Query, bool)> {
    let (sought, subquery, not) = match condition {
        ast::Expr::Nested(inner) => return membership(inner, negated),
        ast::Expr::UnaryOp { op: UnaryOperator::Not, expr } => return membership(expr, !negated),
        ast::Expr::Exists { subquery, negated: not } => {
            return Some((&[], subquery, negated != *not));
        }
        ast::Expr::In { expr, target: InTarget::Subquery(subquery), negated, .. } => {
            (expr, subquery, *negated)
        }
        ast::Expr::AnyOp { left, compare_op: BinaryOperator::Eq, right, .. }
        | ast::Expr::AllOp { left, compare_op: BinaryOperator::NotEq, right } => {
            let ast::Expr::Subquery(subquery) = &**right else { return None };
            (left, subquery, matches!(condition, ast::Expr::AllOp { .. }))
        }
        _ => return None,
    };
    let sought = match &**sought {
        ast::Expr::Tuple(several) => several.as_slice(),
        one => std::slice::from_ref(one),
    };
    Some((sought, subquery, negated != not))
}

fn joined(sql: &ast::TableWithJoins, mut depth: usize, query: ReadQuery) -> Result<Relation> {
    use JoinOperator as Op;
    let mut relation = factor(&sql.relation, depth, query)?;
    for join in &sql.joins {
        depth = deeper(depth)?;
        let (kind, constraint) = match &join.join_operator {
            Op::Join(on) | Op::Inner(on) | Op::CrossJoin(on) | Op::StraightJoin(on) => {
                (JoinKind::Inner, on)
            }
            Op::Left(on) | Op::LeftOuter(on) => (JoinKind::Left, on),
            Op::Right(on) | Op::RightOuter(on) => (JoinKind::Right, on),
            Op::FullOuter(on) => (JoinKind::Full, on),
            Op::Semi(on) | Op::LeftSemi(on) => (JoinKind::Semi, on),
            Op::Anti(on) | Op::LeftAnti(on) => (JoinKind::Anti, on),
            Op::CrossApply | Op::OuterApply => return Err(Error::unsupported("APPLY")),
            Op::AsOf { .. } => return Err(Error::unsupported("ASOF JOIN")),
            _ => return Err(Error::unsupported("this kind of JOIN")),
        };
        let on = match constraint {
            JoinConstraint::None if matches!(join.join_operator, Op::CrossJoin(_)) => {
                JoinOn::Condition(None)
            }
            JoinConstraint::None => return Err(Error::invalid("a JOIN needs ON or USING")),
            JoinConstraint::On(condition) => JoinOn::Condition(Some(expr(condition, depth)?)),
            JoinConstraint::Using(columns) => {
                JoinOn::Using(columns.iter().flat_map(names).collect())
            }
            JoinConstraint::UsingAlias(..) => {
                return Err(Error::unsupported("USING with an alias"));
            }
            JoinConstraint::Natural => JoinOn::Natural,
        };
        relation = Relation::Join {
            kind,
            left: relation.into(),
            right: factor(&join.relation, depth, query)?.into(),
            on,
        };
    }
    Ok(relation)
}

fn factor(sql: &TableFactor, depth: usize, query: ReadQuery) -> Result<Relation> {
    let (relation, alias) = match sql {
        TableFactor::Table { name, alias, args: None, sample, .. } => {
            refuse([(sample.is_some(), "TABLESAMPLE")])?;
            (Relation::Table(TableRef::new(names(name))), alias)
        }
        TableFactor::Derived { lateral, subquery, alias, sample } => {
            refuse([(*lateral, "LATERAL"), (sample.is_some(), "TABLESAMPLE")])?;
            (query(subquery, depth)?, alias)
        }
        TableFactor::NestedJoin { table_with_joins, alias } => {
            (joined(table_with_joins, deeper(depth)?, query)?, alias)
        }
        _ => return Err(Error::unsupported("a function in FROM")),
    };
    let columns =
        alias.iter().flat_map(|alias| &alias.columns).map(|column| name(&column.name)).collect();
    Ok(relation.aliased(alias.as_ref().map(|alias| name(&alias.name)), columns))
}
