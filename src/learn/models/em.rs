//! Fits the mixture to the backing sample, by expectation–maximisation (Dempster, Laird and Rubin, 1977).
//!
//! Each round gives row i a share rᵢₖ in each component, and then counts those shares:
//!
//! ```text
//! rᵢₖ    ∝ wₖ · Πⱼ pₖⱼ(the row's bin in column j)
//! wₖ     ∝ Σᵢ rᵢₖ
//! pₖⱼ(b) ∝ Σ over the rows in bin b of rᵢₖ + SMOOTHING · the column's share in b
//! ```

use itertools::Itertools;
use rand::RngExt;

use crate::stats::{COMPONENTS, ComponentVec, Mixture, Sample, vectorised};

/// The rounds that find the components see this many rows at most. Empirical: ±2 %.
const SEARCH_ROWS: usize = 8000;
/// How many such rounds there are. Empirical: ±4 %.
const SEARCH_ROUNDS: usize = 22;

/// The last rounds see this many, which makes the masses finer.
const POLISH_ROWS: usize = 50_000;
/// How many such rounds there are. Empirical: ±2 %.
const POLISH_ROUNDS: usize = 4;

/// Each component's bins are drawn toward the column's marginal with the weight of this many rows.
/// Empirical: ±6 %.
const SMOOTHING: f32 = 1.0;

/// Sets the weights, and the masses of `columns`. Those keep the marginals that they have.
pub fn fit(mixture: &mut Mixture, sample: &Sample, columns: &[usize]) {
    if columns.is_empty() || sample.len() == 0 {
        return;
    }
    let marginals = columns
        .iter()
        .map(|&column| mixture.marginals(column).marginal(&mixture.weights))
        .collect_vec();
    let rows =
        sample.binned(columns.iter().map(|&column| (column, &mixture.marginals(column).axis)));
    for round in 0..SEARCH_ROUNDS + POLISH_ROUNDS {
        let prior = |shares: &Vec<f32>| {
            shares.iter().map(|share| ComponentVec::splat(SMOOTHING * share)).collect_vec()
        };
        let (mut weights, mut masses) =
            (ComponentVec::ZERO, marginals.iter().map(prior).collect_vec());
        let most = if round < SEARCH_ROUNDS { SEARCH_ROWS } else { POLISH_ROWS };
        vectorised(
            #[inline(always)]
            || {
                for row in rows.chunks(columns.len()).step_by(sample.len().div_ceil(most)) {
                    let mut shares = ComponentVec::ZERO;
                    match round {
                        // Each row starts in a component at random, which is enough to set them apart.
                        0 => shares.0[mixture.rng.random_range(0..COMPONENTS)] = 1.0,
                        _ => shares = membership(mixture, columns, row),
                    }
                    weights = weights + shares;
                    for (mass, &bin) in masses.iter_mut().zip(row) {
                        mass[usize::from(bin)].add_scaled(&shares, 1.0);
                    }
                }
            },
        );
        mixture.weights = weights;
        mixture.normalise_weights();
        for (&column, mass) in columns.iter().zip(masses) {
            let marginals = mixture.marginals_mut(column);
            marginals.mass = mass;
            marginals.normalise();
        }
    }
    let weights = mixture.weights;
    for (&column, marginal) in columns.iter().zip(&marginals) {
        mixture.marginals_mut(column).match_marginal(&weights, marginal);
    }
}

/// How likely each component is to hold a row.
#[inline(always)]
fn membership(mixture: &Mixture, columns: &[usize], row: &[u8]) -> ComponentVec {
    /// Shares are kept above this, and rescaled every few columns, since arithmetic on floats near
    /// their least is very slow.
    const NEGLIGIBLE: f32 = 1e-15;
    const COLUMNS_AT_ONCE: usize = 3;
    let mut shares = mixture.weights;
    for (columns, bins) in columns.chunks(COLUMNS_AT_ONCE).zip(row.chunks(COLUMNS_AT_ONCE)) {
        for (&column, &bin) in columns.iter().zip(bins) {
            shares = shares * mixture.marginals(column).mass[usize::from(bin)];
        }
        let scale = 1.0 / shares.total();
        shares = shares.map(|share| (share * scale).max(NEGLIGIBLE));
    }
    shares
}
