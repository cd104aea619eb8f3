//! Starts a table's layers, and teaches them one report at a time.

use std::sync::Arc;

use itertools::Itertools;

use super::{column, mixture};
use crate::estimate::{Conjunct, Model};
use crate::query::Interval;
use crate::stats::{Axis, Bands, Layers, Probe, Table};

/// A blind start multiplies each mass by up to this power of e. Identical layers never separate.
const NOISE: f32 = 0.7;

/// A start without the sample puts this share of the rows where the queries' constants lie.
const LEAN: f32 = 0.5;

/// A count is taken to be this much higher in a ratio, so that tiny ones do not dominate.
const CUSHION: f64 = 4.0;

/// No report counts as being off by more than this power of e, which limits what a false one does.
const MOST_ERROR: f64 = 1.5;

/// A column's start leaves one band in this many free, for the constants of later queries.
const SPARE_BANDS: usize = 12;

/// Layers over the given columns, with their bands where the `asked` ranges need them. They start
/// from the sample if there is one.
pub fn start(table: &Table, asked: &[(usize, Vec<Interval>)]) -> Layers {
    let mut layers = Layers::new(table.schema.columns.len());
    let asked = &asked[..asked.len().min(table.settings.most_layered_columns())];
    let most = table.settings.most_bands(asked.len());
    for (column, ranges) in asked {
        let Some(fine) = table.fine_histogram(*column) else { continue };
        let mut bands = Bands::new(Axis::choose(fine, ranges, most - 2 - most / SPARE_BANDS), fine);
        if !table.matches_load() && (table.scan.is_none() || table.has_shifted(*column)) {
            bands.lean_to(ranges, fine, LEAN);
            bands.scatter(&layers.weights, NOISE, &mut layers.rng);
        }
        layers.columns[*column] = Some(Arc::new(bands));
    }
    if let Some(scan) = &table.scan {
        let known = layers
            .modelled()
            .map(|(column, _)| column)
            .filter(|&column| !table.has_shifted(column))
            .collect_vec();
        mixture::fit(&mut layers, &scan.sample, &known);
    }
    layers
}

/// Gives the columns and constants of a report their cells and bands, while there is room.
pub fn open(table: &mut Table, conjuncts: &[Conjunct]) {
    let columns = table.schema.columns.len();
    let mut layers = table.learnt.layers.take().unwrap_or_else(|| Layers::new(columns));
    let most = table.settings.most_bands(columns);
    for (column, set) in conjuncts.iter().flat_map(|conjunct| &conjunct.sets) {
        let current = table.matches_load();
        if !current {
            column::model(table, *column).open(set);
        }
        let Some(fine) = table.fine_histogram(*column) else { continue };
        if layers.columns[*column].is_none() {
            if layers.modelled().count() >= table.settings.most_layered_columns() {
                continue;
            }
            let mut bands = Bands::new(Axis::choose(fine, &[], most / 2), fine);
            bands.scatter(&layers.weights, NOISE, &mut layers.rng);
            layers.columns[*column] = Some(Arc::new(bands));
        }
        let Some(bands) = layers.columns[*column].as_mut().filter(|_| !current) else { continue };
        let loaded = table.loaded_histogram(*column).and_then(|loaded| loaded.extent());
        // A load has already put bands among its own values.
        let is_new =
            |key| loaded.as_ref().is_none_or(|loaded| key < &loaded.low || key > &loaded.high);
        for range in set.intervals() {
            // Nothing is known to lie just after a piece of text, so one cut gives it a band.
            let high = Some(&range.high).filter(|_| fine.kind.is_discrete() || !range.is_point());
            for key in [&range.low].into_iter().chain(high) {
                if bands.axis.len() < most && is_new(key) && bands.axis.would_cut(key, fine) {
                    Arc::make_mut(bands).cut(key, fine, &mut layers.rng);
                }
            }
        }
    }
    table.learnt.layers = Some(layers);
}

pub fn probes(table: &Table, layers: &Layers, conjuncts: &[Conjunct]) -> Vec<Probe> {
    let model = Model::with_layers(table, layers);
    conjuncts.iter().map(|conjunct| model.probe(conjunct)).collect_vec()
}

/// A report in terms of bands.
pub struct Example {
    pub probes: Vec<Probe>,
    pub rows: f64,
    pub at_least: bool,
}

impl Example {
    pub fn estimate(&self, layers: &Layers, table_rows: f64) -> f64 {
        table_rows
            * self.probes.iter().map(|probe| layers.selectivity(probe)).sum::<f64>().clamp(0.0, 1.0)
    }

    /// Corrects `damping` of the layers' error on this report.
    pub fn teach(&self, layers: &mut Layers, table_rows: f64, damping: f64) {
        let error = ((self.rows + CUSHION) / (self.estimate(layers, table_rows) + CUSHION)).ln();
        if error > 0.0 || !self.at_least {
            layers.refine(&self.probes, (damping * error.clamp(-MOST_ERROR, MOST_ERROR)) as f32);
        }
    }
}
