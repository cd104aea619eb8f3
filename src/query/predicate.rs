//! Predicates in canonical form.

use std::sync::Arc;

use itertools::Itertools;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::expr::Expr;
use super::operator::{Comparison, Operator};
use crate::types::{Column, ColumnType, Key, Value, ValueSet};

/// Which rows of a table a query keeps.
///
/// Negation and three-valued logic are resolved in binding, so a row either passes or does not.
/// The constructors flatten, merge and sort, so the order and the repetition of terms are lost.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Predicate {
    /// The column's value lies in a set that is neither empty nor full.
    Within(usize, ValueSet),
    Opaque(Arc<Term>),
    All(Vec<Predicate>),
    Any(Vec<Predicate>),
}

/// A condition that is no set of one column's values: `expr IS [NOT] outcome`.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Term {
    pub expr: Expr<usize>,
    pub outcome: bool,
    pub negated: bool,
    /// Whether histune can compute the expression on a row.
    pub evaluable: bool,
}

impl Term {
    /// Whether no row can pass both terms.
    pub fn excludes(&self, other: &Self) -> bool {
        let opposed = match (self.negated, other.negated) {
            (false, false) => self.outcome != other.outcome,
            (true, true) => false,
            _ => self.outcome == other.outcome,
        };
        opposed && self.expr == other.expr
    }

    /// Whether the term asks for the expression to be true, give or take its NULLs.
    pub fn is_affirmative(&self) -> bool {
        self.outcome != self.negated
    }

    /// The columns that the term reads, ascending.
    pub fn columns(&self) -> Vec<usize> {
        self.expr.columns()
    }
}

impl Predicate {
    pub const TRUE: Self = Self::All(Vec::new());
    pub const FALSE: Self = Self::Any(Vec::new());

    pub fn constant(truth: bool) -> Self {
        if truth { Self::TRUE } else { Self::FALSE }
    }

    pub fn within(column: usize, set: ValueSet) -> Self {
        match set {
            _ if set.is_empty() => Self::FALSE,
            _ if set.is_full() => Self::TRUE,
            _ => Self::Within(column, set),
        }
    }

    pub fn all(parts: impl IntoIterator<Item = Self>) -> Self {
        Self::connect(parts, true)
    }

    pub fn any(parts: impl IntoIterator<Item = Self>) -> Self {
        Self::connect(parts, false)
    }

    fn connect(parts: impl IntoIterator<Item = Self>, all: bool) -> Self {
        let (mut sets, mut others) = (SmallVec::<[_; 8]>::new(), Vec::new());
        let mut pending: SmallVec<[_; 8]> = parts.into_iter().collect();
        while let Some(part) = pending.pop() {
            match (part, all) {
                (Self::All(inner), true) | (Self::Any(inner), false) => pending.extend(inner),
                (Self::Within(column, set), _) => sets.push((column, set)),
                (other, _) => others.push(other),
            }
        }
        sets.sort_by_key(|(column, _)| *column);
        others.reserve_exact(sets.len());
        for same in sets.chunk_by_mut(|a, b| a.0 == b.0) {
            let set = match same {
                [(_, only)] => std::mem::replace(only, ValueSet::EMPTY),
                _ if all => ValueSet::intersection(same.iter().map(|(_, set)| set)),
                _ => ValueSet::union(same.iter().map(|(_, set)| set.clone())),
            };
            others.push(Self::within(same[0].0, set));
        }
        if others.contains(&Self::constant(!all)) {
            return Self::constant(!all);
        }
        others.sort_unstable();
        others.dedup();
        others.shrink_to_fit();
        match <[Self; 1]>::try_from(others) {
            Ok([only]) => only,
            Err(parts) if all => Self::All(parts),
            Err(parts) => Self::Any(parts),
        }
    }

    /// Calls `visit` on each set and each opaque term.
    pub fn each_leaf<'a>(&'a self, visit: &mut impl FnMut(&'a Self)) {
        match self {
            Self::All(parts) | Self::Any(parts) => parts.iter().for_each(|p| p.each_leaf(visit)),
            leaf => visit(leaf),
        }
    }

    /// The opaque terms, each once.
    pub fn terms(&self) -> Vec<&Term> {
        let mut terms = Vec::new();
        self.each_leaf(&mut |leaf| {
            if let Self::Opaque(term) = leaf {
                terms.push(&**term);
            }
        });
        terms.into_iter().sorted().dedup().collect()
    }

    /// Whether histune can test the predicate on a row.
    pub fn is_evaluable(&self) -> bool {
        match self {
            Self::Within(..) => true,
            Self::Opaque(term) => term.evaluable,
            Self::All(parts) | Self::Any(parts) => parts.iter().all(Self::is_evaluable),
        }
    }

    /// The columns that the predicate reads, ascending.
    pub fn columns(&self) -> Vec<usize> {
        let mut columns = Vec::new();
        self.each_leaf(&mut |leaf| match leaf {
            Self::Within(column, _) => columns.push(*column),
            Self::Opaque(term) => columns.extend(term.columns()),
            Self::All(_) | Self::Any(_) => {}
        });
        columns.into_iter().sorted().dedup().collect()
    }

    /// The set that every passing row's value in a column must lie in, if there is one.
    pub fn set_on(&self, column: usize) -> Option<&ValueSet> {
        self.conjuncts().iter().find_map(|part| match part {
            Self::Within(own, set) if *own == column => Some(set),
            _ => None,
        })
    }

