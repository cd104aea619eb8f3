//! Lays out, scores and teaches the histograms on groups of columns.

use std::sync::Arc;

use itertools::Itertools;

use super::column::{self, DAMPING};
use super::mixture::MOST_RANGES;
use crate::estimate::{Method, Model, expand};
use crate::stats::{Axis, GroupKind, LoggedReport, Report, Table};
use crate::types::{ColumnType, Interval, Key, q_error};

/// Starts each group afresh. One that learns is then taught the log.
pub fn restart_all(table: &mut Table) {
    if !table.learnt.groups.is_empty() {
        let log = table.log.reports();
        (0..table.learnt.groups.len()).for_each(|at| restart(table, at, &log));
    }
}

/// Restructures each group. Without a load to go by, its bins come from what feedback has shown,
/// so it starts again each time that its reports have doubled.
pub fn retune(table: &mut Table, log: &[(LoggedReport, Report)]) {
    for at in 0..table.learnt.groups.len() {
        let group = &table.learnt.groups[at];
        if !table.matches_load() && group.kind.learns() && group.reports > 2 * group.laid_out_at {
            restart(table, at, log);
        }
        table.activity.work += Arc::make_mut(&mut table.learnt.groups[at]).restructure();
    }
}

fn restart(table: &mut Table, at: usize, log: &[(LoggedReport, Report)]) {
    let mut group = Arc::unwrap_or_clone(table.learnt.groups[at].clone());
    if table.loaded.is_none() {
        for &column in &group.columns {
            column::model(table, column);
        }
    }
    let most = group.most_bins();
    let axes = group.columns.iter().filter_map(|&column| {
        let fine = table.fine_histogram(column)?;
        // A blind column is one wide bucket, so even steps are asked for too.
        let stats = Some(table.column_stats(column))
            .filter(|stats| fine.kind != ColumnType::Text && stats.is_bounded(fine.kind));
        let step = |extent, step| fine.kind.key_at(extent, step as f64 / most as f64);
        let steps = stats.iter().flat_map(|stats| (0..=most).map(|n| step(&stats.extent, n)));
        let asked = steps.dedup().tuple_windows().map(|(low, high)| Interval { low, high });
        let sets = log
            .iter()
            .filter_map(|(_, report)| report.predicate.set_on(column))
            .filter(|_| !table.matches_load());
        // Nothing else says where such a column's values lie, so a named one ends its bin too.
        let named = sets.flat_map(|set| set.ranges(fine.kind).take(MOST_RANGES));
        let named =
            named.flat_map(|range| [Interval { low: range.high.clone(), high: Key::End }, range]);
        Some((Axis::choose(fine, &asked.chain(named).collect_vec(), most), fine))
    });
    group.lay_out(axes.collect(), table.loaded.as_ref().map(|loaded| &*loaded.sample));
    table.learnt.groups[at] = Arc::new(group);
    log.iter().filter(|(entry, _)| !entry.suspect).for_each(|(_, report)| teach(table, at, report));
}

/// Scores each group that a report is about against the mixture, and then teaches it.
pub fn score_and_teach(table: &mut Table, report: &Report) {
    for at in 0..table.learnt.groups.len() {
        if !is_about(table, at, report) {
            continue;
        }
        let [mixture, own] = [None, Some(&*table.learnt.groups[at])].map(|group| {
            let rows =
                Model::new(table, Method::Auto).by_group(group).answer(&report.predicate).rows;
            q_error(rows, report.rows.get())
        });
        let group = Arc::make_mut(&mut table.learnt.groups[at]);
        group.reports += 1;
        if !report.at_least && report.predicate.only_column().is_none() {
            group.record.score(mixture, own);
        }
        teach(table, at, report);
    }
}

fn is_about(table: &Table, at: usize, report: &Report) -> bool {
    let (held, asked) = (&table.learnt.groups[at].columns, report.predicate.columns());
    report.predicate.terms().is_empty() && asked.iter().all(|column| held.contains(column))
}

pub fn teach(table: &mut Table, at: usize, report: &Report) {
    let group = &table.learnt.groups[at];
    let conjuncts =
        expand(&report.predicate).filter(|_| group.kind.learns() && is_about(table, at, report));
    let Some([only]) = conjuncts.as_deref() else { return };
    let covers = Model::new(table, Method::Auto).covers(group, only);
    // An empty result says only that there is less than a row.
    let (estimate, share) = (group.selectivity(&covers), report.rows.get().max(0.5) / table.rows());
    if share > 1.0 || (report.at_least && share <= estimate) {
        return;
    }
    // A hole fits its query, so it can take the whole correction.
    let damping = if group.kind == GroupKind::StHoles { 1.0 } else { DAMPING };
    let group = Arc::make_mut(&mut table.learnt.groups[at]);
    table.activity.work += group.refine(&covers, estimate + damping * (share - estimate));
}
