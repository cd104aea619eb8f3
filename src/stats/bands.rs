//! One column's part of the layers: a few ranges, and each layer's share of its rows in each.

use rand::{Rng, RngExt};
use serde::{Deserialize, Serialize};

use super::{Axis, Cover, Histogram, Lane, vectorised};
use crate::query::{Interval, Key};

/// About the root of the most bands, which makes a long run cheapest to add up.
pub const BLOCK: usize = 8;
/// No layer gives a band less than this, so that learning can always raise it.
const LEAST_MASS: f32 = 1e-7;

/// When a band is split, each layer's odds between the halves move by up to this power of e.
/// Layers that start identical never separate.
const SPLIT_NOISE: f32 = 1.0;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Bands {
    pub axis: Axis,
    /// Each layer's masses add up to one.
    pub mass: Vec<Lane>,
    /// The sum of each run of [`BLOCK`] bands, as of the last [`Self::normalise`]. Running sums would
    /// be quicker still, but their differences lose the small masses.
    blocks: Vec<Lane>,
}

impl Bands {
    /// Bands in which every layer has the shape of the `fine` histogram.
    pub fn new(axis: Axis, fine: &Histogram) -> Self {
        let mut bands = Self {
            mass: axis.shares(fine).into_iter().map(Lane::splat).collect(),
            blocks: Vec::new(),
            axis,
        };
        bands.normalise();
        bands
    }

    /// Moves `share` of the mass to where the constants of the `asked` ranges lie. Applications take
    /// their constants from rows, so that is the best first guess of where the rows are.
    pub fn lean_to(&mut self, asked: &[Interval], fine: &Histogram, share: f32) {
        let domain = fine.kind.domain();
        let mut marks = vec![0.0_f32; self.axis.len()];
        for range in asked {
            if range.low != domain.low {
                marks[self.axis.band_of(Some(&range.low))] += 1.0;
            }
            if range.high != domain.high {
                marks[self.axis.band_below(&range.high)] += 1.0;
            }
        }
        let total = marks.iter().sum::<f32>() + self.axis.len() as f32;
        for (mass, marks) in self.mass.iter_mut().zip(marks) {
            *mass = *mass * (1.0 - share) + Lane::splat(share * marks / total);
        }
        self.normalise();
    }

    /// Each layer's mass under `cover`.
    #[inline(always)]
    pub fn covered(&self, cover: &Cover) -> Lane {
        let mut sum = Lane::ZERO;
        for (bands, share) in cover {
            let blocks = bands.start.div_ceil(BLOCK)..bands.end / BLOCK;
            let parts = match blocks.is_empty() {
                true => [&self.mass[bands.clone()], &[], &[]],
                false => [
                    &self.mass[bands.start..blocks.start * BLOCK],
                    &self.blocks[blocks.clone()],
                    &self.mass[blocks.end * BLOCK..bands.end],
                ],
            };
            for lanes in parts {
                for lane in lanes {
                    sum.add_scaled(lane, *share);
                }
            }
        }
        sum
    }

    /// Multiplies each layer's mass under `cover` by its `factor`.
    pub fn boost(&mut self, cover: &Cover, factor: &Lane) {
        for (bands, share) in cover {
            let factor = factor.map(|factor| 1.0 + share * (factor - 1.0));
            self.mass[bands.clone()].iter_mut().for_each(|mass| *mass = *mass * factor);
        }
        self.normalise();
    }

    pub fn normalise(&mut self) {
        self.blocks.clear();
        vectorised(
            #[inline(always)]
            || {
                let scale = self.mass.iter().sum::<Lane>().map(|total| 1.0 / total.max(LEAST_MASS));
                for block in self.mass.chunks_mut(BLOCK) {
                    let mut sum = Lane::ZERO;
                    for mass in block {
                        *mass = (*mass * scale).map(|mass| mass.max(LEAST_MASS));
                        sum.add_scaled(mass, 1.0);
                    }
                    self.blocks.push(sum);
                }
            },
        );
    }

    /// The share of all rows in each band.
    pub fn marginal(&self, weights: &Lane) -> Vec<f32> {
        self.mass.iter().map(|mass| (*mass * *weights).total()).collect()
    }

    /// Scales the bands until the layers add up to `shares`: iterative proportional fitting.
    pub fn match_marginal(&mut self, weights: &Lane, shares: &[f32]) {
        const ROUNDS: usize = 12;
        for _ in 0..ROUNDS {
            let marginal = self.marginal(weights);
            for ((mass, wanted), found) in self.mass.iter_mut().zip(shares).zip(marginal) {
                *mass = *mass * (wanted / found);
            }
            self.normalise();
        }
    }

    /// Multiplies each mass by up to `e^strength` either way, and keeps the marginal.
    pub fn scatter(&mut self, weights: &Lane, strength: f32, rng: &mut impl Rng) {
        let marginal = self.marginal(weights);
        self.mass.iter_mut().for_each(|mass| {
            *mass = mass.map(|m| m * rng.random_range(-strength..=strength).exp())
        });
        self.normalise();
        self.match_marginal(weights, &marginal);
    }

    /// Splits the band that holds `key` there, as the `fine` histogram parts its rows.
    pub fn cut(&mut self, key: &Key, fine: &Histogram, rng: &mut impl Rng) {
        let band = self.axis.band_of(Some(key));
        let range = self.axis.range(band);
        let share =
            fine.share_of(&[Interval { low: range.low.clone(), high: key.clone() }], &range) as f32;
        let left = Lane::splat(share).map(|share| {
            let odds = share * rng.random_range(-SPLIT_NOISE..=SPLIT_NOISE).exp();
            odds / (odds + 1.0 - share)
        });
        let whole = self.mass[band];
        self.mass.splice(band..=band, [whole * left, whole * left.map(|left| 1.0 - left)]);
        self.axis.cut(key);
        self.normalise();
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.mass[..]) + size_of_val(&self.blocks[..]) + self.axis.bytes()
    }
}
