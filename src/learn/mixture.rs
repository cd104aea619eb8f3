//! Fits the layers to the backing sample, by expectation–maximisation.

use itertools::Itertools;
use rand::RngExt;

use crate::stats::{LAYERS, Lane, Layers, Sample, vectorised};

/// The rounds that find the layers see this many rows at most. More found no better ones.
const SEARCH_ROWS: usize = 8000;
const SEARCH_ROUNDS: usize = 22;

/// The last rounds see this many, which makes the masses finer.
const POLISH_ROWS: usize = 50_000;
const POLISH_ROUNDS: usize = 4;

/// Each layer's bands are drawn toward the column's marginal with the weight of this many rows.
const SMOOTHING: f32 = 1.0;

/// Sets the weights, and the masses of `columns`. Those keep the marginals that they have.
pub fn fit(layers: &mut Layers, sample: &Sample, columns: &[usize]) {
    if columns.is_empty() || sample.len() == 0 {
        return;
    }
    let marginals =
        columns.iter().map(|&column| layers.bands(column).marginal(&layers.weights)).collect_vec();
    let rows = sample.banded(columns.iter().map(|&column| (column, &layers.bands(column).axis)));
    for round in 0..SEARCH_ROUNDS + POLISH_ROUNDS {
        let prior = |shares: &Vec<f32>| {
            shares.iter().map(|share| Lane::splat(SMOOTHING * share)).collect_vec()
        };
        let (mut weights, mut masses) = (Lane::ZERO, marginals.iter().map(prior).collect_vec());
        let most = if round < SEARCH_ROUNDS { SEARCH_ROWS } else { POLISH_ROWS };
        vectorised(
            #[inline(always)]
            || {
                for row in rows.chunks(columns.len()).step_by(sample.len().div_ceil(most)) {
                    let mut shares = Lane::ZERO;
                    match round {
                        // Each row starts in a layer at random, which is enough to set them apart.
                        0 => shares.0[layers.rng.random_range(0..LAYERS)] = 1.0,
                        _ => shares = membership(layers, columns, row),
                    }
                    weights = weights + shares;
                    for (mass, &band) in masses.iter_mut().zip(row) {
                        mass[usize::from(band)].add_scaled(&shares, 1.0);
                    }
                }
            },
        );
        layers.weights = weights;
        layers.normalise_weights();
        for (&column, mass) in columns.iter().zip(masses) {
            let bands = layers.bands_mut(column);
            bands.mass = mass;
            bands.normalise();
        }
    }
    let weights = layers.weights;
    for (&column, marginal) in columns.iter().zip(&marginals) {
        layers.bands_mut(column).match_marginal(&weights, marginal);
    }
}

/// How likely each layer is to hold a row.
#[inline(always)]
fn membership(layers: &Layers, columns: &[usize], row: &[u8]) -> Lane {
    /// Shares are kept above this, and rescaled every few columns, since arithmetic on floats near
    /// their least is very slow.
    const NEGLIGIBLE: f32 = 1e-15;
    const COLUMNS_AT_ONCE: usize = 3;
    let mut shares = layers.weights;
    for (columns, bands) in columns.chunks(COLUMNS_AT_ONCE).zip(row.chunks(COLUMNS_AT_ONCE)) {
        for (&column, &band) in columns.iter().zip(bands) {
            shares = shares * layers.bands(column).mass[usize::from(band)];
        }
        let scale = 1.0 / shares.total();
        shares = shares.map(|share| (share * scale).max(NEGLIGIBLE));
    }
    shares
}
