//! A table's whole state, in four parts: its load, its models, its log, and the rest.
//!
//! A part is named by the hash of the bytes that it was first written as. So one that has not changed
//! keeps its name, and is not written again.

use prost::Message;
use xxhash_rust::xxh3::xxh3_128;

use super::format::{Record, Stored, checked, damaged, seal_message};
use crate::error::Result;
use crate::stats::{Table, Version, Work};
use crate::store::format::v2;
use crate::types::TableName;

/// Why a checkpoint was made.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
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
#[derive(Debug, Clone, PartialEq)]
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
    /// The names of the parts.
    pub(super) parts: [u128; 4],
}

/// A checkpoint that is ready to be written. Making one needs no access to the store.
pub struct Checkpoint {
    pub table: TableName,
    pub(super) manifest: Manifest,
    /// Empty where the store has the part already.
    pub(super) parts: [Vec<u8>; 4],
}

impl Checkpoint {
    pub fn new(table: &Table, cause: Cause) -> Self {
        let mut head = table.message();
        let loaded = v2::Table { loaded: head.loaded.take(), ..Default::default() };
        let learnt = v2::Table { learnt: head.learnt.take(), ..Default::default() };
        let log = v2::Table { log: std::mem::take(&mut head.log), ..Default::default() };
        let parts = [head, loaded, learnt, log].map(|part| seal_message(&part));
        let manifest = Manifest {
            version: table.version,
            sequence: table.activity.sequence,
            cause,
            made_at: 0,
            rows: table.row_count.claimed(),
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

    /// Merges the parts into a table. `read` gives one that does not come with it, by its name.
    pub(super) fn assemble(&self, read: impl Fn(u128) -> Result<Vec<u8>>) -> Result<Table> {
        let mut whole = v2::Table::default();
        for (own, name) in self.parts.iter().zip(self.manifest.parts) {
            let sealed = if own.is_empty() { &read(name)? } else { own };
            whole.merge(checked(sealed)?).map_err(damaged)?;
        }
        Table::restore(whole)
    }
}

/// Which checkpoint of a history, oldest first, to give up, if it has too many.
///
/// The latest few stay, and so does the latest load or declaration. Of the rest, the one goes
/// whose neighbours are closest for their age, so that the history thins out as it reaches back.
pub fn dispensable(history: &[Manifest]) -> Option<usize> {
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
