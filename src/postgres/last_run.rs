//! The counts that a statement's latest runs gave, for its next plan. They need no reading of its SQL.
//!
//! All backends share the table, and take no lock. Each count is one word, with a digest that holds its
//! statement's key, so a reader that meets a writer only misses some counts.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

const STATEMENTS: usize = 1024;
/// A key can lie in any of this many places, which are side by side.
const WAYS: usize = 8;
/// With its two other words, a statement takes 1 KiB.
const COUNTS: usize = 126;
/// A statement that has not run for a minute is worth as much as one that was a millisecond cheaper.
const SECONDS_PER_MS: f64 = 60.0;

/// The rows of one node, for each time that it ran.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Count {
    Exact(f64),
    AtLeast(f64),
}

/// It starts as zeros.
pub struct LastRuns([Slot; STATEMENTS]);

struct Slot {
    key: AtomicU64,
    worth: AtomicU64,
    /// The latest first. A word is a digest, which is never zero, and a float that is negative for a lower bound.
    counts: [AtomicU64; COUNTS],
}

impl Count {
    /// The rows to expect, where so many would be without it.
    pub fn applied_to(self, estimate: f64) -> f64 {
        match self {
            Self::Exact(rows) => rows,
            Self::AtLeast(rows) => rows.max(estimate),
        }
    }

    /// A lower bound says nothing new unless it is above what was known.
    fn after(self, earlier: Self) -> Self {
        match (self, earlier) {
            (Self::AtLeast(rows), Self::Exact(known) | Self::AtLeast(known)) if rows <= known => {
                earlier
            }
            _ => self,
        }
    }

    fn packed(self, digest: u32) -> u64 {
        let rows = match self {
            Self::Exact(rows) => rows as f32,
            Self::AtLeast(rows) => -rows as f32,
        };
        u64::from(digest) << 32 | u64::from(rows.to_bits())
    }

    fn unpacked(word: u64) -> (u32, Self) {
        let rows = f64::from(f32::from_bits(word as u32));
        (
            (word >> 32) as u32,
            if rows.is_sign_negative() { Self::AtLeast(-rows) } else { Self::Exact(rows) },
        )
    }
}

impl Slot {
    fn counts(&self) -> impl Iterator<Item = (u32, Count)> {
        self.counts
            .iter()
            .map(|word| Count::unpacked(word.load(Relaxed)))
            .filter(|&(digest, _)| digest != 0)
    }
}

impl LastRuns {
    #[allow(clippy::new_without_default, reason = "it is too large for a stack")]
    pub const fn new() -> Self {
        const fn zero() -> AtomicU64 {
            AtomicU64::new(0)
        }
        Self(
            [const { Slot { key: zero(), worth: zero(), counts: [const { zero() }; COUNTS] } };
                STATEMENTS],
        )
    }

    fn ways(&self, key: u64) -> &[Slot] {
        &self.0[key as usize % (STATEMENTS / WAYS) * WAYS..][..WAYS]
    }

    fn slot(&self, key: u64) -> Option<&Slot> {
        self.ways(key).iter().find(|slot| slot.key.load(Relaxed) == key)
    }

    pub fn holds(&self, key: u64) -> bool {
        self.slot(key).is_some()
    }

    /// By each node's digest.
    pub fn recall(&self, key: u64) -> HashMap<u32, Count> {
        self.slot(key).into_iter().flat_map(Slot::counts).collect()
    }

    /// Adds the counts of a run that ended `now`, in seconds since 1970, and took so many milliseconds.
    /// Those of its earlier plans stay while there is room, or a plan that has failed would look good again.
    pub fn remember(&self, key: u64, counts: &[(u32, Count)], now: f64, milliseconds: f64) {
        let own = self.slot(key);
        let Some(slot) =
            own.or_else(|| self.ways(key).iter().min_by_key(|slot| slot.worth.load(Relaxed)))
        else {
            return;
        };
        let mut earlier: Vec<_> = own.into_iter().flat_map(Slot::counts).collect();
        let mut all = Vec::new();
        for &(digest, count) in counts {
            let known = earlier.iter().position(|it| it.0 == digest).map(|at| earlier.remove(at).1);
            all.push(known.map_or(count, |known| count.after(known)).packed(digest));
        }
        all.extend(earlier.into_iter().map(|(digest, count)| count.packed(digest)));
        all.resize(COUNTS, 0);
        slot.key.store(key, Relaxed);
        slot.worth.fetch_max((now + SECONDS_PER_MS * milliseconds) as u64, Relaxed);
        slot.counts.iter().zip(all).for_each(|(word, count)| word.store(count, Relaxed));
    }
}

#[cfg(test)]
mod tests {
    use super::Count::{AtLeast, Exact};
    use super::*;

    #[test]
    fn a_later_count_replaces_an_earlier_one_and_a_lower_bound_only_raises_it() {
        static RUNS: LastRuns = LastRuns::new();
        RUNS.remember(
            7,
            &[(1, Exact(10.0)), (2, Exact(10.0)), (3, Exact(10.0)), (4, AtLeast(0.0))],
            0.0,
            1.0,
        );
        RUNS.remember(7, &[(1, Exact(0.0)), (2, AtLeast(5.0)), (3, AtLeast(50.0))], 0.0, 1.0);
        let expected = [(1, Exact(0.0)), (2, Exact(10.0)), (3, AtLeast(50.0)), (4, AtLeast(0.0))];
        assert_eq!(RUNS.recall(7), expected.into());
        assert!(RUNS.recall(8).is_empty());
    }

    #[test]
    fn a_slow_statement_outlasts_a_flood_of_quick_ones() {
        static RUNS: LastRuns = LastRuns::new();
        RUNS.remember(1, &[(1, Exact(10.0))], 0.0, 5000.0);
        (2..100_000).for_each(|key| RUNS.remember(key, &[(2, Exact(1.0))], key as f64 / 10.0, 1.0));
        assert_eq!(RUNS.recall(1), [(1, Exact(10.0))].into());
        assert!(!RUNS.holds(2) && RUNS.holds(99_999));
    }
}
