//! Background work: whatever is too slow to do as each report or change arrives.

use itertools::Itertools;

use super::recount::recount;
use super::refit::{Outcome, refit, share_marginals};
use super::{column, group, joint};
use crate::stats::Table;

/// Background work is due after this many reports: the R of Aboulnaga and Chaudhuri.
pub const DUE_REPORTS: u64 = 200;
/// The layers start from the sample again once this share of the rows has changed. Until then they
/// are only scaled to the columns' new histograms.
const RESTART_AFTER: f64 = 0.05;

/// Old reports are dropped only if layers fitted without them win by this many standard errors.
const CLEAR_WIN: f64 = 2.5;

/// Fits the models of a table that has just been declared or loaded.
pub fn start(mut table: Table) -> Table {
    restart_models(&mut table);
    table
}

/// Does all the work that the reports and changes since the last call have left.
pub fn tune(table: &mut Table) {
    let mut relearn = std::mem::take(&mut table.activity.pending_reports) > 0;
    if std::mem::take(&mut table.activity.pending_rows) > 0 {
        relearn |= follow_changes(table);
    }
    if !relearn || table.frozen || table.size.is_in_doubt() {
        return;
    }
    let log = table.log.reports();
    recount(table, &log);
    let mut outcome = refit(table, &log, 0.0);
    let mut from = 0;
    if outcome == Outcome::Lost && !table.matches_load() {
        // The older reports may be of a table that has since changed.
        let recent = log.len() * 3 / 4;
        if refit(table, &log[recent..], CLEAR_WIN) == Outcome::Published {
            table.log.restart(log.len() - recent);
            (outcome, from) = (Outcome::Published, recent);
        }
    }
    table.activity.work.refits_published += u64::from(outcome == Outcome::Published);
    table.activity.work.refits_rejected += u64::from(outcome == Outcome::Lost);
    if !table.matches_load()
        && log.iter().any(|(_, report)| report.predicate.only_column().is_none())
    {
        share_marginals(table);
    }
    column::retune(table, &log[from..]);
    group::retune(table, &log[from..]);
}

/// Returns whether the layers were started again, and so have the log to learn.
fn follow_changes(table: &mut Table) -> bool {
    if let Some(scan) = &mut table.scan {
        table.activity.work += scan.maintain();
    }
    if table.matches_load()
        && table.size.churn() - table.learnt.fitted_at > RESTART_AFTER * table.rows()
    {
        restart_models(table);
        return true;
    }
    let Some(mut layers) = table.learnt.layers.take() else { return false };
    let weights = layers.weights;
    for column in layers.modelled().map(|(column, _)| column).collect_vec() {
        if let Some(fine) = table.fine_histogram(column) {
            let bands = layers.bands_mut(column);
            bands.match_marginal(&weights, &bands.axis.shares(fine));
        }
    }
    table.learnt.layers = Some(layers);
    false
}

fn restart_models(table: &mut Table) {
    let columns = (0..table.schema.columns.len()).map(|column| (column, Vec::new())).collect_vec();
    let layered = columns.len() > 1 && table.scan.is_some();
    table.learnt.layers = layered.then(|| joint::start(table, &columns));
    group::restart_all(table);
    (table.learnt.fitted_at, table.learnt.refitted) = (table.size.churn(), false);
}
