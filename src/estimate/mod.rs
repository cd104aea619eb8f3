//! From a query and its tables' statistics to an estimate.

mod binder;
mod context;
mod join;
mod operators;
pub mod plan;
mod request;
mod scope;
mod table;

use std::fmt;
use std::ops::RangeInclusive;

pub use join::define_view;
pub use operators::{ColumnSummary, pages};
pub use request::{Extras, Feedback, estimate, interpret};
pub use table::{Conjunct, Evidence, Explanation, Model, Scanner, Traits, baseline, expand};

use crate::query::TableName;
use crate::stats::Version;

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
    /// The histograms on groups of columns, with all else taken to be independent.
    Group,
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
    /// The result's columns, if they were asked for.
    pub(crate) columns: Option<Vec<ColumnSummary>>,
}

/// Some rows, or a factor of them, and what that rests on.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Answer {
    pub rows: f64,
    pub basis: Basis,
}
