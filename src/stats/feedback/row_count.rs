//! A table's row count, and all that can move it.
//!
//! Every estimate scales with the row count, so one false report must not be able to set it. The
//! thresholds here follow from that, with one false report in twenty as the worst case.

use crate::types::q_error;

/// A count within this factor of the believed one is taken at its word.
const PLAUSIBLE: f64 = 2.0;

/// An unconfirmed count stands for this many reports at most.
const UNCONFIRMED_LIFE: u32 = 32;

/// A surprising count is settled once later reports favour one side by this many.
const DECISIVE: i32 = 3;

/// Something that bears on how many rows a table has.
#[derive(Debug, Clone, Copy)]
pub enum SizeEvidence {
    /// Rows that were reported to come and go.
    Changed { inserted: f64, deleted: f64 },
    /// A report on the whole table.
    Counted(f64),
    /// A report on part of it, which was thought to be `selectivity` of the whole. `previous` is
    /// what the same query returned the last time.
    Part { rows: f64, selectivity: f64, previous: Option<f64>, is_suspect: bool },
    /// Rows that feedback has found past the known ends of a column.
    Appended(f64),
    /// A row count on which many reports agree.
    Inferred(f64),
}

/// How many rows a table has. Only [`Self::observe`] changes it.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct RowCountTracker {
    /// The row count that estimates are scaled to.
    pub rows: f64,
    /// The rows that reports above the row count have added.
    pub grown: f64,
    /// The rows that were reported inserted and deleted since the table was started.
    pub inserted: f64,
    pub deleted: f64,
    /// A report above the row count that is not believed yet.
    pub claim: Option<UnconfirmedCount>,
    /// The row count before a surprising count of the whole table, in case that was false.
    pub former: Option<UnconfirmedCount>,
    /// The last count that was taken back. If it comes again, it stands.
    pub rejected: Option<f64>,
    /// One bit for each of the latest reports, set if it was above the row count.
    pub oversized: u32,
    /// How many of those bits are in use.
    pub reports: u32,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct UnconfirmedCount {
    pub rows: f64,
    /// The reports since, and by how many they favour it.
    pub age: u32,
    pub votes: i32,
}

impl UnconfirmedCount {
    fn new(rows: f64) -> Self {
        Self { rows, age: 0, votes: 0 }
    }

    fn older(self) -> Option<Self> {
        (self.age < UNCONFIRMED_LIFE).then_some(Self { age: self.age + 1, ..self })
    }
}

impl RowCountTracker {
    pub fn new(rows: f64) -> Self {
        Self { rows, ..Self::default() }
    }

    /// The most rows that any query can return: the row count, or a claim above it.
    pub fn claimed(&self) -> f64 {
        self.claim.map_or(self.rows, |claim| claim.rows.max(self.rows))
    }

    /// The rows that were reported changed since the table was started.
    pub fn churn(&self) -> f64 {
        self.inserted + self.deleted
    }

    /// Whether the row count may yet be taken back. Until then, errors are not the models'.
    pub fn is_unconfirmed(&self) -> bool {
        self.former.is_some()
    }

    /// The reported changes that a `later` state has seen, and this one has not.
    pub fn changes_until(&self, later: &Self) -> SizeEvidence {
        let (inserted, deleted) = (later.inserted - self.inserted, later.deleted - self.deleted);
        SizeEvidence::Changed { inserted, deleted }
    }

    /// Moves the row count as far as the evidence warrants. Returns the rows by which a
    /// [`SizeEvidence::Part`] has grown the table, which all lie in that part, and else 0.
    pub fn observe(&mut self, evidence: SizeEvidence) -> f64 {
        let mut growth = 0.0;
        let rows = match evidence {
            SizeEvidence::Changed { inserted, deleted } => {
                (self.inserted, self.deleted) = (self.inserted + inserted, self.deleted + deleted);
                for count in [&mut self.claim, &mut self.former].into_iter().flatten() {
                    count.rows = (count.rows + inserted - deleted).max(0.0);
                }
                self.rows + inserted - deleted
            }
            SizeEvidence::Counted(rows) => {
                (self.grown, self.claim, self.former) = (0.0, None, self.fallback_from(rows));
                rows
            }
            SizeEvidence::Part { rows, selectivity, previous, is_suspect } => {
                let total = self.rows - self.retracted_growth(previous, rows);
                let total = self.vote_on_count(total, rows, selectivity);
                if self.vote_on_growth(rows, rows > total.ceil() && !is_suspect) {
                    // The rest of the table keeps its rows: growth = reported − estimated.
                    growth = rows - selectivity * total;
                    self.grown += growth;
                }
                total + growth
            }
            SizeEvidence::Appended(rows) => self.rows + rows,
            SizeEvidence::Inferred(rows) => {
                (self.grown, self.claim, self.former) = (0.0, None, None);
                rows
            }
        };
        self.rows = rows.max(0.0);
        growth
    }

    /// What to go back to if a count of the whole table proves false, unless it is plausible.
    fn fallback_from(&self, counted: f64) -> Option<UnconfirmedCount> {
        let before = self.former.map_or(self.rows, |former| former.rows);
        let mut known = [before, self.rows].into_iter().chain(self.rejected);
        known
            .all(|known| q_error(counted, known) > PLAUSIBLE)
            .then(|| UnconfirmedCount::new(before))
    }

    /// The growth to take back, if only a count that has now been corrected needed it.
    fn retracted_growth(&mut self, previous: Option<f64>, now: f64) -> f64 {
        let ungrown = (self.rows - self.grown).max(0.0);
        if !previous.is_some_and(|then| then > PLAUSIBLE * now && then > ungrown && now <= ungrown)
        {
            return 0.0;
        }
        (self.grown, self.claim, self.oversized) = (0.0, None, 0);
        self.rows - ungrown
    }

    /// Lets a report choose between a surprising `total` and the one before it, by which of them
    /// would have estimated it better. Returns the total that stands.
    fn vote_on_count(&mut self, total: f64, rows: f64, selectivity: f64) -> f64 {
        let Some(mut former) = self.former.take().and_then(UnconfirmedCount::older) else {
            return total;
        };
        let [then, now] = [former.rows, total].map(|total| q_error(selectivity * total, rows));
        former.votes += if rows > total.ceil() { 1 } else { now.total_cmp(&then) as i32 };
        if former.votes >= DECISIVE {
            self.rejected = Some(total);
            return former.rows;
        }
        self.former = (former.votes > -DECISIVE).then_some(former);
        total
    }

    /// Whether to believe a report of more rows than the table has. That takes two such, which are
    /// a quarter of the latest 32: too many to be all false.
    fn vote_on_growth(&mut self, rows: f64, is_oversized: bool) -> bool {
        let is_oversized = is_oversized && !self.is_unconfirmed();
        self.claim = self.claim.and_then(UnconfirmedCount::older);
        self.oversized = self.oversized << 1 | u32::from(is_oversized);
        self.reports = (self.reports + 1).min(u32::BITS);
        let votes = self.oversized.count_ones();
        let is_believed = is_oversized && votes > 1 && 4 * votes >= self.reports;
        if is_believed {
            (self.claim, self.oversized) = (None, 0);
        } else if is_oversized {
            self.claim = Some(UnconfirmedCount::new(rows));
        }
        is_believed
    }
}
