//! SELECT statements and their clauses.

use itertools::Itertools;
use sqlparser::ast::{
    self, GroupByExpr, LimitClause, SelectItem, SetExpr, SetOperator, SetQuantifier,
};

use super::common::{deeper, name, names, refuse};
use super::expr::expr;
use super::from::filtered;
use crate::error::{Error, Result};
use crate::query::expr::{Expr, Operator};
use crate::query::relation::{Item, Limit, Relation, SetOperation};
use crate::types::Value;

/// Functions that turn one row into many, which a select list cannot be estimated with.
const SET_RETURNING: [&str; 8] = [
    "generate_series",
    "generate_subscripts",
    "json_array_elements",
    "json_each",
    "jsonb_array_elements",
    "jsonb_each",
    "regexp_split_to_table",
    "unnest",
];

/// A whole statement, in which a lone `COUNT(*)` stands for the rows that it counts.
pub fn statement(statement: &ast::Query) -> Result<Relation> {
    let relation = query(statement, 0)?;
    // Its LIMIT is on its one row, and not on those.
    match relation.unlimited().0 {
        Relation::Aggregate { input, keys, having: None, items } if keys.is_empty() => {
            match &items[..] {
                [Item::Named(only, _)] if only.counts_rows() => Ok(Relation::clone(input)),
                _ => Ok(relation),
            }
        }
        _ => Ok(relation),
    }
}

pub fn query(query: &ast::Query, depth: usize) -> Result<Relation> {
    refuse([(query.with.is_some(), "WITH"), (!query.pipe_operators.is_empty(), "pipe operators")])?;
    let (input, limit) = (body(&query.body, depth)?, limit(query)?);
    Ok(if limit == Limit::default() {
        input
    } else {
        Relation::Limit { input: input.into(), limit, order: query.order_by.iter().join("") }
    })
}

fn body(sql: &SetExpr, depth: usize) -> Result<Relation> {
    let depth = deeper(depth)?;
    match sql {
        SetExpr::Select(inner) => select(inner, depth),
        SetExpr::Query(inner) => query(inner, depth),
        SetExpr::SetOperation { left, op, set_quantifier, right } => Ok(Relation::Set {
            operation: match op {
                SetOperator::Union => SetOperation::Union,
                SetOperator::Intersect => SetOperation::Intersect,
                SetOperator::Except | SetOperator::Minus => SetOperation::Except,
            },
            all: match set_quantifier {
                SetQuantifier::All => true,
                SetQuantifier::Distinct | SetQuantifier::None => false,
                other => return Err(Error::unsupported(format_args!("{op} {other}"))),
            },
            left: body(left, depth)?.into(),
            right: body(right, depth)?.into(),
        }),
        SetExpr::Values(_) => Err(Error::unsupported("VALUES")),
        _ => Err(Error::unsupported("a statement other than SELECT")),
    }
}

fn select(select: &ast::Select, depth: usize) -> Result<Relation> {
    refuse([
        (select.top.is_some(), "TOP"),
        (select.qualify.is_some(), "QUALIFY"),
        (select.prewhere.is_some(), "PREWHERE"),
        (!select.connect_by.is_empty(), "CONNECT BY"),
        (!select.lateral_views.is_empty(), "LATERAL VIEW"),
    ])?;
    let input = Box::new(filtered(select, depth, query)?);
    let items: Vec<_> = select.projection.iter().map(|sql| item(sql, depth)).try_collect()?;
    let having = select.having.as_ref().map(|sql| expr(sql, depth)).transpose()?;
    let keys = match &select.group_by {
        GroupByExpr::Expressions(keys, modifiers) if modifiers.is_empty() => {
            group_keys(keys, &items, depth)?
        }
        _ => return Err(Error::unsupported("this kind of GROUP BY")),
    };
    let aggregates =
        items.iter().any(|item| matches!(item, Item::Named(expr, _) if expr.has_aggregate()));
    let grouped = aggregates || having.is_some() || !keys.is_empty();
    if let Some(ast::Distinct::On(on)) = &select.distinct {
        refuse([(grouped, "DISTINCT ON over groups")])?;
        return Ok(Relation::Aggregate {
            input,
            keys: group_keys(on, &items, depth)?,
            having,
            items,
        });
    }
    let relation = match &items[..] {
        _ if grouped => Relation::Aggregate { input, keys, having, items },
        [Item::Star(qualifier)] if qualifier.is_empty() => *input,
        _ => Relation::Project { input, items },
    };
    Ok(if select.distinct == Some(ast::Distinct::Distinct) {
        Relation::Distinct(relation.into())
    } else {
        relation
    })
}

