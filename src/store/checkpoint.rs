//! A table's whole state, in parts that are named by their content.
//!
//! A part that has not changed keeps its name, and so is not written again.

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_128;

use super::seal::{decode, encode};
use crate::query::{Result, TableName};
use crate::stats::{Table, Version, Work};

/// Why a checkpoint was made.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Cause {
    Declared,
    Loaded,
    Tuned,
    RolledBack,
    /// At shutdown, or before the statistics were replaced. They are as they stood.
    Saved,
    Imported,
    /// From what was whole of a damaged store.
    Recovered,
}

impl Cause {
    pub fn name(self) -> &'static str {
        ["declared", "loaded", "tuned", "rolled back", "saved", "imported", "recovered"]
            [self as usize]
    }
}

/// What a checkpoint consists of.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Manifest {
    pub version: Version,
    /// The last journal entry that it includes.
    pub sequence: u64,
    pub cause: Cause,
    /// Seconds since 1970.
    pub made_at: i64,
    /// The table's rows, reports and running error, to list without reading the rest.
    pub rows: f64,
    pub reports: u64,
    pub error: Option<[f64; 2]>,
    pub work: Work,
    /// The digests of the table's head, its scan, its models and its log.
    pub(super) parts: [u128; 4],
}

/// A checkpoint that is ready to be written. Making one needs no access to the store.
#[derive(Serialize, Deserialize)]
pub struct Checkpoint {
    pub table: TableName,
    pub(super) manifest: Manifest,
    /// Empty where the store has the part already.
    parts: [Vec<u8>; 4],
}

impl Checkpoint {
    pub fn new(table: &Table, cause: Cause) -> Self {
        let parts = [encode(table), encode(&table.scan), encode(&table.learnt), encode(&table.log)];
        let manifest = Manifest {
            version: table.version,
            sequence: table.activity.sequence,
            cause,
            made_at: 0,
            rows: table.size.claimed(),
            reports: table.activity.reports,
            error: table.activity.error.summary(),
            work: table.activity.work,
            parts: parts.each_ref().map(|bytes| xxh3_128(bytes)),
        };
        Self { table: table.schema.name.clone(), manifest, parts }
    }

    /// One whose parts are all in the store.
    pub fn stored(table: &TableName, manifest: Manifest) -> Self {
        Self { table: table.clone(), manifest, parts: Default::default() }
    }

    #[must_use]
    pub fn made_at(mut self, time: i64) -> Self {
        self.manifest.made_at = time;
        self
    }

    /// Leaves out the parts that an earlier checkpoint has too.
    #[must_use]
    pub fn beyond(mut self, earlier: &Manifest) -> Self {
        for (bytes, digest) in self.parts.iter_mut().zip(self.manifest.parts) {
            if earlier.parts.contains(&digest) {
                *bytes = Vec::new();
            }
        }
        self
    }

    /// The parts that come with it.
    pub(super) fn parts(&self) -> impl Iterator<Item = (u128, &[u8])> {
        let all = self.manifest.parts.into_iter().zip(self.parts.iter().map(Vec::as_slice));
        all.filter(|(_, bytes)| !bytes.is_empty())
    }

    pub(super) fn assemble(&self, read: impl Fn(u128) -> Result<Vec<u8>>) -> Result<Table> {
        let [head, scan, learnt, log] = [0, 1, 2, 3].map(|at| match &self.parts[at] {
            bytes if bytes.is_empty() => read(self.manifest.parts[at]),
            bytes => Ok(bytes.clone()),
        });
        Ok(Table {
            scan: decode(&scan?)?,
            learnt: decode(&learnt?)?,
            log: decode(&log?)?,
            ..decode(&head?)?
        })
    }
}

/// Which checkpoint of a history, oldest first, to give up, if it has too many.
///
/// The latest few stay, and so does the latest load or declaration. Of the rest, the one goes
/// whose neighbours are closest for their age, so that the history thins out as it reaches back.
pub(super) fn dispensable(history: &[Manifest]) -> Option<usize> {
    const MOST: usize = 12;
    const LATEST: usize = 5;
    let now = history.last().filter(|_| history.len() > MOST)?.made_at;
    let start = history.iter().rposition(|manifest| {
        matches!(manifest.cause, Cause::Declared | Cause::Loaded | Cause::Imported)
    });
    let gap = |at: usize| match at.checked_sub(1) {
        Some(before) => {
            (history[at + 1].made_at - history[before].made_at) as f64
                / (1 + now - history[at].made_at).max(1) as f64
        }
        None => 1.0,
    };
    (0..history.len() - LATEST)
        .filter(|&at| Some(at) != start)
        .min_by(|&a, &b| gap(a).total_cmp(&gap(b)))
}
