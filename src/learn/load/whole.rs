//! Keeps every row of a table that others may refer to, for as long as there may be room for them.
//!
//! A join can then look each row's partner up, and a filter that keeps a handful of rows finds just those.

use crate::stats::{BudgetShare, Sample, Settings};
use crate::types::RowBatch;

/// Work on a sample grows with its rows. At this many, a filter on it takes some tens of microseconds.
const MOST_ROWS: usize = 250_000;

pub struct WholeCopy {
    rows: Sample,
    most_bytes: usize,
}

impl WholeCopy {
    /// Goes on from a sample that is still whole, within a table budget of `most_mib`.
    pub fn new(sample: &Sample, most_mib: usize) -> Self {
        let settings = Settings { memory_budget_mib: most_mib, ..Settings::default() };
        let rows = Sample { capacity: MOST_ROWS, ..sample.clone() };
        Self { rows, most_bytes: settings.bytes_for(BudgetShare::Sample) }
    }

    /// `None` once they are too many.
    pub fn add(mut self, rows: &RowBatch, key: &[usize]) -> Option<Self> {
        /// Rows take up to about this many times their room until they are tidied.
        const LOOSE: usize = 3;
        (self.rows.len() + rows.len() <= MOST_ROWS).then(|| self.rows.insert(rows, key))?;
        if self.rows.bytes() > LOOSE * self.most_bytes {
            self.rows.tidy();
            return (self.rows.bytes() <= self.most_bytes).then_some(self);
        }
        Some(self)
    }

    /// The rows, and the settings that let a table hold them and a quarter more. `None` if that takes a
    /// budget of over `room_mib`.
    pub fn finish(mut self, settings: Settings, room_mib: usize) -> Option<(Sample, Settings)> {
        self.rows.tidy();
        let with_growth = |amount: usize| amount + amount / 4;
        self.rows.capacity = with_growth(self.rows.len()).max(settings.sample_rows);
        let budgets = settings.memory_budget_mib..=room_mib;
        let grown = |memory_budget_mib| Settings {
            memory_budget_mib,
            sample_rows: self.rows.capacity,
            ..settings
        };
        let bytes = with_growth(self.rows.bytes());
        let settings = budgets.map(grown).find(|it| it.bytes_for(BudgetShare::Sample) >= bytes)?;
        Some((self.rows, settings))
    }
}
