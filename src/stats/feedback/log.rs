//! Recent feedback, kept to answer repeated queries and to learn from again in the background.

use std::sync::Arc;

use imbl::OrdMap;

use super::report::Report;
use crate::query::Predicate;
use crate::types::{Rows, digest};

/// A report as the log holds it. Its predicate is packed, which takes a tenth of the memory.
#[derive(Debug, Clone, PartialEq)]
pub struct LoggedReport {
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

impl LoggedReport {
    /// The entry itself, and its places in the two maps.
    const OVERHEAD: usize = size_of::<Self>() + 56;

    /// A report is forgotten once this share of the table has changed since it came. SQL Server has
    /// long held statistics to be stale at the same share.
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

    pub fn report(&self) -> Report {
        let predicate = postcard::from_bytes(&self.packed).expect("it was packed from a predicate");
        Report { predicate, rows: self.rows, at_least: self.at_least }
    }

    fn digest(&self) -> u64 {
        xxhash_rust::xxh3::xxh3_64(&self.packed)
    }

    fn bytes(&self) -> usize {
        Self::OVERHEAD + self.packed.len()
    }
}

fn pack(predicate: &Predicate) -> Vec<u8> {
    postcard::to_stdvec(predicate).expect("a query is plain data")
}

/// The latest report of each recent query, oldest first. A clone shares its memory.
#[derive(Debug, Clone, Default)]
pub struct FeedbackLog {
    entries: OrdMap<u64, LoggedReport>,
    /// Each query's key in `entries`, by its digest.
    places: OrdMap<u64, u64>,
    bytes: usize,
}

impl PartialEq for FeedbackLog {
    fn eq(&self, other: &Self) -> bool {
        self.entries().eq(other.entries())
    }
}

impl FromIterator<LoggedReport> for FeedbackLog {
    fn from_iter<I: IntoIterator<Item = LoggedReport>>(entries: I) -> Self {
        let mut log = Self::default();
        entries.into_iter().for_each(|entry| log.push(entry, usize::MAX));
        log
    }
}

impl FeedbackLog {
    /// Adds an entry in place of its query's last, and drops the oldest past `most_bytes`.
    pub fn push(&mut self, entry: LoggedReport, most_bytes: usize) {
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

    pub fn drop_oldest_while(&mut self, stale: impl Fn(&Self, &LoggedReport) -> bool) {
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
        *self = latest.map(|entry| LoggedReport { suspect: false, ..entry.clone() }).collect();
    }

    /// The latest report of a query.
    pub fn find(&self, predicate: &Predicate) -> Option<&LoggedReport> {
        if self.entries.is_empty() {
            return None;
        }
        self.entries.get(self.places.get(&digest(predicate))?)
    }

    pub fn entries(&self) -> impl DoubleEndedIterator<Item = &LoggedReport> {
        self.entries.values()
    }

    /// The entries, each with its report unpacked.
    pub fn reports(&self) -> Vec<(LoggedReport, Report)> {
        self.entries().map(|entry| (entry.clone(), entry.report())).collect()
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }
}
