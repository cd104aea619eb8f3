//! From a query and its tables' statistics to an estimate.

mod conjunct;
mod independent;
mod rules;
mod selection;

use std::fmt;

pub use selection::Selection;

use crate::query::{Predicate, Query, Result, Selectivity, TableName};
use crate::stats::{Catalog, Table, Version};

/// What an estimate rests on, from the weakest evidence to the strongest.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Basis {
    /// A textbook formula over the table's profile.
    RuleOfThumb,
    /// A model that feedback has shaped.
    SelfTuning,
    /// The histograms of a load.
    Histogram,
    /// A count that was given, or one that follows by logic.
    Observed,
}

impl Basis {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::RuleOfThumb => "rule-of-thumb",
            Self::SelfTuning => "self-tuning",
            Self::Histogram => "histogram",
            Self::Observed => "observed",
        }
    }
}

impl fmt::Display for Basis {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(self.name())
    }
}

/// How many rows a query is expected to return.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Estimate {
    /// Finite, and from zero to the size of the input.
    pub rows: f64,
    /// The share of the input that passes the query's conditions, before any LIMIT.
    pub selectivity: f64,
    /// What the estimate rests on. Where its parts differ, this is the weakest.
    pub basis: Basis,
    /// The conditions that no histogram describes, with a `?` for each constant.
    pub opaque_terms: Vec<String>,
    pub(crate) versions: Vec<(TableName, Version)>,
}

/// A method's answer for one table.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Answer {
    pub rows: f64,
    pub basis: Basis,
}

pub fn estimate(catalog: &Catalog, query: &Query) -> Result<Estimate> {
    let Selection { table, predicate, limit } = Selection::bind(catalog, &query.0)?;
    let Answer { rows, basis } = answer(table, &predicate);
    let name = |&column: &usize| table.schema.columns[column].name.clone();
    Ok(Estimate {
        rows: limit.apply(rows),
        selectivity: match predicate {
            _ if predicate == Predicate::TRUE => 1.0,
            _ => Selectivity::of(rows, table.size.claimed()).get(),
        },
        basis,
        opaque_terms: predicate.terms().iter().map(|term| term.expr.shape(&name)).collect(),
        versions: vec![(table.schema.name.clone(), table.version)],
    })
}

/// The rows of `table` that pass `predicate`.
pub fn answer(table: &Table, predicate: &Predicate) -> Answer {
    if *predicate == Predicate::TRUE {
        return Answer { rows: table.size.claimed(), basis: Basis::Observed };
    }
    independent::answer(table, predicate)
}
