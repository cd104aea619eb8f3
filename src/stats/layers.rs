//! Layered ST-histograms: a model of all of a table's columns together.
//!
//! A grid of buckets grows exponentially with the columns. Here the rows are instead parted among
//! layers, within each of which the columns are independent. A conjunction's selectivity is
//! `Σ weight · Π covered mass`, at a cost that follows only the columns that it names.

use std::sync::Arc;

use rand::SeedableRng;
use rand_pcg::Pcg64Mcg;
use serde::{Deserialize, Serialize};

use super::{Bands, Cover, LAYERS, Lane, vectorised};

/// No layer's weight falls below this, so that learning can always raise it.
const LEAST_WEIGHT: f32 = 1e-6;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Layers {
    /// Each layer's share of the rows.
    pub weights: Lane,
    /// `None` for a column that is not modelled, which is then independent of the others.
    pub columns: Vec<Option<Arc<Bands>>>,
    pub rng: Pcg64Mcg,
}

/// A conjunction, in terms of bands.
#[derive(Debug, Clone)]
pub struct Probe {
    /// Its sign in its predicate's sum, times the selectivity of what the layers do not model.
    pub factor: f32,
    pub covers: Vec<(usize, Cover)>,
}

impl Layers {
    pub fn new(columns: usize) -> Self {
        Self {
            weights: Lane::splat(1.0 / LAYERS as f32),
            columns: vec![None; columns],
            rng: Pcg64Mcg::seed_from_u64(0),
        }
    }

    /// The bands of a column that a probe names.
    pub fn bands(&self, column: usize) -> &Bands {
        self.columns[column].as_ref().expect("a probe covers only modelled columns")
    }

    pub fn bands_mut(&mut self, column: usize) -> &mut Bands {
        Arc::make_mut(self.columns[column].as_mut().expect("a probe covers only modelled columns"))
    }

    pub fn modelled(&self) -> impl Iterator<Item = (usize, &Bands)> {
        self.columns.iter().enumerate().filter_map(|(at, bands)| Some((at, &**bands.as_ref()?)))
    }

    pub fn selectivity(&self, probe: &Probe) -> f64 {
        vectorised(
            #[inline(always)]
            || {
                let mut product = self.weights;
                for (column, cover) in &probe.covers {
                    product = product * self.bands(*column).covered(cover);
                }
                f64::from(probe.factor * product.total())
            },
        )
    }

    /// The probe's selectivity by layer, and each of its columns' covered mass.
    pub fn parts(&self, probe: &Probe) -> (Lane, Vec<Lane>) {
        vectorised(
            #[inline(always)]
            || {
                let (mut product, mut covered) =
                    (self.weights * probe.factor, Vec::with_capacity(probe.covers.len()));
                for (column, cover) in &probe.covers {
                    let mass = self.bands(*column).covered(cover);
                    product = product * mass;
                    covered.push(mass);
                }
                (product, covered)
            },
        )
    }

    /// Aboulnaga's refinement, over layers: raises the log of a predicate's selectivity by about
    /// `step`. Each layer moves by its share of the estimate, and most in the columns where it is
    /// most selective. The weights stay: moved by one report at a time, a few soon take all.
    pub fn refine(&mut self, probes: &[Probe], step: f32) {
        /// Keeps the step finite where the query covers nearly everything.
        const STEADY: f32 = 0.02;
        /// No mass changes by more than this power of e at once.
        const MOST: f32 = 2.0;
        let parts: Vec<_> = probes
            .iter()
            .filter(|probe| probe.factor > 0.0)
            .map(|probe| (probe, self.parts(probe)))
            .collect();
        let total: f32 = parts.iter().map(|(_, (by_layer, _))| by_layer.total()).sum();
        if total < f32::MIN_POSITIVE {
            return;
        }
        let pull = |by_layer: &Lane, covered: &Lane| {
            by_layer.zip(*covered, |part, mass| part / total * (1.0 - mass))
        };
        let pulls = parts
            .iter()
            .flat_map(|(_, (by_layer, covered))| covered.iter().map(|mass| pull(by_layer, mass)));
        let rate = step / (pulls.map(|pull| (pull * pull).total()).sum::<f32>() + STEADY);
        for (probe, (by_layer, covered)) in &parts {
            for ((column, cover), mass) in probe.covers.iter().zip(covered) {
                let factor =
                    pull(by_layer, mass).map(|pull| (rate * pull).clamp(-MOST, MOST).exp());
                self.bands_mut(*column).boost(cover, &factor);
            }
        }
    }

    pub fn normalise_weights(&mut self) {
        let total = self.weights.total();
        self.weights = self.weights.map(|weight| (weight / total).max(LEAST_WEIGHT));
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.columns[..])
            + self.modelled().map(|(_, bands)| bands.bytes()).sum::<usize>()
    }
}