fn item(sql: &SelectItem, depth: usize) -> Result<Item> {
    let (value, alias) = match sql {
        SelectItem::UnnamedExpr(value) => (expr(value, depth)?, None),
        SelectItem::ExprWithAlias { expr: value, alias } => {
            (expr(value, depth)?, Some(name(alias)))
        }
        SelectItem::Wildcard(_) => return Ok(Item::Star(Vec::new())),
        SelectItem::QualifiedWildcard(
            ast::SelectItemQualifiedWildcardKind::ObjectName(table),
            _,
        ) => {
            return Ok(Item::Star(names(table)));
        }
        _ => return Err(Error::unsupported("this kind of select list")),
    };
    match SET_RETURNING
        .iter()
        .find(|function| value.uses(&|operator| *operator == Operator::Call((**function).into())))
    {
        Some(function) => {
            Err(Error::unsupported(format_args!("{function}(), which returns a set")))
        }
        None => Ok(Item::Named(value, alias)),
    }
}

/// A number stands for that entry of the select list.
fn group_keys(keys: &[ast::Expr], items: &[Item], depth: usize) -> Result<Vec<Expr>> {
    let flat = keys.iter().flat_map(|key| match key {
        ast::Expr::Tuple(several) => several.as_slice(),
        one => std::slice::from_ref(one),
    });
    let key = |sql: &ast::Expr| {
        let sets =
            matches!(sql, ast::Expr::Rollup(_) | ast::Expr::Cube(_) | ast::Expr::GroupingSets(_));
        refuse([(sets, "ROLLUP, CUBE or GROUPING SETS")])?;
        let key = expr(sql, depth)?;
        let Expr::Literal(Value::Int(place)) = key else { return Ok(key) };
        match usize::try_from(place).ok().and_then(|place| items.get(..place)) {
            Some(upto @ [.., Item::Named(key, _)])
                if upto.iter().all(|item| matches!(item, Item::Named(..))) =>
            {
                Ok(key.clone())
            }
            _ => Err(Error::invalid(format!(
                "GROUP BY {place} names no expression of the select list"
            ))),
        }
    };
    flat.map(key).collect()
}

fn limit(query: &ast::Query) -> Result<Limit> {
    let (count, offset) = match &query.limit_clause {
        None => (None, None),
        Some(LimitClause::OffsetCommaLimit { offset, limit }) => (Some(limit), Some(offset)),
        Some(LimitClause::LimitOffset { limit, offset, limit_by }) => {
            refuse([(!limit_by.is_empty(), "LIMIT BY")])?;
            (limit.as_ref(), offset.as_ref().map(|offset| &offset.value))
        }
    };
    let count = match &query.fetch {
        None => row_count(count, "LIMIT")?,
        Some(fetch) => {
            refuse([(fetch.percent, "FETCH in percent"), (fetch.with_ties, "WITH TIES")])?;
            row_count(fetch.quantity.as_ref(), "FETCH")?.or(Some(1))
        }
    };
    Ok(Limit { count, offset: row_count(offset, "OFFSET")?.unwrap_or(0) })
}

fn row_count(given: Option<&ast::Expr>, clause: &str) -> Result<Option<u64>> {
    match given.map(|count| expr(count, 0)).transpose()? {
        None | Some(Expr::Literal(Value::Null)) => Ok(None),
        Some(Expr::Literal(Value::Int(count))) => u64::try_from(count).map(Some).map_err(|_| {
            Error::invalid(format!("{clause} must not be negative, but it is {count}"))
        }),
        Some(_) => Err(Error::unsupported(format_args!("a {clause} that is not a whole number"))),
    }
}
