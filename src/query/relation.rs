//! Queries as trees of relational operators.

use super::expr::Expr;
use super::operator::Operator;
use crate::error::{Error, Result};
use crate::types::{Name, Rows, TableRef};

/// An operator and its inputs.
#[derive(Debug, Clone, PartialEq)]
pub enum Relation {
    Table(TableRef),
    /// A subquery of WITH, by its place among the query's.
    Named(usize),
    /// Rows that are written out. A SELECT without FROM has one, with no columns.
    Values(Vec<Vec<Expr>>),
    /// Functions in FROM, side by side, each with the name of its column.
    Functions {
        calls: Vec<(Expr, Name)>,
        ordinality: bool,
    },
    /// The right side of a join, which may use the columns of the left.
    Lateral(Box<Relation>),
    /// The rows of an anchor, and of a step that is taken from them again and again.
    Recursive {
        anchor: Box<Relation>,
        step: Box<Relation>,
    },
    /// A share of the input that can only be guessed, and the construct that makes it so.
    Guessed {
        input: Box<Relation>,
        share: f64,
        construct: &'static str,
    },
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
    Project {
        input: Box<Relation>,
        items: Vec<Item>,
    },
    /// With no keys there is one group.
    Aggregate {
        input: Box<Relation>,
        keys: Vec<Expr>,
        /// The places of the keys in each grouping set, if it is not just the one of all.
        sets: Option<Vec<Vec<usize>>>,
        having: Option<Expr>,
        items: Vec<Item>,
    },
    /// The input's last `on` columns are those of DISTINCT ON, and no part of the result.
    Distinct {
        input: Box<Relation>,
        on: usize,
    },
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

impl Item {
    pub fn uses(&self, wanted: &impl Fn(&Operator) -> bool) -> bool {
        matches!(self, Self::Named(value, _) if value.uses(wanted))
    }
}

impl Relation {
    #[must_use]
    pub fn aliased(self, alias: Option<Name>, columns: Vec<Name>) -> Self {
        match alias {
            Some(alias) => Self::Alias { input: self.into(), alias, columns },
            None => self,
        }
    }

    #[must_use]
    pub fn guessed(self, share: f64, construct: &'static str) -> Self {
        Self::Guessed { input: self.into(), share, construct }
    }

    /// The table, if this only lists the columns of one, and filters it by operators that are `plain`.
    pub fn only_table(&self, plain: &impl Fn(&Operator) -> bool) -> Option<&TableRef> {
        match self {
            Self::Table(name) => Some(name),
            Self::Filter { condition, .. } if condition.uses(&|operator| !plain(operator)) => None,
            Self::Project { items, .. }
                if items.iter().any(|item| item.uses(&Operator::returns_set)) =>
            {
                None
            }
            Self::Alias { input, .. }
            | Self::Filter { input, .. }
            | Self::Project { input, .. }
            | Self::Limit { input, .. } => input.only_table(plain),
            _ => None,
        }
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
