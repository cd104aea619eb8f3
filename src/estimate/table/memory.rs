//! Answers a repeated query with the count that was reported for it.

use super::{Method, Model};
use crate::query::Predicate;
use crate::stats::{Entry, Table};

/// An estimate that only reported changes can move. The difference between two of them says how
/// those changes have moved a remembered count.
pub fn baseline(table: &Table, predicate: &Predicate) -> f64 {
    match &table.scan {
        Some(scan) => {
            Model::new(table, Method::Histogram).selectivity(predicate).get()
                * scan.sample.population()
        }
        None => table.rows(),
    }
}

/// A remembered count, brought up to date with the reported changes.
#[derive(Debug, Clone, Copy)]
pub struct Remembered {
    pub rows: f64,
    pub at_least: bool,
    /// 1 if no rows have changed since the report, falling to 0 when the log forgets it.
    pub freshness: f64,
}

pub fn recall(table: &Table, predicate: &Predicate) -> Option<Remembered> {
    let entry = table.log.find(predicate)?;
    let (reported, changed) = (entry.rows.get(), table.size.churn() - entry.churn);
    let mut rows = reported;
    if changed > 0.0 {
        let now = baseline(table, predicate);
        let moved = match table.scan {
            Some(_) if now > entry.baseline => reported + now - entry.baseline,
            _ => reported * now / entry.baseline.max(f64::MIN_POSITIVE),
        };
        rows = moved.clamp((reported - changed).max(0.0), reported + changed);
    }
    let freshness = (1.0 - changed / (Entry::LIFE * table.rows().max(1.0))).max(0.0);
    Some(Remembered { rows, at_least: entry.at_least, freshness })
}
