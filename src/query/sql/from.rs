//! FROM and WHERE: tables, functions and joins.

use itertools::Itertools;
use sqlparser::ast::{self, JoinConstraint, JoinOperator, TableFactor};

use super::call::function_name;
use super::reader::{Reader, aliases, names, refuse};
use crate::error::{Error, Result};
use crate::query::expr::Expr;
use crate::query::relation::{JoinKind, JoinOn, Relation};
use crate::types::{ColumnType, Name, TableRef, Value};

impl Reader<'_> {
    /// The rows of FROM that pass WHERE.
    pub fn filtered(
        mut self,
        from: &[ast::TableWithJoins],
        condition: Option<&ast::Expr>,
    ) -> Result<Relation> {
        let mut relation = from
            .first()
            .map_or(Ok(Relation::Values(vec![Vec::new()])), |first| self.joined(first))?;
        for other in from.iter().skip(1) {
            self = self.deeper()?;
            relation = join(
                JoinKind::Inner,
                relation,
                self.joined(other)?,
                JoinOn::Condition(None),
                has_lateral(other),
            );
        }
        Ok(match condition {
            None => relation,
            Some(condition) => {
                Relation::Filter { input: relation.into(), condition: self.expr(condition)? }
            }
        })
    }

    fn joined(mut self, sql: &ast::TableWithJoins) -> Result<Relation> {
        use JoinOperator as Op;
        let ast::TableWithJoins { relation: first, joins } = sql;
        let mut relation = self.factor(first)?;
        for ast::Join { relation: right, global: _, join_operator } in joins {
            self = self.deeper()?;
            let (kind, constraint) = match join_operator {
                Op::Join(on) | Op::Inner(on) | Op::CrossJoin(on) | Op::StraightJoin(on) => {
                    (JoinKind::Inner, on)
                }
                Op::Left(on) | Op::LeftOuter(on) => (JoinKind::Left, on),
                Op::Right(on) | Op::RightOuter(on) => (JoinKind::Right, on),
                Op::FullOuter(on) => (JoinKind::Full, on),
                Op::Semi(on) | Op::LeftSemi(on) => (JoinKind::Semi, on),
                Op::Anti(on) | Op::LeftAnti(on) => (JoinKind::Anti, on),
                Op::RightSemi(_) | Op::RightAnti(_) => {
                    return Err(Error::unsupported("a right semi or anti join"));
                }
                Op::CrossApply | Op::OuterApply => return Err(Error::unsupported("APPLY")),
                Op::AsOf { match_condition: _, constraint: _ } => {
                    return Err(Error::unsupported("ASOF JOIN"));
                }
                Op::ArrayJoin | Op::LeftArrayJoin | Op::InnerArrayJoin => {
                    return Err(Error::unsupported("ARRAY JOIN"));
                }
            };
            let on = match constraint {
                JoinConstraint::None if matches!(join_operator, Op::CrossJoin(_)) => {
                    JoinOn::Condition(None)
                }
                JoinConstraint::None => return Err(Error::invalid("a JOIN needs ON or USING")),
                JoinConstraint::On(condition) => JoinOn::Condition(Some(self.expr(condition)?)),
                JoinConstraint::Using(columns) => {
                    JoinOn::Using(columns.iter().map(names).flatten_ok().try_collect()?)
                }
                JoinConstraint::UsingAlias(_, _) => {
                    return Err(Error::unsupported("USING with an alias"));
                }
                JoinConstraint::Natural => JoinOn::Natural,
            };
            let sees_left = is_lateral(right) && !matches!(kind, JoinKind::Right | JoinKind::Full);
            relation = join(kind, relation, self.factor(right)?, on, sees_left);
        }
        Ok(relation)
    }

    /// A table of the catalog, or a named subquery.
    pub fn table(self, table: TableRef) -> Result<Relation> {
        let named = if let [only] = table.parts() { self.named(only)? } else { None };
        Ok(named.unwrap_or(Relation::Table(table)))
    }

    fn factor(self, sql: &TableFactor) -> Result<Relation> {
        let call = |name, arguments| {
            Ok::<_, Error>(vec![Expr::call(&function_name(name), self.arguments(arguments)?)])
        };
        let (relation, alias, sample) = match sql {
            TableFactor::Table {
                name,
                alias,
                args,
                with_hints,
                version,
                with_ordinality,
                partitions,
                json_path,
                sample,
                index_directives: _,
                inheritance,
            } => {
                refuse([
                    (!with_hints.is_empty(), "hints on a table"),
                    (version.is_some(), "a table as of some time"),
                    (!partitions.is_empty(), "PARTITION in FROM"),
                    (json_path.is_some(), "a path in FROM"),
                ])?;
                if let Some(ast::TableFunctionArgs { args, settings: _ }) = args {
                    return functions(call(name, args)?, *with_ordinality, alias.as_ref());
                }
                let table = match names(name)? {
                    parts if parts.len() == 1 => self.table(TableRef::new(parts))?,
                    // `public.t` loses its schema, but is no named subquery.
                    parts => Relation::Table(TableRef::new(parts)),
                };
                // Statistics do not say which of their rows are a partition's.
                let is_only =
                    matches!(inheritance, Some(ast::TableInheritance::Only { parenthesized: _ }));
                (if is_only { table.guessed(1.0, "ONLY") } else { table }, alias, sample)
            }
            TableFactor::Derived { lateral: _, subquery, alias, sample } => {
                (self.query(subquery)?, alias, sample)
            }
            TableFactor::NestedJoin { table_with_joins, alias } => {
                (self.deeper()?.joined(table_with_joins)?, alias, &None)
            }
            TableFactor::Function { lateral: _, name, args, with_ordinality, alias } => {
                return functions(call(name, args)?, *with_ordinality, alias.as_ref());
            }
            TableFactor::UNNEST {
                alias,
                array_exprs,
                with_offset,
                with_offset_alias: _,
                with_ordinality,
            } => {
                refuse([(*with_offset, "WITH OFFSET")])?;
                let calls =
                    self.all(array_exprs)?.into_iter().map(|array| Expr::call("unnest", [array]));
                return functions(calls.collect(), *with_ordinality, alias.as_ref());
            }
            TableFactor::JsonTable { .. } | TableFactor::OpenJsonTable { .. } => {
                return Err(Error::unsupported("JSON_TABLE"));
            }
            TableFactor::XmlTable { .. } => return Err(Error::unsupported("XMLTABLE")),
            TableFactor::TableFunction { .. } => return Err(Error::unsupported("TABLE() in FROM")),
            TableFactor::Pivot { .. }
            | TableFactor::Unpivot { .. }
            | TableFactor::UnpivotExpr { .. } => {
                return Err(Error::unsupported("PIVOT or UNPIVOT"));
            }
            TableFactor::MatchRecognize { .. } => {
                return Err(Error::unsupported("MATCH_RECOGNIZE"));
            }
            TableFactor::SemanticView { .. } => return Err(Error::unsupported("SEMANTIC_VIEW")),
        };
        let (alias, columns) = alias.as_ref().map(aliases).transpose()?.unzip();
        let relation = relation.aliased(alias, columns.unwrap_or_default());
        sample.iter().try_fold(relation, |relation, sample| {
            Ok(relation.guessed(self.sampled_share(sample)?, "TABLESAMPLE"))
        })
    }

    fn sampled_share(self, sample: &ast::TableSampleKind) -> Result<f64> {
        use ast::TableSampleMethod::{Bernoulli, System};
        /// Of a percentage that is not known, as in PostgreSQL.
        const UNKNOWN: f64 = 10.0;
        let (ast::TableSampleKind::BeforeTableAlias(sample)
        | ast::TableSampleKind::AfterTableAlias(sample)) = sample;
        let ast::TableSample {
            modifier: _,
            name: Some(Bernoulli | System),
            quantity: Some(ast::TableSampleQuantity { parenthesized: _, value, unit: None }),
            seed: _,
            bucket: None,
            offset: None,
        } = &**sample
        else {
            return Err(Error::unsupported("a sample other than BERNOULLI or SYSTEM"));
        };
        match self.constant(value, ColumnType::Float)? {
            Some(Value::Float(percent)) if (0.0..=100.0).contains(&percent) => Ok(percent / 100.0),
            Some(other) => {
                Err(Error::invalid(format!("a sample is of 0 to 100 percent, and not {other}")))
            }
            None => Ok(UNKNOWN / 100.0),
        }
    }
}

