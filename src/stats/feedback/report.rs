//! A true count, in the forms in which a table learns it.

use super::joins::JoinFeedback;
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
