//! One column of a batch of changed rows, counted by value.

use itertools::Itertools;

use crate::types::{Cell, Key};

/// One column of a batch: how many rows have each value, and how many are NULL.
pub struct Counts {
    /// Ascending.
    pub values: Vec<(Key, i64)>,
    pub nulls: i64,
}

impl Counts {
    /// `sign` is 1 for rows that come, and -1 for rows that go.
    pub fn of(cells: &[Cell], sign: i64) -> Self {
        let runs = cells.iter().flatten().sorted_unstable().dedup_with_count();
        Self {
            values: runs.map(|(count, key)| (key.clone(), sign * count as i64)).collect(),
            nulls: sign * cells.iter().filter(|cell| cell.is_none()).count() as i64,
        }
    }
}
