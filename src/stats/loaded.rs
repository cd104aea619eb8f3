//! What a load keeps of a table's rows, and how that follows their changes within its budget.

use std::sync::Arc;

use itertools::Itertools;

use super::histogram::{Counts, LoadedHistogram};
use super::keys::KeyCounts;
use super::sample::Sample;
use super::settings::{BudgetShare, Settings};
use super::work::Work;
use crate::types::{ColumnType, ValueSet};

/// The statistics of a loaded table.
#[derive(Debug, Clone, PartialEq)]
pub struct LoadedStats {
    pub sample: Arc<Sample>,
    pub histograms: Vec<Arc<LoadedHistogram>>,
    pub keys: Vec<Arc<KeyCounts>>,
}

impl LoadedStats {
    /// How many values a column has.
    pub fn distinct(&self, column: usize) -> f64 {
        match &self.keys[column] {
            keys if keys.is_incomplete => {
                self.histograms[column].histogram().distinct_in(&ValueSet::not_null())
            }
            keys => keys.distinct(),
        }
    }

    /// Adjusts one column's counts for rows that came or went.
    pub fn add(&mut self, column: usize, kind: ColumnType, counts: &Counts) {
        let distinct = self.distinct(column);
        let keys = Arc::make_mut(&mut self.keys[column]);
        keys.add(&counts.values);
        let rows: i64 = counts.values.iter().map(|(_, count)| count).sum();
        let novelty = match keys.is_incomplete {
            true => distinct / self.histograms[column].histogram().total().max(1.0),
            false => ((keys.distinct() - distinct) / rows as f64).max(0.0),
        };
        let histogram = Arc::make_mut(&mut self.histograms[column]);
        histogram.set_kind(kind);
        histogram.add(&counts.values, counts.nulls, novelty);
    }

    /// Splits, merges and rebuilds the histograms that changes have put out of balance.
    pub fn maintain(&mut self) -> Work {
        let columns = self.histograms.iter_mut().enumerate();
        let work =
            columns.map(|(at, built)| Arc::make_mut(built).maintain(self.sample.column(at))).sum();
        if work != Work::default() {
            // What joins have cached from the old histograms goes by the sample's address.
            Arc::make_mut(&mut self.sample);
        }
        work
    }

    /// Shrinks each part to its share of the budget. Among columns, the largest shrink first.
    pub fn fit(&mut self, settings: &Settings) {
        Arc::make_mut(&mut self.sample).shrink_to(settings.bytes_for(BudgetShare::Sample));
        self.shrink_histograms(settings.bytes_for(BudgetShare::Histograms));
        let sizes = self.keys.iter().map(|keys| keys.bytes());
        if let Some(level) = level(sizes, settings.bytes_for(BudgetShare::KeyCounts)) {
            self.keys.iter_mut().for_each(|keys| Arc::make_mut(keys).shrink_to(level));
        }
        // The bitmaps only add speed, so they take what the others leave.
        let shares = [BudgetShare::Sample, BudgetShare::Histograms, BudgetShare::KeyCounts]
            .map(|share| settings.bytes_for(share));
        let left =
            shares.iter().sum::<usize>().saturating_sub(self.bytes() - self.sample.bitmap_bytes());
        Arc::make_mut(&mut self.sample).index_within(left);
    }

    pub fn shrink_histograms(&mut self, bytes: usize) {
        let sizes = self.histograms.iter().map(|built| built.histogram().bytes());
        if let Some(level) = level(sizes, bytes) {
            self.histograms.iter_mut().for_each(|built| Arc::make_mut(built).shrink_to(level));
        }
    }

    pub fn bytes(&self) -> usize {
        let histograms = self.histograms.iter().map(|built| built.histogram().bytes());
        self.sample.bytes()
            + self.sample.bitmap_bytes()
            + histograms.chain(self.keys.iter().map(|keys| keys.bytes())).sum::<usize>()
    }
}

/// The cap that brings `sizes` down to `budget` in all, unless they fit as they are.
fn level(sizes: impl ExactSizeIterator<Item = usize>, mut budget: usize) -> Option<usize> {
    let count = sizes.len();
    sizes.sorted_unstable().enumerate().find_map(|(smaller, size)| {
        let even = budget / (count - smaller);
        budget = budget.saturating_sub(size);
        (size > even).then_some(even)
    })
}
