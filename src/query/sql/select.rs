//! SELECT statements and their select lists.

use itertools::Itertools;
use sqlparser::ast::{self, SelectItem, SetExpr, SetOperator, SetQuantifier};

use super::call::function_name;
use super::literal::text;
use super::reader::{Reader, name, names, refuse};
use crate::error::{Error, Result};
use crate::query::expr::Expr;
use crate::query::operator::Operator;
use crate::query::relation::{Item, Relation, SetOperation};
use crate::types::{Name, TableRef};

impl Reader<'_> {
    /// A whole statement, in which a lone `COUNT(*)` stands for the rows that it counts.
    pub fn statement(self, statement: &ast::Query) -> Result<Relation> {
        let relation = self.query(statement)?;
        // Its LIMIT is on its one row, and not on those.
        match relation.unlimited().0 {
            Relation::Aggregate { input, keys, sets: None, having: None, items }
                if keys.is_empty()
                    && matches!(&items[..], [Item::Named(only, _)] if only.counts_rows()) =>
            {
                Ok(Relation::clone(input))
            }
            _ => Ok(relation),
        }
    }

    pub fn query(self, query: &ast::Query) -> Result<Relation> {
        let ast::Query {
            with,
            body,
            order_by,
            limit_clause,
            fetch,
            locks,
            for_clause,
            settings,
            format_clause,
            pipe_operators,
        } = query;
        refuse([
            (for_clause.is_some(), "FOR XML, FOR JSON or FOR BROWSE"),
            (settings.is_some(), "SETTINGS"),
            (format_clause.is_some(), "FORMAT"),
            (!pipe_operators.is_empty(), "pipe operators"),
        ])?;
        let with = with.as_ref().map(|with| self.definitions(with)).transpose()?;
        let reader = Reader { with: with.as_ref().or(self.with), ..self };
        let mut relation = reader.body(body, order_by.as_ref())?;
        if locks.iter().any(|ast::LockClause { lock_type: _, of: _, nonblock }| {
            *nonblock == Some(ast::NonBlock::SkipLocked)
        }) {
            relation = relation.guessed(1.0, "SKIP LOCKED");
        }
        reader.limited(relation, limit_clause.as_ref(), fetch.as_ref(), order_by.as_ref())
    }

    pub fn body(self, sql: &SetExpr, order: Option<&ast::OrderBy>) -> Result<Relation> {
        let reader = self.deeper()?;
        match sql {
            SetExpr::Select(inner) => reader.select(inner, order),
            SetExpr::Query(inner) => reader.query(inner),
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
                left: reader.body(left, None)?.into(),
                right: reader.body(right, None)?.into(),
            }),
            SetExpr::Values(ast::Values { explicit_row: _, value_keyword: _, rows }) => {
                if !rows.iter().map(|row| row.content.len()).all_equal() {
                    return Err(Error::invalid("the rows of VALUES must be of one length"));
                }
                Ok(Relation::Values(rows.iter().map(|row| reader.all(&row.content)).try_collect()?))
            }
            SetExpr::Table(table) => {
                let ast::Table { table_name, schema_name } = &**table;
                reader
                    .table(TableRef::new(schema_name.iter().chain(table_name).map(name).collect()))
            }
            SetExpr::Insert(_) | SetExpr::Update(_) | SetExpr::Delete(_) | SetExpr::Merge(_) => {
                Err(Error::unsupported("a statement other than SELECT"))
            }
        }
    }

    fn select(self, select: &ast::Select, order: Option<&ast::OrderBy>) -> Result<Relation> {
        let ast::Select {
            select_token: _,
            optimizer_hints: _,
            distinct,
            select_modifiers,
            top,
            top_before_distinct: _,
            projection,
            exclude,
            into: _,
            from,
            lateral_views,
            prewhere,
            selection,
            connect_by,
            group_by,
            cluster_by: _,
            distribute_by: _,
            sort_by: _,
            having,
            named_window,
            qualify,
            window_before_qualify: _,
            value_table_mode,
            flavor,
        } = select;
        refuse([
            (select_modifiers.is_some(), "modifiers of SELECT"),
            (top.is_some(), "TOP"),
            (exclude.is_some(), "EXCLUDE"),
            (!lateral_views.is_empty(), "LATERAL VIEW"),
            (prewhere.is_some(), "PREWHERE"),
            (!connect_by.is_empty(), "CONNECT BY"),
            (qualify.is_some(), "QUALIFY"),
            (value_table_mode.is_some(), "SELECT AS"),
            (*flavor != ast::SelectFlavor::Standard, "FROM before SELECT"),
        ])?;
        let reader = Reader { windows: named_window, ..self };
        let input = Box::new(reader.filtered(from, selection.as_ref())?);
        let mut items: Vec<_> = projection.iter().map(|sql| reader.item(sql)).try_collect()?;
        let having = having.as_ref().map(|sql| reader.expr(sql)).transpose()?;
        let (keys, sets) = reader.grouping(group_by, &items)?;
        let on = match distinct {
            // The order picks each group's row, so it is a constant key, which tells this query from its reverse.
            Some(ast::Distinct::On(on)) => Some(
                [
                    reader.distinct_keys(on, &items)?,
                    Vec::from_iter(order.map(|it| text(it.to_string()))),
                ]
                .concat(),
            ),
            Some(ast::Distinct::Distinct) => Some(Vec::new()),
            Some(ast::Distinct::All) | None => None,
        };
        items.extend(
            on.iter().flatten().map(|key| Item::Named(key.clone(), Some(Name::unquoted("")))),
        );
        let is_grouped = order.map_or(Ok(false), |order| orders_by_aggregate(reader, order))?
            || having.is_some()
            || sets.is_some()
            || !keys.is_empty()
            || items.iter().any(|item| item.uses(&Operator::is_aggregate));
        let relation = match &items[..] {
            _ if is_grouped => Relation::Aggregate { input, keys, sets, having, items },
            [Item::Star(qualifier)] if qualifier.is_empty() => *input,
            _ => Relation::Project { input, items },
        };
        Ok(match on {
            Some(on) => Relation::Distinct { input: relation.into(), on: on.len() },
            None => relation,
        })
    }

    fn item(self, sql: &SelectItem) -> Result<Item> {
        use ast::SelectItemQualifiedWildcardKind::ObjectName;
        let (qualifier, options) = match sql {
            SelectItem::UnnamedExpr(value) => {
                return Ok(Item::Named(self.expr(value)?, spelt_name(value)));
            }
            SelectItem::ExprWithAlias { expr, alias } => {
                return Ok(Item::Named(self.expr(expr)?, Some(name(alias))));
            }
            SelectItem::Wildcard(options) => (Vec::new(), options),
            SelectItem::QualifiedWildcard(ObjectName(table), options) => (names(table)?, options),
            SelectItem::QualifiedWildcard(_, _)
            | SelectItem::ExprWithAliases { expr: _, aliases: _ } => {
                return Err(Error::unsupported(
                    "an entry of the select list that gives several columns",
                ));
            }
        };
        let ast::WildcardAdditionalOptions {
            wildcard_token: _,
            opt_ilike,
            opt_exclude,
            opt_except,
            opt_replace,
            opt_rename,
            opt_alias: _,
        } = options;
        let is_altered = opt_ilike.is_some()
            || opt_exclude.is_some()
            || opt_except.is_some()
            || opt_replace.is_some()
            || opt_rename.is_some();
        refuse([(is_altered, "a * with options")]).map(|()| Item::Star(qualifier))
    }
}

