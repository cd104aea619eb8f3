//! Lets a table that has just been loaded or declared keep what still holds of the one that it replaces.
//!
//! The new rows judge each old report, and the others are learnt again, so no model needs converting. What is
//! filed under the columns' numbers is taken as it is: opaque terms, corrections, and joins.

use itertools::Itertools;

use crate::estimate::{Evidence, baseline, computed_answer};
use crate::learn::background::tune_selections;
use crate::learn::online::relearn;
use crate::query::Predicate;
use crate::stats::{Activity, Axis, Catalog, Histogram, LoggedReport, Report, Sample, Table};
use crate::types::{Key, Rows, Selectivity, combine_digests};

/// Up to this share of the reports may be false, or be ruled out by chance, with the table as it was.
const FALSE_SHARE: f64 = 0.1;
/// And so many more, so that one among few shows no change.
const STRAYS: f64 = 2.0;

/// What became of the learning of a table that was replaced.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct CarriedOver {
    pub kept_reports: u64,
    /// The reports that the new rows or the new size rule out.
    pub contradicted_reports: u64,
    /// The reports on `lost_columns`.
    pub orphaned_reports: u64,
    /// The columns that are gone, or have another type.
    pub lost_columns: Vec<String>,
    /// Whether what its joins and groupings have taught still applies. `None` if there was nothing.
    pub kept_joins: Option<bool>,
}

/// `table` has its first models, and has had no feedback. `old` is in the `catalog`.
pub fn carry_over(table: &mut Table, old: &Table, catalog: &Catalog) -> CarriedOver {
    let sources = sources(table, old);
    let lost = (0..old.schema.columns.len()).filter(|column| !sources.contains(&Some(*column)));
    // A correction is of an estimate, and those of a blind table are nothing like those of a loaded one.
    let is_alike = table.loaded.is_some() == old.loaded.is_some() && table.view == old.view;
    // A join is kept by the first of its tables by name, under a digest that does not show the others.
    let may_be_joined = (catalog.iter()).any(|it| {
        it.schema.name <= old.schema.name && it.learnt.joins.counts.iter().next().is_some()
    });
    let mut outcome = CarriedOver {
        lost_columns: old.schema.names(&lost.collect_vec()),
        kept_joins: may_be_joined.then_some(is_alike),
        ..CarriedOver::default()
    };
    table.lineage = old.lineage.continued(old.schema.columns.len(), &sources);
    table.lineage.predecessor = Some(old.origin);
    table.lineage.joins_since = is_alike.then(|| old.lineage.joins_since.unwrap_or(old.origin));
    table.learnt.terms = old.learnt.terms.clone();
    if table.loaded.is_some() && old.matches_load() {
        table.learnt.bias = old.learnt.bias.clone();
    }

    let ruled_out = learn_again(table, old, old.log.entries(), &mut outcome);
    let changed = changed_rows(table, old, &sources).max((ruled_out - FALSE_SHARE) * table.rows());
    // That much counts as changed since the reports, so their counts fade as they would have had it been reported.
    table.row_count.inserted = old.row_count.churn() + changed;
    table.learnt.fitted_at = table.row_count.churn();
    keeping_size(table, tune_selections);
    // Its running error starts afresh, but the past stays on the charts.
    let Activity { reports, trace, reported_at, .. } = old.activity.clone();
    table.activity = Activity { reports, trace, reported_at, ..Activity::default() };
    outcome
}

/// Takes in what `old` has learnt since [`carry_over`] looked at it, and all that it has of joins.
pub fn catch_up(table: &mut Table, old: &Table) {
    if table.lineage.predecessor != Some(old.origin) {
        return;
    }
    let missed = old.activity.reports.saturating_sub(table.activity.reports) as usize;
    let latest = old.log.entries().rev().take(missed).collect_vec();
    learn_again(table, old, latest.into_iter().rev(), &mut CarriedOver::default());
    table.row_count.inserted = table.row_count.inserted.max(old.row_count.churn());
    if table.lineage.joins_since.is_some() {
        table.learnt.joins = old.learnt.joins.clone();
        table.activity.pending_joins = old.activity.pending_joins;
    }
}

/// No old report can move the row count of a new table.
fn keeping_size(table: &mut Table, learn: impl FnOnce(&mut Table)) {
    let size = table.row_count.clone();
    learn(table);
    table.row_count = size;
}

/// For each column, the place of the old one of the same name and type.
fn sources(table: &Table, old: &Table) -> Vec<Option<usize>> {
    let named = old.schema.columns.iter().enumerate().map(|(at, it)| ((&it.name, it.kind), at));
    let places: std::collections::HashMap<_, _> = named.collect();
    table.schema.columns.iter().map(|it| places.get(&(&it.name, it.kind)).copied()).collect()
}

