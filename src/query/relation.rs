//! Queries as trees of relational operators.

use std::str::FromStr;

use super::expr::Expr;
use crate::error::{Error, Result};
use crate::types::{Name, Rows, TableRef};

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
    Table(TableRef),
    /// Gives the input a name of its own, and its first columns new ones.
    Alias {
        input: Box<Relation>,
        alias: Name,
        columns: Vec<Name>,
    },
    Filter {
        input: Box<Relation>,
        condition: Expr,
    },
    Join {
        kind: JoinKind,
        left: Box<Relation>,
        right: Box<Relation>,
        on: JoinOn,
    },
    /// `EXISTS (subquery)`, or `sought IN (subquery)`. The subquery may use the input's columns.
    Exists {
        input: Box<Relation>,
        subquery: Box<Relation>,
        sought: Vec<Expr>,
        negated: bool,
    },
    Project {
        input: Box<Relation>,
        items: Vec<Item>,
    },
    /// With no keys there is one group.
    Aggregate {
        input: Box<Relation>,
        keys: Vec<Expr>,
        having: Option<Expr>,
        items: Vec<Item>,
    },
    Distinct(Box<Relation>),
    Set {
        operation: SetOperation,
        all: bool,
        left: Box<Relation>,
        right: Box<Relation>,
    },
    /// `order` is the text of any ORDER BY. It decides which rows come out, though not how many.
    Limit {
        input: Box<Relation>,
        limit: Limit,
        order: String,
    },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum JoinKind {
    Inner,
    Left,
    Right,
    Full,
    /// The left rows that have a match, each once.
    Semi,
    /// The left rows that have none.
    Anti,
}

#[derive(Debug, Clone, PartialEq)]
pub enum JoinOn {
    /// `None` for a cross join.
    Condition(Option<Expr>),
    Using(Vec<Name>),
    Natural,
}

/// An entry of a select list.
#[derive(Debug, Clone, PartialEq)]
pub enum Item {
    /// `*`, or with a qualifier `t.*`.
    Star(Vec<Name>),
    Named(Expr, Option<Name>),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SetOperation {
    Union,
    Intersect,
    Except,
}

impl Relation {
    #[must_use]
    pub fn aliased(self, alias: Option<Name>, columns: Vec<Name>) -> Self {
        match alias {
            Some(alias) => Self::Alias { input: self.into(), alias, columns },
            None => self,
        }
    }

    /// Each mention of a table, from the left.
    pub fn tables(&self) -> impl Iterator<Item = &TableRef> {
        let mut pending = vec![self];
        std::iter::from_fn(move || {
            loop {
                match pending.pop()? {
                    Self::Table(name) => return Some(name),
                    Self::Alias { input, .. }
                    | Self::Filter { input, .. }
                    | Self::Project { input, .. }
                    | Self::Aggregate { input, .. }
                    | Self::Distinct(input)
                    | Self::Limit { input, .. } => pending.push(input),
                    Self::Join { left, right, .. }
                    | Self::Set { left, right, .. }
                    | Self::Exists { input: left, subquery: right, .. } => {
                        pending.extend([&**right, left])
                    }
                }
            }
        })
    }

    /// The relation under its outermost limits, and those as one.
    pub fn unlimited(&self) -> (&Self, Limit) {
        match self {
            Self::Limit { input, limit, .. } => {
                let (inner, first) = input.unlimited();
                (inner, first.then(*limit))
            }
            other => (other, Limit::default()),
        }
    }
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
    fn then(self, outer: Self) -> Self {
        let left = self.count.map(|count| count.saturating_sub(outer.offset));
        Self {
            count: left.into_iter().chain(outer.count).min(),
            offset: self.offset.saturating_add(outer.offset),
        }
    }

    /// What it says of the rows before the limit that `returned` came out: a count, and whether
    /// that is only a lower bound.
    pub fn undo(self, returned: Rows) -> Result<(Rows, bool)> {
        let rows = returned.get();
        if let Some(count) = self.count.filter(|&count| rows > count as f64) {
            return Err(Error::invalid(format!(
                "a query with LIMIT {count} cannot return {rows} rows"
            )));
        }
        // No rows past an offset say only that there are at least none.
        if self.offset > 0 && rows == 0.0 {
            return Ok((returned, true));
        }
        Ok((
            Rows::new(rows + self.offset as f64)?,
            self.count.is_some_and(|count| rows == count as f64),
        ))
    }
}