    /// Whether every row that passes `inner` passes this too, as far as their forms show it.
    pub fn contains(&self, inner: &Self) -> bool {
        match (self, inner) {
            (Self::Within(own, set), Self::Within(column, part)) => {
                own == column && set.includes(part)
            }
            (Self::Opaque(own), Self::Opaque(term)) => own == term,
            (Self::All(parts), _) => parts.iter().all(|part| part.contains(inner)),
            (_, Self::Any(parts)) => parts.iter().all(|part| self.contains(part)),
            (Self::Any(parts), _) if parts.iter().any(|part| part.contains(inner)) => true,
            (_, Self::All(parts)) => parts.iter().any(|part| self.contains(part)),
            _ => false,
        }
    }

    /// Its levels of AND and OR.
    pub fn depth(&self) -> usize {
        match self {
            Self::All(parts) | Self::Any(parts) => {
                1 + parts.iter().map(Self::depth).max().unwrap_or(0)
            }
            _ => 0,
        }
    }

    /// The same predicate on other columns, if `map` gives one for each.
    pub fn renumbered(&self, map: &impl Fn(usize) -> Option<usize>) -> Option<Self> {
        let all = |parts: &[Self]| {
            parts.iter().map(|part| part.renumbered(map)).collect::<Option<Vec<_>>>()
        };
        Some(match self {
            Self::Within(column, set) => Self::Within(map(*column)?, set.clone()),
            Self::Opaque(term) => {
                let expr = term
                    .expr
                    .map_columns(&mut |&column| map(column).map(Expr::Column).ok_or(()))
                    .ok()?;
                Self::Opaque(Arc::new(Term { expr, ..**term }))
            }
            Self::All(parts) => Self::all(all(parts)?),
            Self::Any(parts) => Self::any(all(parts)?),
        })
    }

    /// A condition that is true of just the rows that pass.
    pub fn to_expr(&self, columns: &[Column]) -> Expr<usize> {
        let all = |parts: &[Self]| parts.iter().map(|part| part.to_expr(columns)).collect();
        match self {
            Self::Within(column, set) => within_as_expr(*column, &columns[*column], set),
            Self::Opaque(term) if !term.negated => term.expr.clone().negated_if(!term.outcome),
            Self::Opaque(term) => {
                term.expr.clone().distinct_from(Expr::Literal(Value::Bool(term.outcome)))
            }
            Self::All(parts) => Expr::Apply(Operator::And, all(parts)),
            Self::Any(parts) => Expr::Apply(Operator::Or, all(parts)),
        }
    }

    /// The parts that a row must all pass.
    pub fn conjuncts(&self) -> &[Self] {
        match self {
            Self::All(parts) => parts,
            other => std::slice::from_ref(other),
        }
    }

    /// The column that the predicate reads, if there is just one.
    pub fn only_column(&self) -> Option<usize> {
        match self {
            Self::Within(column, _) => Some(*column),
            Self::Opaque(term) => term.columns().into_iter().exactly_one().ok(),
            Self::All(parts) | Self::Any(parts) => {
                parts.iter().map(Self::only_column).all_equal_value().ok()?
            }
        }
    }

    /// The predicate as SQL with a `?` for each constant: what the queries of one template share.
    pub fn shape(&self, columns: &[Column]) -> String {
        let inner = |part: &Self| match part {
            Self::All(_) | Self::Any(_) => format!("({})", part.shape(columns)),
            _ => part.shape(columns),
        };
        match self {
            Self::Within(column, set) => {
                format!("{} {}", columns[*column].name, set.form(columns[*column].kind))
            }
            Self::Opaque(term) => {
                let shape = term.expr.shape(&|&column| columns[column].name.clone());
                if term.is_affirmative() { shape } else { format!("NOT ({shape})") }
            }
            Self::All(parts) if parts.is_empty() => "TRUE".to_owned(),
            Self::Any(parts) if parts.is_empty() => "FALSE".to_owned(),
            Self::All(parts) => parts.iter().map(inner).join(" AND "),
            Self::Any(parts) => parts.iter().map(inner).dedup().join(" OR "),
        }
    }
}

fn within_as_expr(at: usize, column: &Column, set: &ValueSet) -> Expr<usize> {
    let constant = |key: &Key| Expr::value_of(column, key.value(column.kind));
    let compared = |comparison, key: &Key| Expr::Column(at).compare(comparison, constant(key));
    // An end that is written with the key before it is a value that SQL could spell.
    let end = |key: &Key, [at_key, at_previous]: [Comparison; 2]| match key.previous() {
        Some(previous)
            if column.kind != ColumnType::Float || at_previous == Comparison::LessOrEqual =>
        {
            compared(at_previous, &previous)
        }
        _ => compared(at_key, key),
    };
    let is_null = Expr::Column(at).is(Value::Null);
    let (points, ranges): (Vec<_>, Vec<_>) =
        set.intervals().iter().partition(|range| range.is_point());
    let ranges = ranges.into_iter().map(|range| {
        let low = (range.low != Key::START)
            .then(|| end(&range.low, [Comparison::GreaterOrEqual, Comparison::Greater]));
        let high = (range.high != Key::End)
            .then(|| end(&range.high, [Comparison::Less, Comparison::LessOrEqual]));
        Expr::Apply(
            Operator::And,
            low.into_iter().chain(high).chain([is_null.clone().negated_if(true)]).collect(),
        )
    });
    let listed =
        [Expr::Column(at)].into_iter().chain(points.iter().map(|point| constant(&point.low)));
    let listed = (!points.is_empty()).then(|| Expr::Apply(Operator::In, listed.collect()));
    Expr::Apply(
        Operator::Or,
        ranges.chain(listed).chain(set.has_null().then(|| is_null.clone())).collect(),
    )
}
