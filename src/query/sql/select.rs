//! SELECT statements and their clauses.

use sqlparser::ast::{self, GroupByExpr, LimitClause, SelectItem, SetExpr, TableFactor};

use super::expr::{expr, function_name};
use super::{deeper, name, refuse};
use crate::query::{Error, Expr, Limit, Relation, Result, TableRef, Value};

/// The aggregates of standard SQL and PostgreSQL that are in common use.
const AGGREGATES: [&str; 16] = [
    "array_agg",
    "avg",
    "bool_and",
    "bool_or",
    "count",
    "every",
    "json_agg",
    "max",
    "min",
    "stddev",
    "stddev_pop",
    "stddev_samp",
    "string_agg",
    "sum",
    "var_pop",
    "variance",
];

pub fn query(query: &ast::Query, depth: usize) -> Result<Relation> {
    refuse([(query.with.is_some(), "WITH"), (!query.pipe_operators.is_empty(), "pipe operators")])?;
    let limit = limit(query)?;
    let input = match &*query.body {
        // The LIMIT of a COUNT(*) is on its one row, and not on the rows that it counts.
        SetExpr::Select(body) if counts_rows(body) => return filtered(body, deeper(depth)?),
        SetExpr::Select(body) => select(body, deeper(depth)?)?,
        SetExpr::Query(inner) => self::query(inner, deeper(depth)?)?,
        SetExpr::SetOperation { op, .. } => return Err(Error::unsupported(op)),
        _ => return Err(Error::unsupported("a statement other than SELECT")),
    };
    Ok(if limit == Limit::default() {
        input
    } else {
        Relation::Limit { input: input.into(), limit }
    })
}

fn counts_rows(select: &ast::Select) -> bool {
    match &select.projection[..] {
        [SelectItem::UnnamedExpr(only) | SelectItem::ExprWithAlias { expr: only, .. }] => {
            matches!(only, ast::Expr::Function(_))
                && matches!(only.to_string().to_lowercase().as_str(), "count(*)" | "count(1)")
        }
        _ => false,
    }
}

fn select(select: &ast::Select, depth: usize) -> Result<Relation> {
    let input = filtered(select, depth)?;
    let mut columns = Vec::new();
    for item in &select.projection {
        if let SelectItem::UnnamedExpr(item) | SelectItem::ExprWithAlias { expr: item, .. } = item {
            refuse([(has_aggregate(item), "an aggregate other than a lone COUNT(*)")])?;
            columns.push(expr(item, depth)?);
        }
    }
    Ok(if columns.is_empty() { input } else { Relation::Project { input: input.into(), columns } })
}

fn has_aggregate(item: &ast::Expr) -> bool {
    let found = ast::visit_expressions(item, |part| match part {
        ast::Expr::Function(call)
            if call.over.is_none() && AGGREGATES.contains(&function_name(call).as_str()) =>
        {
            std::ops::ControlFlow::Break(())
        }
        _ => std::ops::ControlFlow::Continue(()),
    });
    found.is_break()
}

/// The rows of FROM that pass WHERE.
fn filtered(select: &ast::Select, depth: usize) -> Result<Relation> {
    refuse([
        (select.distinct.as_ref().is_some_and(|d| *d != ast::Distinct::All), "DISTINCT"),
        (select.group_by != GroupByExpr::Expressions(Vec::new(), Vec::new()), "GROUP BY"),
        (select.having.is_some(), "HAVING"),
        (select.top.is_some(), "TOP"),
        (select.qualify.is_some(), "QUALIFY"),
        (select.prewhere.is_some(), "PREWHERE"),
        (!select.connect_by.is_empty(), "CONNECT BY"),
        (!select.lateral_views.is_empty(), "LATERAL VIEW"),
    ])?;
    let input = match &select.from[..] {
        [] => return Err(Error::unsupported("a query without FROM")),
        [only] if only.joins.is_empty() => table(&only.relation)?,
        _ => return Err(Error::unsupported("a join")),
    };
    Ok(match &select.selection {
        Some(condition) => {
            Relation::Filter { input: input.into(), condition: expr(condition, depth)? }
        }
        None => input,
    })
}

fn table(factor: &TableFactor) -> Result<Relation> {
    let TableFactor::Table { name: parts, alias, args: None, sample, .. } = factor else {
        return Err(Error::unsupported("a subquery or a function in FROM"));
    };
    refuse([
        (sample.is_some(), "TABLESAMPLE"),
        (alias.as_ref().is_some_and(|alias| !alias.columns.is_empty()), "column aliases in FROM"),
    ])?;
    Ok(Relation::Table {
        name: TableRef::new(parts.0.iter().filter_map(|part| part.as_ident()).map(name).collect()),
        alias: alias.as_ref().map(|alias| name(&alias.name)),
    })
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