/// The name of a column that calls a function which is read as another.
fn spelt_name(sql: &ast::Expr) -> Option<Name> {
    match sql {
        ast::Expr::Function(call) if function_name(&call.name) == "date" => Some("date"),
        ast::Expr::Substring { shorthand: false, .. } => Some("substring"),
        ast::Expr::Position { .. } => Some("position"),
        _ => None,
    }
    .map(Name::unquoted)
}

/// An order cannot change a count, except by an aggregate or a function that returns a set.
fn orders_by_aggregate(reader: Reader, order: &ast::OrderBy) -> Result<bool> {
    let ast::OrderBy { kind, interpolate } = order;
    let ast::OrderByKind::Expressions(keys) = kind else { return Ok(false) };
    let is_filled =
        keys.iter().any(|ast::OrderByExpr { expr: _, options: _, with_fill }| with_fill.is_some());
    refuse([(is_filled || interpolate.is_some(), "WITH FILL")])?;
    // A key that cannot be read is no such function.
    let keys: Vec<Expr> = keys.iter().filter_map(|key| reader.expr(&key.expr).ok()).collect();
    refuse([(
        keys.iter().any(|key| key.uses(&Operator::returns_set)),
        "ORDER BY a function that returns a set",
    )])?;
    Ok(keys.iter().any(Expr::has_aggregate))
}
