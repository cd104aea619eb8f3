//! From a query and its tables' statistics to an estimate.

mod conjunct;
mod correction;
mod evidence;
mod explain;
mod memory;
mod model;
mod range;
mod rules;
mod sampled;
mod selection;

use std::fmt;
use std::ops::RangeInclusive;

pub use conjunct::{Conjunct, expand};
pub use correction::Traits;
pub use evidence::Evidence;
pub use explain::Explanation;
pub use memory::baseline;
pub use model::Model;
pub use selection::Selection;

use crate::query::{Predicate, Query, Result, Selectivity, TableName};
use crate::stats::{Catalog, Table, Version};

/// What an estimate rests on, from the weakest evidence to the strongest.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Basis {
    /// A textbook formula over the table's profile.
    RuleOfThumb,
    /// A model that feedback shapes.
    SelfTuning,
    /// The backing sample, blended with the model.
    Sample,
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
            Self::Sample => "sample",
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

/// A way to estimate.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// The best that the statistics and their track records allow.
    #[default]
    Auto,
    /// Textbook formulas over each column's range and distinct count.
    Rules,
    /// The loaded histograms, with the columns taken to be independent.
    Histogram,
    /// The ST-histograms and the layers.
    SelfTuning,
    /// The share of the backing sample that passes.
    Sample,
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
    /// A range that holds the true count about nine times in ten.
    pub likely: RangeInclusive<f64>,
    /// The conditions that no histogram describes, with a `?` for each constant.
    pub opaque_terms: Vec<String>,
    pub(crate) versions: Vec<(TableName, Version)>,
    pub(crate) explanation: Option<Explanation>,
}

/// An answer for one table.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Answer {
    pub rows: f64,
    pub basis: Basis,
}

pub fn estimate(
    catalog: &Catalog,
    query: &Query,
    method: Method,
    explain: bool,
) -> Result<Estimate> {
    let Selection { table, predicate, limit } = Selection::bind(catalog, &query.0)?;
    let evidence = Evidence::new(table, &predicate);
    let answer = evidence.by_method(method)?;
    let (low, high) = evidence.likely(answer);
    Ok(Estimate {
        rows: limit.apply(answer.rows),
        selectivity: selectivity(table, &predicate, answer.rows).get(),
        basis: answer.basis,
        likely: limit.apply(low)..=limit.apply(high),
        opaque_terms: opaque_terms(table, &predicate),
        versions: vec![(table.schema.name.clone(), table.version)],
        explanation: explain.then(|| evidence.explain(method)),
    })
}

fn selectivity(table: &Table, predicate: &Predicate, rows: f64) -> Selectivity {
    if *predicate == Predicate::TRUE {
        Selectivity::new(1.0)
    } else {
        Selectivity::of(rows, table.size.claimed())
    }
}

fn opaque_terms(table: &Table, predicate: &Predicate) -> Vec<String> {
    let name = |&column: &usize| table.schema.columns[column].name.clone();
    let mut shapes: Vec<_> = predicate.terms().iter().map(|term| term.expr.shape(&name)).collect();
    shapes.dedup();
    shapes
}
