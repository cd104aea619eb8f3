//! Recent feedback, kept to answer repeated queries and to learn from again in the background.

use std::sync::Arc;

use imbl::OrdMap;
use itertools::Itertools;

use super::latest::{Akin, Latest};
use super::report::Report;
use crate::query::Predicate;
use crate::types::{Rows, digest, q_error};

/// A report as the log holds it. Its predicate is packed, which takes a tenth of the memory.
#[derive(Debug, Clone, PartialEq)]
pub struct LoggedReport {
    packed: Arc<[u8]>,
    pub rows: Rows,
    pub at_least: bool,
    /// How many rows had been reported changed when it came. Of a join, the revision of its tables.
    pub churn: f64,
    /// An estimate of it by statistics that only reported changes move, when it came. Of a join, that is
    /// without its sets of values, or 0 if its tables need no model.
    pub baseline: f64,
    /// The q-error of the model on it, before learning it.
    pub model_error: f32,
    /// It may be false. It answers its own query, but teaches nothing.
    pub suspect: bool,
    /// A later report has contradicted it, so it bounds no other query.
    pub overruled: bool,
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
            overruled: false,
        }
    }

    pub fn report(&self) -> Report {
        let predicate = postcard::from_bytes(&self.packed).expect("it was packed from a predicate");
        Report { predicate, rows: self.rows, at_least: self.at_least }
    }

    /// By how many rows its count may have moved, now that a table has this `churn`.
    pub fn slack(&self, churn: f64) -> f64 {
        (churn - self.churn).abs()
    }

    /// The same of a join, in which one changed row can have any number of partners.
    pub fn slack_as_join(&self, revision: f64) -> f64 {
        if revision == self.churn { 0.0 } else { f64::INFINITY }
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
    latest: Latest,
    bytes: usize,
}

/// The heeded reports that cannot be true if a new one is.
#[derive(Debug, Clone, Default)]
pub struct Dissent {
    places: Vec<u64>,
    /// They are so many, and differ so plainly, that the new one is the likelier to be false.
    pub outvotes: bool,
}

impl PartialEq for FeedbackLog {
    fn eq(&self, other: &Self) -> bool {
        self.entries().eq(other.entries())
    }
}

impl FromIterator<LoggedReport> for FeedbackLog {
    fn from_iter<I: IntoIterator<Item = LoggedReport>>(entries: I) -> Self {
        let mut log = Self::default();
        for entry in entries {
            let predicate = entry.report().predicate;
            log.append(entry, &predicate);
        }
        log
    }
}

impl FeedbackLog {
    /// Adds the entry of a predicate in place of its last, and drops the oldest past `most_bytes`.
    pub fn push(&mut self, entry: LoggedReport, predicate: &Predicate, most_bytes: usize) {
        self.append(entry, predicate);
        self.drop_oldest_while(|log, _| log.bytes() > most_bytes);
    }

    fn append(&mut self, entry: LoggedReport, predicate: &Predicate) {
        let place = self.entries.get_max().map_or(0, |(last, _)| last + 1);
        if let Some(last) = self.places.insert(entry.digest(), place) {
            self.bytes -= self.entries.remove(&last).map_or(0, |old| old.bytes());
            self.latest.remove(last);
        }
        self.bytes += entry.bytes();
        self.latest.push(place, predicate, entry.packed.len());
        self.entries.insert(place, entry);
    }

    pub fn drop_oldest_while(&mut self, stale: impl Fn(&Self, &LoggedReport) -> bool) {
        while let Some((place, oldest)) =
            self.entries.get_min().filter(|(_, e)| stale(self, e)).cloned()
        {
            self.entries.remove(&place);
            self.places.remove(&oldest.digest());
            self.latest.remove(place);
            self.bytes -= oldest.bytes();
        }
    }

    /// Keeps only the latest few reports, and clears them of suspicion.
    pub fn restart(&mut self, kept: usize) {
        self.drop_oldest_while(|log, _| log.entries.len() > kept);
        self.amend(self.entries.keys().copied().collect_vec(), |entry| entry.suspect = false);
    }

    /// The latest report of a query.
    pub fn find(&self, predicate: &Predicate) -> Option<&LoggedReport> {
        if self.entries.is_empty() {
            return None;
        }
        self.entries.get(self.places.get(&digest(predicate))?)
    }

    /// The latest reports that contain a predicate, lie inside it or may be near it, the latest first.
    pub fn akin_to(&self, predicate: &Predicate) -> Vec<Akin> {
        self.latest.akin_to(predicate)
    }

    /// The entry of one of those, unless it is to say nothing of other queries.
    pub fn heeded(&self, akin: &Akin) -> Option<&LoggedReport> {
        self.entries.get(&akin.place).filter(|entry| !entry.suspect && !entry.overruled)
    }

    /// Of the reports that are `akin` to it, each one's count may have moved by its `slack`.
    pub fn dissent(
        &self,
        report: &Report,
        akin: &[Akin],
        slack: impl Fn(&LoggedReport) -> f64,
    ) -> Dissent {
        /// One report in twenty is false at worst, so this many are seldom false together.
        const QUORUM: usize = 3;
        /// Rows that change unreported explain a smaller factor, and a false count does little harm within it.
        const PLAIN: f64 = 2.0;
        let (rows, mut places, mut plain) = (report.rows.get(), Vec::new(), 0);
        for older in akin {
            let (is_capped, is_around) = (older.is_inside && !report.at_least, older.is_around);
            let Some(old) = (is_capped || is_around).then(|| self.heeded(older)).flatten() else {
                continue;
            };
            let excess = old.rows.get() - rows;
            if (is_capped && excess > slack(old))
                || (is_around && !old.at_least && -excess > slack(old))
            {
                places.push(older.place);
                plain += usize::from(q_error(old.rows.get(), rows) > PLAIN);
            }
        }
        Dissent { places, outvotes: plain >= QUORUM }
    }

    /// Lets those reports bound no other query.
    pub fn overrule(&mut self, dissent: &Dissent) {
        self.amend(dissent.places.iter().copied(), |entry| entry.overruled = true);
    }

    /// The same for all reports so far.
    pub fn overrule_all(&mut self) {
        self.amend(self.latest.places().collect_vec(), |entry| entry.overruled = true);
    }

    fn amend(&mut self, places: impl IntoIterator<Item = u64>, change: impl Fn(&mut LoggedReport)) {
        for place in places {
            self.entries.get_mut(&place).into_iter().for_each(&change);
        }
    }

    pub fn entries(&self) -> impl DoubleEndedIterator<Item = &LoggedReport> {
        self.entries.values()
    }

    /// The entries, each with its report unpacked.
    pub fn reports(&self) -> Vec<(LoggedReport, Report)> {
        self.entries().map(|entry| (entry.clone(), entry.report())).collect()
    }

    pub fn bytes(&self) -> usize {
        self.bytes + self.latest.bytes()
    }
}
