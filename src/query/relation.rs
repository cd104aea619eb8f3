//! Queries as trees of relational operators.

use std::str::FromStr;

use super::{Error, Expr, Name, Result, TableRef};

/// A query that is ready to be estimated. Parse one from SQL with [`str::parse`].
#[derive(Debug, Clone, PartialEq)]
pub struct Query(pub(crate) Relation);

impl FromStr for Query {
    type Err = Error;

    fn from_str(sql: &str) -> Result<Self> {
        super::sql::parse(sql).map(Self)
    }
}

/// An operator and its inputs.
#[derive(Debug, Clone, PartialEq)]
pub enum Relation {
    Table { name: TableRef, alias: Option<Name> },
    Filter { input: Box<Relation>, condition: Expr },
    Project { input: Box<Relation>, columns: Vec<Expr> },
    Limit { input: Box<Relation>, limit: Limit },
}

/// `LIMIT count OFFSET offset`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Limit {
    pub count: Option<u64>,
    pub offset: u64,
}

impl Limit {
    /// How many of `rows` come out.
    pub fn apply(self, rows: f64) -> f64 {
        let rest = (rows - self.offset as f64).max(0.0);
        self.count.map_or(rest, |count| rest.min(count as f64))
    }

    /// This limit and then `outer`, as one.
    #[must_use]
    pub fn then(self, outer: Self) -> Self {
        let left = self.count.map(|count| count.saturating_sub(outer.offset));
        Self {
            count: left.into_iter().chain(outer.count).min(),
            offset: self.offset.saturating_add(outer.offset),
        }
    }
}
