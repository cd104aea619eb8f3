//! How much of an estimate still holds, when its tables have changed since they were imported.
//!
//! histune knows the rows that were imported. Of those written since, PostgreSQL knows more, from the
//! size of its files and from `ANALYZE`. So histune's estimate h becomes a range, and PostgreSQL's own
//! estimate p stands wherever it lies inside:
//!
//! ```text
//! rows = p, clamped to [surviving · h, h + (1 − known) · p]
//! ```
//!
//! With no change both shares are 1, and that is h. Once every row is new, it is p.

use super::source::{Counters, Heap};

/// Assumed for a file that PostgreSQL finds empty, which it may not have been at the import.
const ROWS_PER_PAGE: f64 = 100.0;

/// What has been written to some heaps since the import. An update both adds and removes a row.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Changes {
    rows_then: f64,
    rows_now: f64,
    added: f64,
    removed: f64,
}

/// A heap as the planner finds it.
pub struct CurrentHeap {
    pub heap: Heap,
    /// Whether the server has counted an `ANALYZE` of it. A standby counts nothing.
    pub has_counted_analysis: bool,
}

/// The rows of a table that pass its conditions on one column, or none, by each estimator.
#[derive(Debug, Clone, Copy)]
pub struct Marginal {
    pub histune: f64,
    pub postgres: f64,
}

/// The two shares of the formula above, for a scan or a join.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Freshness {
    /// Of the result's imported rows, those that are left.
    surviving: f64,
    /// Of the result's rows now, those that were imported.
    known: f64,
}

/// Draws an estimate of PostgreSQL's into the range that histune's leaves open.
#[derive(Debug, Clone, Copy)]
pub struct Correction {
    pub rows: f64,
    pub freshness: Freshness,
}

impl Changes {
    /// `then` is `None` for a new partition. Where the counters cannot be trusted, `was_analysed`
    /// says whether `ANALYZE` has run since the import.
    pub fn of_heap(
        then: Option<&Heap>,
        current: &CurrentHeap,
        was_analysed: impl FnOnce() -> bool,
    ) -> Self {
        let (now, rows_now) = (current.heap, current.heap.rows.unwrap_or(0) as f64);
        let Some(then) = then else { return Self::replaced(0.0, rows_now) };
        let density = if now.pages > 0 { rows_now / f64::from(now.pages) } else { ROWS_PER_PAGE };
        let rows_then = then.rows.map_or(density * f64::from(then.pages), |rows| rows as f64);
        let counted = now.counters.since(then.counters);
        let is_unaccounted = counted.is_none() || !current.has_counted_analysis;
        if now.file != then.file || (is_unaccounted && was_analysed()) {
            return Self::replaced(rows_then, rows_now);
        }
        let Counters { inserted, updated, deleted } = counted.unwrap_or(now.counters);
        let [inserted, updated, deleted] = [inserted, updated, deleted].map(|rows| rows as f64);
        // The counters lag by some seconds, either way. So an insert counts only if it shows in
        // the size or takes a deleted row's place, and a change of size counts in any case.
        let inserted = inserted.min(deleted + (rows_now - rows_then).max(0.0));
        let grown = density * (f64::from(now.pages) - f64::from(then.pages));
        let (added, removed) = ((inserted + updated).max(grown), (deleted + updated).max(-grown));
        Self { rows_then, rows_now, added, removed }
    }

    /// Those of a partition that has been dropped, detached or truncated.
    pub fn of_lost_heap(then: &Heap) -> Self {
        let by_pages = ROWS_PER_PAGE * f64::from(then.pages);
        Self::replaced(then.rows.map_or(by_pages, |rows| rows as f64), 0.0)
    }

    fn replaced(rows_then: f64, rows_now: f64) -> Self {
        Self { rows_then, rows_now, added: rows_now, removed: rows_then }
    }

    pub fn is_none(&self) -> bool {
        self.added == 0.0 && self.removed == 0.0
    }

    /// Whether no imported row need be left.
    pub fn is_total(&self) -> bool {
        !self.is_none() && self.removed >= self.rows_then && self.added >= self.rows_now
    }
}

impl std::iter::Sum for Changes {
    fn sum<I: Iterator<Item = Self>>(all: I) -> Self {
        all.fold(Self::default(), |sum, one| Self {
            rows_then: sum.rows_then + one.rows_then,
            rows_now: sum.rows_now + one.rows_now,
            added: sum.added + one.added,
            removed: sum.removed + one.removed,
        })
    }
}

impl Counters {
    /// `None` if they have been reset.
    pub fn since(self, then: Self) -> Option<Self> {
        Some(Self {
            inserted: self.inserted.checked_sub(then.inserted)?,
            updated: self.updated.checked_sub(then.updated)?,
            deleted: self.deleted.checked_sub(then.deleted)?,
        })
    }
}

impl Freshness {
    pub const WHOLE: Self = Self { surviving: 1.0, known: 1.0 };

