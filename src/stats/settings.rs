//! How much a table may keep.

use serde::{Deserialize, Serialize};

use super::bands::BLOCK;
use super::{HistogramKind, Lane};
use crate::query::{Error, Key, Result};

/// The fewest and the most bands of a column in the layers.
const BANDS: (usize, usize) = (8, 104);
const BAND_BYTES: usize = size_of::<Lane>() * (BLOCK + 1) / BLOCK + size_of::<Key>();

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
pub enum Share {
    Sample,
    KeyCounts,
    Histograms,
    /// What the ST-histograms add to their start, which is a copy of the loaded ones.
    SelfTuning,
    Layers,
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

    pub(crate) fn bytes_for(&self, share: Share) -> usize {
        let percent = match share {
            Share::Sample => 28,
            Share::KeyCounts => 22,
            Share::Histograms | Share::SelfTuning => 8,
            Share::Layers => 9,
            Share::Groups => 3,
            Share::Log => 14,
        };
        (self.memory_budget_mib << 20) / 100 * percent
    }

    /// How many bands each column may have, if the layers model this many columns.
    pub(crate) fn most_bands(&self, columns: usize) -> usize {
        (self.bytes_for(Share::Layers) / BAND_BYTES / columns.max(1)).clamp(BANDS.0, BANDS.1)
    }

    pub(crate) fn most_layered_columns(&self) -> usize {
        self.bytes_for(Share::Layers) / BAND_BYTES / BANDS.0
    }
}
