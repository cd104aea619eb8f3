//! Recent feedback, kept to answer repeated queries and to learn from again in the background.

use std::sync::Arc;

use imbl::OrdMap;
use serde::{Deserialize, Serialize, Serializer};

use crate::query::{Predicate, Rows};

/// What a front end found when it ran a query on one table.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Report {
    pub predicate: Predicate,
    pub rows: Rows,
    /// The query stopped early, so the true count may be higher.
    pub at_least: bool,
}

/// A report as the log holds it. Its predicate is packed, which takes a tenth of the memory.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Entry {
    packed: Arc<[u8]>,
    pub rows: Rows,
    pub at_least: bool,
    /// How many rows had been reported changed when it came.
    pub churn: f64,
    /// An estimate of it by statistics that only reported changes move, when it came.
    pub baseline: f64,
    /// The q-error of the model on it, before learning it.
    pub model_error: f32,
    /// It may be false. It answers its own query, but teaches nothing.
    pub suspect: bool,
}

impl Entry {
    /// The entry itself, and its places in the two maps.
    const OVERHEAD: usize = size_of::<Self>() + 56;

    /// A report is forgotten once this share of the table has changed since it came.
    pub const LIFE: f64 = 0.2;

    pub fn new(report: &Report, churn: f64, baseline: f64) -> Self {
        let Report { predicate, rows, at_least } = report;
        let packed = pack(predicate).into();
        Self {
            packed,
            rows: *rows,
            at_least: *at_least,
            churn,
            baseline,
            model_error: 1.0,
            suspect: false,
        }
    }

    fn report(&self) -> Option<Report> {
        let predicate = postcard::from_bytes(&self.packed).ok()?;
        Some(Report { predicate, rows: self.rows, at_least: self.at_least })
    }

    fn digest(&self) -> u64 {
        xxhash_rust::xxh3::xxh3_64(&self.packed)
    }

    fn bytes(&self) -> usize {
        Self::OVERHEAD + self.packed.len()
    }
}

fn pack(value: &impl Serialize) -> Vec<u8> {
    postcard::to_stdvec(value).expect("a query is plain data")
}

/// A hash of part of a query that is the same on every machine.
pub fn digest(value: &impl Serialize) -> u64 {
    match postcard::to_slice(value, &mut [0; 512]) {
        Ok(packed) => xxhash_rust::xxh3::xxh3_64(packed),
        Err(_) => xxhash_rust::xxh3::xxh3_64(&pack(value)),
    }
}

/// The latest report of each recent query, oldest first. A clone shares its memory.
#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[serde(from = "Vec<Entry>")]
pub struct Log {
    entries: OrdMap<u64, Entry>,
    /// Each query's key in `entries`, by its digest.
    places: OrdMap<u64, u64>,
    bytes: usize,
}

impl From<Vec<Entry>> for Log {
    fn from(entries: Vec<Entry>) -> Self {
        let mut log = Self::default();
        entries.into_iter().for_each(|entry| log.push(entry, usize::MAX));
        log
    }
}

impl Serialize for Log {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.entries.values())
    }
}

impl Log {
    /// Adds an entry in place of its query's last, and drops the oldest past `most_bytes`.
    pub fn push(&mut self, entry: Entry, most_bytes: usize) {
        let place = self.entries.get_max().map_or(0, |(last, _)| last + 1);
        if let Some(old) =
            self.places.insert(entry.digest(), place).and_then(|p| self.entries.remove(&p))
        {
            self.bytes -= old.bytes();
        }
        self.bytes += entry.bytes();
        self.entries.insert(place, entry);
        self.drop_oldest_while(|log, _| log.bytes > most_bytes);
    }

    pub fn drop_oldest_while(&mut self, stale: impl Fn(&Self, &Entry) -> bool) {
        while let Some((place, oldest)) =
            self.entries.get_min().filter(|(_, e)| stale(self, e)).cloned()
        {
            self.entries.remove(&place);
            self.places.remove(&oldest.digest());
            self.bytes -= oldest.bytes();
        }
    }

    /// Keeps only the latest few reports, and clears them of suspicion.
    pub fn restart(&mut self, kept: usize) {
        let latest = self.entries().skip(self.entries.len().saturating_sub(kept));
        *self = latest
            .map(|entry| Entry { suspect: false, ..entry.clone() })
            .collect::<Vec<_>>()
            .into();
    }

    /// The latest report of a query.
    pub fn find(&self, predicate: &Predicate) -> Option<&Entry> {
        if self.entries.is_empty() {
            return None;
        }
        self.entries.get(self.places.get(&digest(predicate))?)
    }

    pub fn entries(&self) -> impl DoubleEndedIterator<Item = &Entry> {
        self.entries.values()
    }

    /// The entries, each with its report unpacked.
    pub fn reports(&self) -> Vec<(Entry, Report)> {
        self.entries().filter_map(|entry| Some((entry.clone(), entry.report()?))).collect()
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }
}
