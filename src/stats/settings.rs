//! How much a table may keep.

use serde::{Deserialize, Serialize};

use super::histogram::HistogramKind;
use super::joint::{BLOCK, ComponentVec};
use crate::error::{Error, Result};
use crate::types::Key;

/// The fewest and the most bins of a column in the mixture.
const BINS: (usize, usize) = (8, 104);
const BIN_BYTES: usize = size_of::<ComponentVec>() * (BLOCK + 1) / BLOCK + size_of::<Key>();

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
    /// The values of each column that are counted on their own. Unless it is given, that is 8,192,
    /// or none if a kind of histogram is named.
    pub common_values: Option<usize>,
    /// The kind of histogram that a load builds, in place of equi-depth buckets beside common values.
    pub histogram: Option<HistogramKind>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            memory_budget_mib: 16,
            sample_rows: 30_000,
            buckets: 1024,
            common_values: None,
            histogram: None,
        }
    }
}

/// A part of a table's statistics that has a share of the memory budget.
#[derive(Clone, Copy)]
pub enum BudgetShare {
    Sample,
    KeyCounts,
    Histograms,
    /// What the ST-histograms add to their start, which is a copy of the loaded ones.
    SelfTuning,
    Mixture,
    Groups,
    Log,
}

impl Settings {
    pub(crate) const MOST_MIB: usize = 4096;
    pub(crate) const MOST_BUCKETS: usize = 100_000;

    pub(crate) fn check(self) -> Result<Self> {
        let ranges = [
            ("memory_budget_mib", self.memory_budget_mib, 1..=Self::MOST_MIB),
            ("sample_rows", self.sample_rows, 1..=10_000_000),
            ("buckets", self.buckets, 1..=Self::MOST_BUCKETS),
            ("common_values", self.common_values.unwrap_or(0), 0..=1_000_000),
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

    /// The most buckets and common values of a column for which `named` is the kind asked for.
    pub(crate) fn sizes(&self, named: Option<HistogramKind>) -> [usize; 2] {
        const COMMON_VALUES: usize = 8192;
        [
            self.buckets,
            self.common_values.unwrap_or(if named.is_some() { 0 } else { COMMON_VALUES }),
        ]
    }

    /// The shares add up to 100 %, with the histograms' counted twice: each ST-histogram starts as a copy.
    pub(crate) fn bytes_for(&self, share: BudgetShare) -> usize {
        let percent = match share {
            BudgetShare::Sample => 28,
            BudgetShare::KeyCounts => 22,
            BudgetShare::Histograms | BudgetShare::SelfTuning => 8,
            BudgetShare::Mixture => 9,
            BudgetShare::Groups => 3,
            BudgetShare::Log => 14,
        };
        (self.memory_budget_mib << 20) / 100 * percent
    }

    /// How many statements and how many of the planner's scans a table keeps: some 6 % of its budget at the usual lengths.
    pub(crate) fn most_statements_and_scans(&self) -> (usize, usize) {
        let mib = self.memory_budget_mib.min(16);
        (16 * mib, 128 * mib)
    }

    /// How many bins each column may have, if the mixture models this many columns.
    pub(crate) fn most_bins(&self, columns: usize) -> usize {
        (self.bytes_for(BudgetShare::Mixture) / BIN_BYTES / columns.max(1)).clamp(BINS.0, BINS.1)
    }

    /// How many of so many columns the model of a table's joins may have, and with how many bins. It takes up to
    /// as much as half of a mixture.
    pub(crate) fn join_model_size(&self, columns: usize) -> (usize, usize) {
        (self.most_mixture_columns() / 2, self.most_bins(2 * columns))
    }

    pub(crate) fn most_mixture_columns(&self) -> usize {
        self.bytes_for(BudgetShare::Mixture) / BIN_BYTES / BINS.0
    }
}
