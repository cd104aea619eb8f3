//! Background work: whatever is too slow to do as each report or change arrives.

use itertools::Itertools;

use super::join_fit::refit_joins;
use super::recount::recount;
use super::refit::{CLEAR_WIN, RefitResult, refit, share_marginals};
use crate::learn::load::restart_models;
use crate::learn::models::{column, group};
use crate::stats::{Catalog, Report, Table};

/// Background work is due after this many reports: the R of Aboulnaga and Chaudhuri.
pub const DUE_REPORTS: u64 = 200;
/// The mixture starts from the sample again once this share of the rows has changed: half of what
/// makes PostgreSQL analyse a table again. Until then it is only scaled to the new histograms.
const RESTART_AFTER: f64 = 0.05;

/// Does all the work that the reports and changes since the last call have left. Of the `catalog` it reads
/// the other tables' reports on joins, and the histograms of the columns that those filter.
pub fn tune(table: &mut Table, catalog: &Catalog) {
    tune_selections(table);
    if std::mem::take(&mut table.activity.pending_joins) > 0 && !table.frozen {
        refit_joins(table, catalog);
    }
}

/// The part of that which concerns the table alone.
pub fn tune_selections(table: &mut Table) {
    let mut relearn = std::mem::take(&mut table.activity.pending_reports) > 0;
    if std::mem::take(&mut table.activity.pending_rows) > 0 {
        relearn |= follow_changes(table);
    }
    if !relearn || table.frozen || table.row_count.is_unconfirmed() {
        return;
    }
    let log = table.log.reports();
    recount(table, &log);
    let mut outcome = refit(table, &log, 0.0);
    let mut from = 0;
    if outcome == RefitResult::Lost && !table.matches_load() {
        // The older reports may be of a table that has since changed.
        let recent = log.len() * 3 / 4;
        if refit(table, &log[recent..], CLEAR_WIN) == RefitResult::Published {
            table.log.restart(log.len() - recent);
            (outcome, from) = (RefitResult::Published, recent);
        }
    }
    table.activity.work.refits_published += u64::from(outcome == RefitResult::Published);
    table.activity.work.refits_rejected += u64::from(outcome == RefitResult::Lost);
    if !table.matches_load()
        && log.iter().any(|(_, report)| report.predicate.only_column().is_none())
        && let Some(mixture) = table.learnt.mixture.clone()
    {
        share_marginals(table, &mixture);
    }
    column::retune(table, &log[from..]);
    group::retune(table, &log[from..]);
}

/// Returns whether the mixture was started again, and so has the log to learn.
fn follow_changes(table: &mut Table) -> bool {
    if let Some(loaded) = &mut table.loaded {
        table.activity.work += loaded.maintain();
    }
    if table.matches_load()
        && table.row_count.churn() - table.learnt.fitted_at > RESTART_AFTER * table.rows()
    {
        restart_models(table);
        return true;
    }
    let Some(mut mixture) = table.learnt.mixture.take() else { return false };
    let weights = mixture.weights;
    for column in mixture.modelled().map(|(column, _)| column).collect_vec() {
        if let Some(fine) = table.fine_histogram(column) {
            let marginals = mixture.marginals_mut(column);
            marginals.match_marginal(&weights, &marginals.axis.shares(fine));
        }
    }
    table.learnt.mixture = Some(mixture);
    false
}

/// Lays out and teaches a table's groups alone, with as much restructuring as a daemon would do.
pub fn train_groups(table: &mut Table, reports: &[Report]) {
    group::restart_all(table);
    for round in reports.chunks(DUE_REPORTS as usize) {
        group::retune(table, &[]);
        for (report, at) in round.iter().cartesian_product(0..table.learnt.groups.len()) {
            group::teach(table, at, report);
        }
    }
}
