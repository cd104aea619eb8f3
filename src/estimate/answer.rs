//! How an estimate is asked for, and what it rests on.

use std::fmt;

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
    /// The ST-histograms and the mixture.
    SelfTuning,
    /// The share of the backing sample that passes.
    Sample,
    /// The histograms on groups of columns, with all else taken to be independent.
    Group,
}

/// Some rows, or a factor of them, and what that rests on.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Answer {
    pub rows: f64,
    pub basis: Basis,
}

impl Answer {
    #[must_use]
    pub fn times(self, factor: Self) -> Self {
        Self { rows: self.rows * factor.rows, basis: self.basis.min(factor.basis) }
    }
}

/// How a call stands with its caller.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Urgency {
    Calm,
    /// Its deadline is near, so it must make do with cheap methods.
    Hurried,
    /// Its deadline has passed, or its caller has gone.
    Abandoned,
}

/// Tells a call how it stands. It is asked between steps of the work.
pub type Watch<'a> = &'a dyn Fn() -> Urgency;

/// For a caller that waits however long it takes.
pub const PATIENT: Watch = &|| Urgency::Calm;
