//! Fits the model of a table's blind joins to their reports, and to those of the joins that are like them.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use itertools::Itertools;

use super::descent::{Descent, HELD_BACK};
use crate::learn::models::{Example, MOST_RANGES, mixture};
use crate::query::Predicate;
use crate::stats::{
    Axis, Catalog, ComponentVec, Histogram, JoinColumn, JoinModel, LoggedReport, Marginals,
    Mixture, Report, SlidingWindow, Table, gain, sets_of, structure_of,
};
use crate::types::{ColumnType, Interval, Key, q_error};

/// With fewer reports of its own than this, under four would be held back to judge by.
const LEAST_REPORTS: usize = 28;

/// The other tables add no more reports than this, which bounds the work.
const MOST_BORROWED: usize = 8000;

/// The shapes and edges that get factors, the most reported ones. Each takes 280 bytes.
const MOST_FACTORS: usize = 512;

type Logged = (LoggedReport, Report);

/// The model is kept only if it does better than the statistics and the corrections did, on the latest reports,
/// which are held back from it.
pub fn refit_joins(table: &mut Table, catalog: &Catalog) {
    let own = modelled_reports(table).collect_vec();
    let model = (own.len() >= LEAST_REPORTS).then(|| fit(table, catalog, own));
    table.learnt.joins.model = model.flatten().map(Arc::new);
}

/// A report on a join of tables that all have current samples has no baseline, and needs no model.
fn modelled_reports(table: &Table) -> impl Iterator<Item = Logged> {
    let entries = table.learnt.joins.log.entries().filter(|entry| entry.baseline > 0.0);
    entries.map(|entry| (entry.clone(), entry.report()))
}

fn fit(table: &Table, catalog: &Catalog, own: Vec<Logged>) -> Option<JoinModel> {
    let borrowed = borrowed_reports(table, catalog, &own);
    let all = || borrowed.iter().chain(&own).map(|(_, report)| &report.predicate);
    let histograms = histograms(table, catalog, all());
    let mut model = start(table, &histograms, all());

    let example = |(entry, report): &Logged| {
        let fine = |place| histograms.get(&place);
        let conjuncts = vec![model.binned(&report.predicate, entry.baseline, fine)?];
        Some((
            Example { conjuncts, rows: report.rows.get(), at_least: report.at_least },
            entry.model_error,
        ))
    };
    let own = own.iter().filter_map(example).collect_vec();
    let held_back = own.len() / HELD_BACK;
    let (examples, errors): (Vec<_>, Vec<_>) =
        borrowed.iter().filter_map(example).chain(own).unzip();
    let training = examples.len() - held_back;

    let ordered =
        model.columns.iter().map(|place| histograms[place].kind != ColumnType::Text).collect();
    let mut descent = Descent::new(model.mixture, 1.0, ordered, training).sharp();
    descent.train(&examples[..training]);
    let (mut gained, mut misses) = (0.0, SlidingWindow::default());
    for (example, error) in
        examples.iter().zip(errors).skip(training).filter(|(it, _)| !it.at_least)
    {
        let rows = descent.mixture.selectivity(&example.conjuncts[0]);
        gained += gain(error.into(), q_error(rows, example.rows));
        misses.push((rows.ln_1p() - example.rows.ln_1p()).abs());
    }
    // Of n errors, the next is below the ⌈0.9 · (n + 1)⌉th with a chance of nine in ten.
    let share = (0.9 + 0.9 / held_back.max(1) as f64).min(1.0);
    model.log_error_bound = misses.quantile(share).filter(|_| gained > 0.0)?;
    descent.finish(&examples);
    Some(JoinModel { mixture: descent.mixture, ..model })
}

/// The reports that other tables keep on joins that share an edge or a filtered table with one of these.
fn borrowed_reports(table: &Table, catalog: &Catalog, own: &[Logged]) -> Vec<Logged> {
    let features = |(_, report): &Logged| {
        let tables =
            sets_of(&report.predicate).map(|(place, _)| JoinColumn::at(place).table as i64);
        structure_of(&report.predicate).cloned().chain(tables.map(Key::Ordinal)).collect_vec()
    };
    let shared: BTreeSet<_> = own.iter().flat_map(features).collect();
    let others = catalog.iter().filter(|other| other.schema.name != table.schema.name);
    let reports =
        others.sorted_by_key(|other| &other.schema.name).flat_map(|other| modelled_reports(other));
    reports
        .filter(|logged| features(logged).iter().any(|it| shared.contains(it)))
        .take(MOST_BORROWED)
        .collect()
}

/// The histogram of each column that the joins filter, by its place, unless the column is gone.
fn histograms<'t, 'p>(
    table: &'t Table,
    catalog: &'t Catalog,
    joins: impl Iterator<Item = &'p Predicate>,
) -> BTreeMap<usize, Cow<'t, Histogram>> {
    let tables = catalog.iter().map(Arc::as_ref).chain([table]);
    let tables: HashMap<_, _> =
        tables.map(|it| (JoinColumn::table_bits(it.digest()), it)).collect();
    let histogram = |place| {
        let JoinColumn { table, number, .. } = JoinColumn::at(place);
        let table = *tables.get(&table)?;
        Some((place, table.best_histogram(table.column_numbered(number)?)))
    };
    joins.flat_map(sets_of).map(|(place, _)| place).unique().filter_map(histogram).collect()
}

/// A model of the most used columns, shapes and edges, in which each column has its own table's histogram.
fn start<'p>(
    table: &Table,
    histograms: &BTreeMap<usize, Cow<Histogram>>,
    joins: impl Iterator<Item = &'p Predicate> + Clone,
) -> JoinModel {
    let mut asked: BTreeMap<usize, Vec<Interval>> = BTreeMap::new();
    for (place, set) in joins.clone().flat_map(sets_of) {
        let ranges = histograms.get(&place).map(|fine| set.ranges(fine.kind).take(MOST_RANGES));
        ranges.into_iter().for_each(|ranges| asked.entry(place).or_default().extend(ranges));
    }
    let (most_columns, most_bins) = table.settings.join_model_size(asked.len());
    let columns =
        most_used(asked.iter().map(|(place, ranges)| (*place, ranges.len())), most_columns);
    let structure = most_used(joins.flat_map(structure_of).cloned().counts(), MOST_FACTORS);

    let mut mixture = Mixture::new(columns.len());
    mixture.multipliers = vec![ComponentVec::splat(1.0); structure.len()];
    for (at, place) in columns.iter().enumerate() {
        let (fine, ranges) = (&*histograms[place], &asked[place]);
        let mut marginals = Marginals::new(Axis::choose(fine, ranges, most_bins - 2), fine);
        mixture::guess(&mut marginals, &mut mixture, ranges, fine);
        mixture.columns[at] = Some(Arc::new(marginals));
    }
    JoinModel { columns, structure, mixture, log_error_bound: 0.0 }
}

/// So many of the things with the highest counts, ascending.
fn most_used<T: Ord>(counts: impl IntoIterator<Item = (T, usize)>, most: usize) -> Vec<T> {
    let ranked =
        counts.into_iter().map(|(it, count)| (std::cmp::Reverse(count), it)).k_smallest(most);
    ranked.map(|(_, it)| it).sorted().collect()
}