/// Returns the share of the reports that the sample could test and found to be far off.
fn learn_again<'a>(
    table: &mut Table,
    old: &Table,
    entries: impl Iterator<Item = &'a LoggedReport>,
    outcome: &mut CarriedOver,
) -> f64 {
    let sources = sources(table, old);
    let (mut tested, mut far_off) = (0.0, 0.0);
    for entry in entries {
        let Report { predicate, rows, at_least } = entry.report();
        let Some(predicate) =
            predicate.renumbered(&|old| sources.iter().position(|it| *it == Some(old)))
        else {
            outcome.orphaned_reports += 1;
            continue;
        };
        let evidence = Evidence::new(table, &predicate);
        let hits = evidence.hits().filter(|hits| predicate.is_evaluable() && !hits.are_guessed);
        let present = count_now(&evidence, old, entry);
        let rows = if hits.is_some() { rows } else { present };
        let by_sample = hits.filter(|_| !at_least).and_then(|hits| hits.contradict(rows.get()));
        by_sample
            .inspect(|&is_far| (tested, far_off) = (tested + 1.0, far_off + f64::from(is_far)));
        let (least, most) = match hits {
            Some(hits) if hits.sampled == hits.population => (hits.passing, hits.passing),
            _ => certain_range(table, &predicate),
        };
        if by_sample == Some(true)
            || rows.get() > most.ceil()
            || (rows.get() < least.floor() && !at_least)
        {
            outcome.contradicted_reports += 1;
            continue;
        }
        keeping_size(table, |table| {
            // It keeps its age.
            table.row_count.inserted = entry.churn;
            relearn(table, &Report { predicate, rows: present, at_least }, entry);
        });
        outcome.kept_reports += 1;
    }
    Selectivity::of((far_off - STRAYS).max(0.0), tested).get()
}

/// What a reported count has become. Nobody knows whether the rows changed before the report or after it, so it
/// lies between what it was and that times its growth. Of those counts, the nearest to the new estimate is taken,
/// which teaches only what holds either way.
fn count_now(evidence: &Evidence, old: &Table, entry: &LoggedReport) -> Rows {
    let Evidence { table, predicate, .. } = *evidence;
    let growth = match (&old.loaded, &table.loaded) {
        (Some(_), Some(_)) if entry.baseline > 0.0 => baseline(table, predicate) / entry.baseline,
        // The old size was only declared.
        (None, Some(_)) => 1.0,
        _ => table.rows() / old.rows().max(1.0),
    };
    if growth == 1.0 {
        return entry.rows;
    }
    let (then, grown) = (entry.rows.get(), entry.rows.get() * growth);
    Rows::new(computed_answer(evidence).rows.clamp(then.min(grown), then.max(grown)).round())
        .unwrap_or(entry.rows)
}

/// The least and the most rows that the loaded histograms allow a predicate.
fn certain_range(table: &Table, predicate: &Predicate) -> (f64, f64) {
    let range = |part: &Predicate| {
        let Predicate::Within(column, set) = part else { return None };
        let loaded = table.loaded_histogram(*column)?;
        let (rows, bound) = (loaded.rows_in(set), loaded.error_bound(set));
        Some((rows - bound, rows + bound))
    };
    let most = predicate
        .conjuncts()
        .iter()
        .filter_map(range)
        .fold(table.rows(), |most, it| most.min(it.1));
    (range(predicate).map_or(0.0, |(least, _)| least), most)
}

/// How many rows must have come and gone, at least: the most by which a column's counts differ, over some ranges.
fn changed_rows(table: &Table, old: &Table, sources: &[Option<usize>]) -> f64 {
    /// Enough to see a shift, and few enough that each holds many buckets.
    const RANGES: usize = 32;
    if table.loaded.is_some() && old.loaded.is_none() {
        return 0.0;
    }
    let differences = sources.iter().enumerate().filter_map(|(column, source)| {
        let (now, then) = (table.loaded_histogram(column)?, old.loaded_histogram((*source)?)?);
        let axis = Axis::choose(now, &[], RANGES);
        let rows = |it: &Histogram, bin| {
            if bin == 0 { it.nulls } else { it.rows_within(&[axis.range(bin)]) }
        };
        Some((0..axis.len()).map(|bin| (rows(now, bin) - rows(then, bin)).abs()).sum::<f64>())
    });
    // Values can also change places between rows, which only the samples show.
    let has_other_sample =
        table.loaded.as_ref().zip(old.loaded.as_ref()).is_some_and(|(now, then)| {
            let kept = sources.iter().enumerate().filter_map(|(at, source)| Some((at, (*source)?)));
            let (ours, theirs): (Vec<_>, Vec<_>) = kept.unzip();
            rows_digest(&now.sample, &ours) != rows_digest(&then.sample, &theirs)
        });
    let least = (table.rows() - old.rows()).abs().max(f64::from(has_other_sample));
    differences.fold(least, f64::max).round()
}

/// Of a sample's rows on some columns, in any order.
fn rows_digest(sample: &Sample, columns: &[usize]) -> u64 {
    let of_row = |row| {
        let cells = columns.iter().map(|&column| sample.column(column).cell(row));
        cells.map(|cell| cell.map_or(0, Key::digest)).fold(0, combine_digests)
    };
    (0..sample.len()).map(of_row).fold(0, u64::wrapping_add)
}
