//! Whether a table that has been imported is due to be imported again, and why.

use std::fmt;

use itertools::{EitherOrBoth, Itertools};

use crate::postgres::database::{ImportOptions, TableState};
use crate::postgres::source::{Excluded, Heap, Source};
use crate::wire::proto;

/// A table is due once this share of its rows has been written: half of what makes PostgreSQL analyse it.
const DUE_SHARE: f64 = 0.05;
/// Or once any has, and its import is this many seconds old.
const DUE_AGE: f64 = 86_400.0;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Due {
    New,
    Replaced,
    Altered,
    DatabaseRenamed,
    OtherOptions,
    Rewritten,
    /// With the share of the rows.
    Written(f64),
    CountersLost,
    Analysed,
    Drifted,
}

impl Due {
    /// `now` is in seconds since 1970.
    pub fn of(
        held: &proto::Table,
        source: &Source,
        state: &TableState,
        options: &ImportOptions,
        now: f64,
    ) -> Option<Self> {
        let table = &state.table;
        let is_newly_excluded = |name: &String| {
            options.excludes(table, name)
                && !source.excluded.iter().any(|Excluded(_, it)| it == name)
        };
        if source.table.oid != table.oid {
            Some(Self::Replaced)
        } else if source.structure != Some(table.structure) {
            Some(Self::Altered)
        } else if table.columns.iter().any(is_newly_excluded)
            || (options.all_rows && source.sampled_share.is_some())
        {
            Some(Self::OtherOptions)
        } else if !held.loaded {
            (table.analysed_at > Some(source.taken_at)).then_some(Self::Analysed)
        } else if state.counted_since > Some(source.taken_at) {
            Some(Self::CountersLost)
        } else {
            let is_old = now - source.taken_at > DUE_AGE;
            let written = match &source.heaps {
                Some(then) => Self::of_heaps(then, &state.heaps, held.rows, is_old),
                // Its partitions were too many to record, so only its size can be compared.
                None => {
                    let rows: u64 = state.heaps.iter().filter_map(|heap| heap.rows).sum();
                    let share = (rows as f64 - held.rows).abs() / held.rows.max(1.0);
                    (is_old || (rows > 0 && share >= 2.0 * DUE_SHARE))
                        .then_some(Self::Written(share))
                }
            };
            written.or(held.needs_reload.then_some(Self::Drifted))
        }
    }

    /// The size tells of writes that were not counted, as on a standby.
    ///
    /// ```text
    /// share = max((updated + max(inserted, deleted)) / rows, pages gained or lost / pages)
    /// ```
    fn of_heaps(then: &[Heap], now: &[Heap], rows: f64, is_old: bool) -> Option<Self> {
        let (mut written, mut resized, mut pages) = (0.0, 0.0, 0.0);
        for pair in then.iter().merge_join_by(now, |a, b| a.oid.cmp(&b.oid)) {
            let EitherOrBoth::Both(then, now) = pair else { return Some(Self::Altered) };
            if now.file != then.file {
                return Some(Self::Rewritten);
            }
            let Some(counted) = now.counters.since(then.counters) else {
                return Some(Self::CountersLost);
            };
            written += (counted.updated + counted.inserted.max(counted.deleted)) as f64;
            resized += f64::from(now.pages.abs_diff(then.pages));
            pages += f64::from(then.pages);
        }
        let share = f64::max(written / rows.max(1.0), resized / f64::max(pages, 1.0));
        (share >= DUE_SHARE || (share > 0.0 && is_old)).then_some(Self::Written(share))
    }
}

impl fmt::Display for Due {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(match self {
            Self::New => "it is new",
            Self::Replaced => "another table has taken its name",
            Self::Altered => "its columns, keys, indexes or partitions have changed",
            Self::DatabaseRenamed => "its database has been renamed",
            Self::OtherOptions => "it was imported with other options",
            Self::Rewritten => "it has been emptied or rewritten",
            Self::Written(share) if *share >= 1.0 => "as many rows have been written as it had",
            Self::Written(share) => {
                return write!(f, "{:.1} % of its rows have been written", 100.0 * share);
            }
            Self::CountersLost => "the server's counts of its writes have been reset",
            Self::Analysed => "it has been analysed again",
            Self::Drifted => "feedback shows that it has changed",
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::postgres::source::Counters;

    #[test]
    fn a_few_writes_can_wait_but_a_reset_cannot() {
        let heap = |updated| Heap {
            counters: Counters { updated, ..Counters::default() },
            ..Heap::default()
        };
        let due = |updated, is_old| Due::of_heaps(&[heap(100)], &[heap(updated)], 1000.0, is_old);
        assert_eq!([due(100, true), due(110, false)], [None, None]);
        assert_eq!(
            [due(110, true), due(150, false)],
            [Some(Due::Written(0.01)), Some(Due::Written(0.05))]
        );
        assert_eq!(due(3, false), Some(Due::CountersLost));
    }
}
