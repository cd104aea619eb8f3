//! What stays the same of a table from one load to the next, so that feedback can be filed under it.

use std::borrow::Cow;

use crate::query::{Expr, Predicate};

/// The default is that of a table that has started afresh.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Lineage {
    /// The origin of the table whose learning this one has taken over.
    pub predecessor: Option<u64>,
    /// The origin under which its joins are filed, if that is an earlier one than its own.
    pub joins_since: Option<u64>,
    /// Each column's number, which it keeps while others come and go, as an `attnum` does in PostgreSQL.
    /// Empty where the numbers are the columns' places.
    pub numbers: Vec<usize>,
    /// The numbers below this have been given out. None is given twice.
    pub issued: usize,
}

impl Lineage {
    pub fn number(&self, column: usize) -> usize {
        self.numbers.get(column).copied().unwrap_or(column)
    }

    /// The predicate with each column's number in place of its place.
    pub fn numbered<'p>(&self, predicate: &'p Predicate) -> Cow<'p, Predicate> {
        let moved = (!self.numbers.is_empty())
            .then(|| predicate.renumbered(&|column| Some(self.number(column))));
        moved.flatten().map_or(Cow::Borrowed(predicate), Cow::Owned)
    }

    /// The same of an expression.
    pub fn numbered_expr<'e>(&self, expr: &'e Expr<usize>) -> Cow<'e, Expr<usize>> {
        match self.numbers.is_empty() {
            true => Cow::Borrowed(expr),
            false => Cow::Owned(expr.with_columns(|&column| Expr::Column(self.number(column)))),
        }
    }

    /// The lineage of a table that takes over from this one, which has so many `columns`. `sources` has the
    /// place here of each of its own columns, unless that is new.
    pub fn continued(&self, columns: usize, sources: &[Option<usize>]) -> Self {
        let mut unused = self.issued.max(columns)..;
        let number =
            |source: &Option<usize>| source.map(|at| self.number(at)).or_else(|| unused.next());
        let mut numbers: Vec<_> = sources.iter().filter_map(number).collect();
        if numbers.iter().copied().eq(0..numbers.len()) {
            numbers.clear();
        }
        Self { numbers, issued: unused.start, ..Self::default() }
    }
}