fn join(kind: JoinKind, left: Relation, right: Relation, on: JoinOn, is_lateral: bool) -> Relation {
    let right = if is_lateral { Relation::Lateral(right.into()) } else { right };
    Relation::Join { kind, left: left.into(), right: right.into(), on }
}

/// A function is lateral without saying so.
fn is_lateral(factor: &TableFactor) -> bool {
    match factor {
        TableFactor::Table { args, .. } => args.is_some(),
        TableFactor::Derived { lateral, .. } => *lateral,
        TableFactor::NestedJoin { table_with_joins, .. } => has_lateral(table_with_joins),
        _ => true,
    }
}

fn has_lateral(joined: &ast::TableWithJoins) -> bool {
    is_lateral(&joined.relation) || joined.joins.iter().any(|join| is_lateral(&join.relation))
}

/// A function's one column is called as the function is, or as its alias, unless it has a name of its own.
fn functions(
    calls: Vec<Expr>,
    ordinality: bool,
    alias: Option<&ast::TableAlias>,
) -> Result<Relation> {
    let function = Name::unquoted(calls.first().map(Expr::default_name).unwrap_or_default());
    let (alias, columns) =
        alias.map(aliases).transpose()?.unwrap_or((function.clone(), Vec::new()));
    let is_json = function.text.starts_with("json");
    let column = match &*function.text {
        name if is_json && name.contains("_each") => Name::unquoted("key"),
        name if is_json && name.contains("_array_elements") => Name::unquoted("value"),
        _ if calls.len() == 1 => alias.clone(),
        _ => function.clone(),
    };
    let is_known = !calls
        .iter()
        .any(|call| matches!(call, Expr::Apply(operator, _) if operator.kind().is_none()));
    let has_records =
        !is_known || function.text.ends_with("record") || function.text.ends_with("recordset");
    let others = match () {
        _ if is_json && column.text == "key" => vec![Name::unquoted("value")],
        _ if has_records => columns.iter().skip(1 + usize::from(ordinality)).cloned().collect(),
        _ => Vec::new(),
    };
    let others = others.into_iter().map(|name| (Expr::syntax("?", []), name));
    let calls = calls.into_iter().map(|call| (call, column.clone())).chain(others).collect();
    Ok(Relation::Functions { calls, ordinality }.aliased(Some(alias), columns))
}
