//! How much a table may keep.

use serde::{Deserialize, Serialize};

use crate::query::{Error, Result};

/// The sizes of a table's statistics. A table keeps those that it was declared or loaded with.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Settings {
    /// The memory that a table may take, in MiB. Everything below shrinks to fit it.
    pub memory_budget_mib: usize,
    /// The rows of the backing sample.
    pub sample_rows: usize,
    /// The buckets of each histogram.
    pub buckets: usize,
    /// The values of each column that are counted on their own.
    pub common_values: usize,
}

impl Default for Settings {
    fn default() -> Self {
        Self { memory_budget_mib: 16, sample_rows: 30_000, buckets: 1024, common_values: 8192 }
    }
}

/// A part of a table's statistics, and its percentage of the memory budget.
#[derive(Clone, Copy)]
pub enum Share {
    Sample = 34,
    KeyCounts = 24,
    /// Counted twice, since an ST-histogram starts as a copy.
    Histograms = 8,
    /// What the ST-histograms add to their start.
    SelfTuning = 9,
    Log = 12,
}

impl Settings {
    pub(crate) fn check(self) -> Result<Self> {
        let ranges = [
            ("memory_budget_mib", self.memory_budget_mib, 1..=4096),
            ("sample_rows", self.sample_rows, 1..=10_000_000),
            ("buckets", self.buckets, 1..=100_000),
            ("common_values", self.common_values, 0..=1_000_000),
        ];
        match ranges.into_iter().find(|(_, value, range)| !range.contains(value)) {
            None => Ok(self),
            Some((name, value, range)) => Err(Error::invalid(format!(
                "{name} must be from {} to {}, but it is {value}",
                range.start(),
                range.end()
            ))),
        }
    }

    pub(crate) fn bytes_for(&self, share: Share) -> usize {
        (self.memory_budget_mib << 20) / 100 * share as usize
    }
}
