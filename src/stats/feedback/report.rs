//! A true count, in the forms in which a table learns it.

use crate::query::Predicate;
use crate::types::Rows;

/// A true count, in the form in which a table learns it.
#[derive(Debug, Clone, PartialEq)]
pub enum Feedback {
    /// Of a predicate on the table.
    Selection(Report),
    /// Of a join or a grouping whose first table it is.
    Join(JoinFeedback),
}

/// What a front end found when it ran a query on one table.
#[derive(Debug, Clone, PartialEq)]
pub struct Report {
    pub predicate: Predicate,
    pub rows: Rows,
    /// The query stopped early, so the true count may be higher.
    pub at_least: bool,
}

/// What identifies a join or a grouping, whatever the order and the aliases of its tables.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Signature {
    pub exact: u64,
    /// The same without its filters.
    pub shape: u64,
    /// The column and the form of each filter.
    pub filters: Vec<u64>,
}

/// An estimate from the statistics alone, before feedback corrects it.
#[derive(Debug, Clone, PartialEq)]
pub struct BaseEstimate {
    pub signature: Signature,
    pub rows: f64,
    /// How far off such an estimate may be, as a power of e.
    pub log_error_bound: f64,
    /// The sum over its tables of the share of their rows that has been reported changed.
    pub churn: f64,
}

/// The true count of a join or a grouping. It carries its base estimate, since that came from other
/// tables too, and replay must not depend on those.
#[derive(Debug, Clone, PartialEq)]
pub struct JoinFeedback {
    pub base_estimate: BaseEstimate,
    /// Its shape in words.
    pub label: String,
    pub rows: Rows,
    pub at_least: bool,
    /// One of its tables is frozen, so it is only scored.
    pub frozen: bool,
    /// `None` unless it is of an inner join of tables.
    pub selection: Option<JoinSelection>,
}

/// An inner join as a selection on the wide table of [`JoinModel`](super::JoinModel), and what was answered for it.
#[derive(Debug, Clone, PartialEq)]
pub struct JoinSelection {
    pub predicate: Predicate,
    /// Its rows without its sets of values, or 0 if its tables need no model.
    pub unfiltered_rows: f64,
    pub estimate: f64,
    /// How far off that may be, as a power of e.
    pub log_error_bound: f64,
    /// A number that stays the same until one of its tables is known to have changed.
    pub revision: f64,
}
