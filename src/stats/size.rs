//! A table's row count, and what feedback may do to it.

use serde::{Deserialize, Serialize};

/// A count within this factor of the believed one is believed at once. Any other needs a second.
const PLAUSIBLE: f64 = 2.0;

/// A count that is not believed stands for this many reports.
const CLAIM_LIFE: u32 = 32;

/// How many rows a table has.
///
/// A report of more rows than that, or a count of the whole table, says that it has changed. Since
/// every estimate scales with the row count, one such report alone is only a claim.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Size {
    rows: f64,
    /// The rows that reports above the row count have added.
    grown: f64,
    /// The rows that were reported inserted or deleted, ever.
    churn: f64,
    claim: Option<Claim>,
    /// One bit for each of the latest reports, set if it was above the row count.
    oversized: u32,
    reports: u32,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
struct Claim {
    rows: f64,
    age: u32,
}

impl Size {
    pub fn new(rows: f64) -> Self {
        Self { rows, ..Self::default() }
    }

    /// The row count that estimates are scaled to.
    pub fn rows(&self) -> f64 {
        self.rows
    }

    /// The rows of the whole table by the latest word, believed or not.
    pub fn claimed(&self) -> f64 {
        self.claim.map_or(self.rows, |claim| claim.rows)
    }

    pub fn grown(&self) -> f64 {
        self.grown
    }

    pub fn churn(&self) -> f64 {
        self.churn
    }

    /// Takes in reported changes.
    pub fn change(&mut self, inserted: f64, deleted: f64) {
        self.churn += inserted + deleted;
        self.add(inserted - deleted);
        self.claim = None;
    }

    pub fn add(&mut self, rows: f64) {
        self.rows = (self.rows + rows).max(0.0);
    }

    /// Takes in a count of the whole table.
    pub fn count(&mut self, rows: f64) {
        let agrees = |other: f64| crate::query::q_error(rows, other) <= PLAUSIBLE;
        if agrees(self.rows) || agrees(self.claimed()) || self.rows == 0.0 {
            (self.rows, self.claim) = (rows, None);
        } else {
            self.claim = Some(Claim { rows, age: 0 });
        }
    }

    /// Takes in a count of part of the table, of which `rest` rows are thought to lie outside.
    /// Returns whether the table is now believed to have grown.
    pub fn part(&mut self, rows: f64, rest: f64) -> bool {
        self.claim = (self.claim)
            .filter(|claim| claim.age < CLAIM_LIFE && claim.rows >= rows)
            .map(|claim| Claim { age: claim.age + 1, ..claim });
        let oversized = rows > self.rows.ceil();
        self.oversized = self.oversized << 1 | u32::from(oversized);
        self.reports = (self.reports + 1).min(u32::BITS);
        if !oversized {
            return false;
        }
        // False reports are few, so a quarter of the latest ones cannot all be false.
        let votes = self.oversized.count_ones();
        let believed = 4 * votes >= self.reports && (votes > 1 || rows <= PLAUSIBLE * self.rows);
        if believed {
            self.grown += rows + rest - self.rows;
            (self.rows, self.claim, self.oversized) = (rows + rest, None, 0);
        } else {
            self.claim = Some(Claim { rows, age: 0 });
        }
        believed
    }
}
