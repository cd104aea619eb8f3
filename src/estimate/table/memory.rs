//! Answers a repeated query with the count that was reported for it.

use super::model::Model;
use crate::estimate::answer::Method;
use crate::query::Predicate;
use crate::stats::{LoggedReport, Table};

/// An estimate that only reported changes can move. The difference between two of them says how
/// those changes have moved a remembered count.
pub fn baseline(table: &Table, predicate: &Predicate) -> f64 {
    match &table.loaded {
        Some(loaded) => {
            Model::new(table, Method::Histogram).selectivity(predicate).get()
                * loaded.sample.population()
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

/// A count r was reported when the [`baseline`] was b₀, and that is b now. Rows that came are assumed
/// to add to it, and rows that went to thin it in proportion. It moves by no more than has changed.
///
/// ```text
/// rows = r + (b − b₀) if the table is loaded and b > b₀, and else r · b / b₀
/// ```
pub fn recall(table: &Table, predicate: &Predicate) -> Option<Remembered> {
    let entry = table.log.find(predicate)?;
    let (reported, changed) = (entry.rows.get(), table.row_count.churn() - entry.churn);
    let mut rows = reported;
    if changed > 0.0 {
        let now = baseline(table, predicate);
        let moved = match table.loaded {
            Some(_) if now > entry.baseline => reported + now - entry.baseline,
            _ => reported * now / entry.baseline.max(f64::MIN_POSITIVE),
        };
        rows = moved.clamp((reported - changed).max(0.0), reported + changed);
    }
    let freshness = (1.0 - changed / (LoggedReport::LIFE * table.rows().max(1.0))).max(0.0);
    Some(Remembered { rows, at_least: entry.at_least, freshness })
}
