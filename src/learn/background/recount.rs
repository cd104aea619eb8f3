//! Works out a loaded table's row count from feedback on parts of it.
//!
//! A report of r rows with h hits among n sampled rows implies a table of r · n / h. If the table has
//! grown or shrunk, queries on the columns that have kept their shape all imply the same. The answer
//! never builds on an earlier one, so it cannot run away, and it repairs a row count that false reports
//! have moved.

use itertools::Itertools;

use crate::estimate::Evidence;
use crate::stats::{LoggedReport, Report, SizeEvidence, Table};
use crate::types::q_error;

/// How many of the latest reports are looked at.
const REPORTS: usize = 400;

/// With this many hits, the count that a report implies has a standard error of 1/√40, or 16 %.
const LEAST_HITS: f64 = 40.0;

/// Implied counts agree within this factor, which is about that error either way.
const AGREEMENT: f64 = 1.25;

/// This many reports must agree, and this share of those that imply a count: too many to be false.
const QUORUM: (usize, f64) = (8, 0.25);

/// The median of a quorum has a standard error of 7 %, so it replaces only a count that is further off.
const TOLERANCE: f64 = 1.1;

pub fn recount(table: &mut Table, log: &[(LoggedReport, Report)]) {
    let latest = log.iter().rev().take(REPORTS).map(|(_, report)| report);
    let told = latest
        .filter(|report| !report.at_least && report.predicate.is_evaluable())
        .filter_map(|report| {
            let hits = Evidence::new(table, &report.predicate)
                .hits()
                .filter(|hits| hits.passing >= LEAST_HITS && !hits.are_guessed)?;
            Some((report.rows.get() * hits.sampled / hits.passing, report.predicate.columns()))
        });
    let told =
        told.filter(|(rows, _)| *rows > 0.0).sorted_by(|a, b| a.0.total_cmp(&b.0)).collect_vec();
    let from = |first: usize| {
        &told[first..told.partition_point(|other| other.0 <= told[first].0 * AGREEMENT)]
    };
    let Some(agreeing) = (0..told.len()).map(from).max_by_key(|agreeing| agreeing.len()) else {
        return;
    };
    if agreeing.len() < QUORUM.0.max((QUORUM.1 * told.len() as f64) as usize) {
        return;
    }
    // What one column explains may be a move of its values, and says nothing of the rest.
    let on =
        |column: usize| agreeing.iter().filter(|(_, columns)| columns.contains(&column)).count();
    let narrow = agreeing[0].1.iter().any(|&column| on(column) == agreeing.len());
    let rows = agreeing[agreeing.len() / 2].0;
    let loaded = table.loaded.as_ref().map_or(0.0, |loaded| loaded.sample.population());
    let rows = if q_error(rows, loaded) <= TOLERANCE { loaded } else { rows };
    // Rows past a column's known ends are in no query that the sample can tell about.
    let appended = table
        .learnt
        .columns
        .iter()
        .flatten()
        .any(|tuned| tuned.model.beyond() > (TOLERANCE - 1.0) * rows);
    // Reports that bear the load out do show that the table has not shrunk.
    let impossible = table.rows() < rows / TOLERANCE && rows == loaded;
    if (impossible || !(narrow || (appended && rows == loaded)))
        && q_error(rows, table.rows()) > TOLERANCE
    {
        table.row_count.observe(SizeEvidence::Inferred(rows));
    }
}
