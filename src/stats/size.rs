//! A table's row count, and what feedback may do to it.

use serde::{Deserialize, Serialize};

use crate::query::q_error;

/// A count within this factor of the believed one raises no doubt.
const PLAUSIBLE: f64 = 2.0;

/// A doubt stands for this many reports at most.
const DOUBT_LIFE: u32 = 32;

/// A doubtful count is settled once later reports favour one side by this many.
const DECISIVE: i32 = 3;

/// How many rows a table has.
///
/// A count of the whole table, or a report of more rows than it has, says that it has changed.
/// Every estimate scales with the row count, so a surprising one must be borne out by others.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Size {
    rows: f64,
    /// The rows that reports above the row count have added.
    grown: f64,
    /// The rows that were reported inserted and deleted since the table was started.
    inserted: f64,
    deleted: f64,
    /// A report above the row count that is not believed yet.
    claim: Option<Doubt>,
    /// The row count before a surprising count of the whole table, in case that was false.
    former: Option<Doubt>,
    /// The last count that was taken back. If it comes again, it stands.
    rejected: Option<f64>,
    /// One bit for each of the latest reports, set if it was above the row count.
    oversized: u32,
    reports: u32,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
struct Doubt {
    rows: f64,
    age: u32,
    votes: i32,
}

impl Doubt {
    fn new(rows: f64) -> Self {
        Self { rows, age: 0, votes: 0 }
    }

    fn older(self) -> Option<Self> {
        (self.age < DOUBT_LIFE).then_some(Self { age: self.age + 1, ..self })
    }
}

impl Size {
    pub fn new(rows: f64) -> Self {
        Self { rows, ..Self::default() }
    }

    /// The row count that estimates are scaled to.
    pub fn rows(&self) -> f64 {
        self.rows
    }

    /// The most rows that any query can return: the row count, or a claim above it.
    pub fn claimed(&self) -> f64 {
        self.claim.map_or(self.rows, |claim| claim.rows.max(self.rows))
    }

    pub fn grown(&self) -> f64 {
        self.grown
    }

    /// The rows that were reported changed since the table was started.
    pub fn churn(&self) -> f64 {
        self.inserted + self.deleted
    }

    /// Whether the row count may yet be taken back. Until then, errors are not the model's.
    pub fn is_in_doubt(&self) -> bool {
        self.former.is_some()
    }

    /// Takes in reported changes.
    pub fn change(&mut self, inserted: f64, deleted: f64) {
        (self.inserted, self.deleted) = (self.inserted + inserted, self.deleted + deleted);
        self.add(inserted - deleted);
        for doubt in [&mut self.claim, &mut self.former].into_iter().flatten() {
            doubt.rows = (doubt.rows + inserted - deleted).max(0.0);
        }
    }

    /// Takes in the reported changes that a `later` state has seen.
    pub fn catch_up_with(&mut self, later: &Self) {
        self.change(later.inserted - self.inserted, later.deleted - self.deleted);
    }

    pub fn add(&mut self, rows: f64) {
        self.rows = (self.rows + rows).max(0.0);
    }

    /// Takes a row count that many reports agree on.
    pub fn settle(&mut self, rows: f64) {
        (self.rows, self.grown, self.claim, self.former) = (rows, 0.0, None, None);
    }

    /// Takes in a count of the whole table.
    pub fn count(&mut self, rows: f64) {
        let before = self.former.map_or(self.rows, |former| former.rows);
        let mut known = [before, self.rows].into_iter().chain(self.rejected);
        let surprising = known.all(|known| q_error(rows, known) > PLAUSIBLE);
        self.settle(rows);
        self.former = surprising.then(|| Doubt::new(before));
    }

    /// Takes in that a query's count has gone from `before` to `now`. If only the earlier one needed
    /// the table to have grown, that is taken back.
    pub fn correct(&mut self, before: f64, now: f64) {
        let ungrown = (self.rows - self.grown).max(0.0);
        if before > PLAUSIBLE * now && before > ungrown && now <= ungrown {
            (self.rows, self.grown, self.claim, self.oversized) = (ungrown, 0.0, None, 0);
        }
    }

    /// Takes in a count of part of the table, whose `share` of the rows was estimated. Returns
    /// whether the table is now believed to have grown, by rows that all lie in that part.
    pub fn part(&mut self, rows: f64, share: f64, suspect: bool) -> bool {
        if let Some(mut former) = self.former.take().and_then(Doubt::older) {
            let (then, now) =
                (q_error(share * former.rows, rows), q_error(share * self.rows, rows));
            former.votes += if rows > self.rows.ceil() { 1 } else { now.total_cmp(&then) as i32 };
            match former.votes {
                DECISIVE.. => (self.rows, self.rejected) = (former.rows, Some(self.rows)),
                votes => self.former = (votes > -DECISIVE).then_some(former),
            }
        }
        self.claim = self.claim.and_then(Doubt::older);
        let oversized = rows > self.rows.ceil() && !suspect && !self.is_in_doubt();
        self.oversized = self.oversized << 1 | u32::from(oversized);
        self.reports = (self.reports + 1).min(u32::BITS);
        if !oversized {
            return false;
        }
        // False reports are few, so a quarter of the latest ones cannot all be false.
        let votes = self.oversized.count_ones();
        let believed = votes > 1 && 4 * votes >= self.reports;
        if believed {
            let growth = rows - share * self.rows;
            (self.rows, self.grown) = (self.rows + growth, self.grown + growth);
            (self.claim, self.oversized) = (None, 0);
        } else {
            self.claim = Some(Doubt::new(rows));
        }
        believed
    }
}
