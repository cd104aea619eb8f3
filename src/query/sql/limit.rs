//! LIMIT, OFFSET and FETCH.

use sqlparser::ast::{self, LimitClause};

use super::reader::{Reader, refuse};
use crate::error::{Error, Result};
use crate::query::expr::Expr;
use crate::query::operator::Operator;
use crate::query::relation::{Limit, Relation};
use crate::query::{Program, UTC};
use crate::types::{ColumnType, Value};

/// A count that is not known is taken to be this share of the rows, as PostgreSQL takes it.
const UNKNOWN_SHARE: f64 = 0.1;

enum Count {
    Absent,
    Known(u64),
    Unknown,
}

impl Reader<'_> {
    pub fn limited(
        self,
        mut relation: Relation,
        clause: Option<&LimitClause>,
        fetch: Option<&ast::Fetch>,
        order: Option<&ast::OrderBy>,
    ) -> Result<Relation> {
        let (count, offset) = match clause {
            None => (None, None),
            Some(LimitClause::OffsetCommaLimit { offset, limit }) => (Some(limit), Some(offset)),
            Some(LimitClause::LimitOffset { limit, offset, limit_by }) => {
                refuse([(!limit_by.is_empty(), "LIMIT BY")])?;
                (limit.as_ref(), offset.as_ref().map(|ast::Offset { value, rows: _ }| value))
            }
        };
        let (count, has_ties) = match fetch {
            None => (self.count(count, "LIMIT")?, false),
            Some(ast::Fetch { with_ties, percent, quantity }) => {
                refuse([(*percent, "FETCH in percent")])?;
                (
                    if quantity.is_some() {
                        self.count(quantity.as_ref(), "FETCH")?
                    } else {
                        Count::Known(1)
                    },
                    *with_ties,
                )
            }
        };
        let mut limit = Limit::default();
        match self.count(offset, "OFFSET")? {
            Count::Absent => {}
            Count::Known(offset) => limit.offset = offset,
            Count::Unknown => relation = relation.guessed(1.0 - UNKNOWN_SHARE, "OFFSET ?"),
        }
        if let Count::Known(count) = count {
            limit.count = Some(count);
        }
        if limit != Limit::default() {
            relation = Relation::Limit {
                input: relation.into(),
                limit,
                order: order.map(ToString::to_string).unwrap_or_default(),
            };
        }
        Ok(match count {
            Count::Unknown => relation.guessed(UNKNOWN_SHARE, "LIMIT ?"),
            _ if has_ties => relation.guessed(1.0, "WITH TIES"),
            _ => relation,
        })
    }

    fn count(self, given: Option<&ast::Expr>, clause: &str) -> Result<Count> {
        let Some(given) = given else { return Ok(Count::Absent) };
        match self.constant(given, ColumnType::Int)? {
            Some(Value::Null) => Ok(Count::Absent),
            Some(Value::Int(count)) => u64::try_from(count).map(Count::Known).map_err(|_| {
                Error::invalid(format!("{clause} must not be negative, but it is {count}"))
            }),
            _ => Ok(Count::Unknown),
        }
    }

    /// The value of an expression as some type, if it depends on nothing.
    pub fn constant(self, sql: &ast::Expr, kind: ColumnType) -> Result<Option<Value>> {
        let Ok(constant) = self.expr(sql)?.map_columns(&mut |_| Err(())) else { return Ok(None) };
        Ok(Program::new(Expr::Apply(Operator::Cast(kind), vec![constant]), &[], &UTC)?
            .value(|_| Value::Null))
    }
}
