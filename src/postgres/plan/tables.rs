//! What a reader of a plan must know about its tables, which the plan does not say.

use std::collections::BTreeMap;

use super::skip::Skip;
use crate::postgres::names::{DATE, TIMESTAMP, TIMESTAMPTZ};
use crate::postgres::source::{Collation, ColumnId};

/// Each table by its schema and name, or why it can learn nothing. One that is absent is not imported.
pub type PlanTables = BTreeMap<(String, String), Result<PlanTable, Skip>>;

#[derive(Debug, Clone, Default)]
pub struct PlanTable {
    /// As SQL for the daemon names it.
    pub name: String,
    /// The indexes that hold only some of its rows.
    pub partial_indexes: Vec<String>,
    /// If that list may be out of date, the others. An index on neither list may be partial too.
    pub whole_indexes: Option<Vec<String>>,
    pub hazards: Hazards,
    /// Whether it is one partition of that table, which the statement reads as a whole.
    pub is_partition: bool,
}

impl PlanTable {
    pub(super) fn may_be_partial(&self, index: &String) -> bool {
        self.partial_indexes.contains(index)
            || self.whole_indexes.as_ref().is_some_and(|whole| !whole.contains(index))
    }
}

/// The columns on which a condition could mean something else to histune.
pub type Hazards = BTreeMap<String, Hazard>;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Hazard {
    /// histune has another column under its name, or none.
    OtherColumn,
    OtherOrder,
    OtherEquality,
    /// A `timestamptz`.
    Instant,
    /// A `date` or a `timestamp`.
    LocalTime,
}

impl Hazard {
    pub fn of(column: &ColumnId) -> Option<Self> {
        match column {
            ColumnId(_, TIMESTAMPTZ, _) => Some(Self::Instant),
            ColumnId(_, DATE | TIMESTAMP, _) => Some(Self::LocalTime),
            ColumnId(.., Collation::OtherOrder) => Some(Self::OtherOrder),
            ColumnId(.., Collation::OtherEquality) => Some(Self::OtherEquality),
            ColumnId(.., Collation::Same) => None,
        }
    }
}