    /// That of a scan. `changes` is `None` for a table whose changes cannot be known. The first
    /// marginal is that of the whole table, and each other that of one column.
    ///
    /// Changes seldom fall evenly: new rows have the latest dates, and the pending ones are updated.
    /// PostgreSQL's estimate pⱼ of a marginal shows that, as far as the changes could explain it.
    /// Each column is taken to have changed independently, beyond the whole table's growth r₀:
    ///
    /// ```text
    /// rⱼ        = (pⱼ, clamped to [hⱼ − removed, hⱼ + added]) / hⱼ
    /// surviving = min(1 − removed / rows then, r₀ · Π min(1, rⱼ / r₀))
    /// known     = min(1 − added / rows now, 1 / (r₀ · Π max(1, rⱼ / r₀)))
    /// ```
    pub fn of_scan(changes: Option<Changes>, marginals: &[Marginal]) -> Self {
        let (added, removed) = changes.map_or((f64::MAX, f64::MAX), |it| (it.added, it.removed));
        // PostgreSQL expects at least one row of anything.
        let mut ratios = marginals.iter().map(|&Marginal { histune, postgres }| {
            postgres.max(histune - removed).min(histune + added).max(1.0) / histune.max(1.0)
        });
        let growth = ratios.next().unwrap_or(1.0);
        let (least, most) = ratios.fold((growth, growth), |(least, most), ratio| {
            (least * (ratio / growth).min(1.0), most * (ratio / growth).max(1.0))
        });
        let untouched = |touched: f64, rows: f64| (1.0 - touched / rows.max(1.0)).max(0.0);
        Self {
            surviving: changes.map_or(1.0, |it| untouched(removed, it.rows_then)).min(least),
            known: changes.map_or(1.0, |it| untouched(added, it.rows_now)).min(1.0 / most),
        }
    }

    /// That of a join, taking its tables' changes to be independent.
    pub fn joined(self, other: Self) -> Self {
        Self { surviving: self.surviving * other.surviving, known: self.known * other.known }
    }
}

impl Correction {
    #[must_use]
    pub fn times(self, factor: f64) -> Self {
        Self { rows: self.rows * factor, ..self }
    }

    pub fn of(&self, postgres: f64) -> f64 {
        let Freshness { surviving, known } = self.freshness;
        postgres.min(self.rows + (1.0 - known) * postgres).max(surviving * self.rows)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const IMPORTED: Heap = Heap {
        oid: 1,
        file: 1,
        pages: 100,
        rows: Some(10_000),
        counters: Counters { inserted: 10_000, updated: 0, deleted: 0 },
    };

    /// The heap after some writes, with the size that an `ANALYZE` would find.
    fn after(inserted: u64, updated: u64, deleted: u64) -> CurrentHeap {
        let counters = Counters { inserted: 10_000 + inserted, updated, deleted };
        let (rows, pages) = (Some(10_000 + inserted - deleted), 100 + inserted as u32 / 100);
        CurrentHeap { heap: Heap { counters, rows, pages, ..IMPORTED }, has_counted_analysis: true }
    }

    /// Each of the `marginals` is histune's estimate and then PostgreSQL's, as is `whole`.
    fn rows(current: &CurrentHeap, marginals: &[(f64, f64)], whole: (f64, f64)) -> f64 {
        let changes = Changes::of_heap(Some(&IMPORTED), current, || true);
        let all =
            [(10_000.0, current.heap.rows.unwrap() as f64)].into_iter().chain(marginals.to_vec());
        let marginals =
            Vec::from_iter(all.map(|(histune, postgres)| Marginal { histune, postgres }));
        let freshness = Freshness::of_scan(Some(changes), &marginals);
        Correction { rows: whole.0, freshness }.of(whole.1).round()
    }

    #[test]
    fn an_unchanged_table_takes_histunes_estimate() {
        assert_eq!(rows(&after(0, 0, 0), &[(200.0, 3333.0)], (200.0, 4.0)), 200.0);
    }

    #[test]
    fn a_few_changes_leave_the_dependence_between_columns() {
        let marginals = [(200.0, 200.0), (200.0, 200.0)];
        assert_eq!(rows(&after(0, 100, 0), &marginals, (200.0, 4.0)), 198.0);
    }

    #[test]
    fn values_that_came_or_went_are_postgresqls_to_count() {
        assert_eq!(rows(&after(50, 0, 0), &[(0.0, 50.0)], (0.0, 50.0)), 49.0);
        assert_eq!(rows(&after(0, 990, 0), &[(1000.0, 10.0)], (1000.0, 10.0)), 10.0);
        assert_eq!(rows(&after(0, 2000, 0), &[(2000.0, 1000.0); 2], (400.0, 100.0)), 100.0);
        // Half of the rows went, but none of these.
        assert_eq!(rows(&after(0, 0, 5000), &[(1000.0, 1000.0)], (1000.0, 1000.0)), 1000.0);
    }

    #[test]
    fn a_table_whose_every_row_was_written_takes_postgresqls_estimate() {
        let (marginals, whole) = ([(200.0, 200.0), (200.0, 200.0)], (200.0, 4.0));
        let mut refilled = after(0, 0, 0);
        refilled.heap.file = 2;
        let mut reset = after(0, 0, 0);
        reset.heap.counters = Counters::default();
        let standby = CurrentHeap { has_counted_analysis: false, ..after(0, 0, 0) };
        for current in [after(0, 10_000, 0), refilled, reset, standby] {
            assert_eq!(rows(&current, &marginals, whole), 4.0);
        }
    }

    #[test]
    fn inserts_that_were_counted_after_their_import_are_no_change() {
        let early = Heap { counters: Counters::default(), ..IMPORTED };
        assert!(Changes::of_heap(Some(&early), &after(0, 0, 0), || false).is_none());
    }

    #[test]
    fn a_join_of_grown_tables_keeps_an_estimate_that_was_right() {
        let changes = Changes::of_heap(Some(&IMPORTED), &after(10_000, 0, 0), || true);
        let doubled = Freshness::of_scan(Some(changes), &[]);
        let join = Correction { rows: 10_000.0, freshness: doubled.joined(doubled) };
        assert_eq!([10_000.0, 20_000.0].map(|rows| join.of(rows)), [10_000.0, 20_000.0]);
        assert_eq!(join.of(100.0), 10_000.0);
    }
}
