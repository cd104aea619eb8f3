//! One column's part of the mixture: a few ranges, and each component's share of its rows in each.

use rand::{Rng, RngExt};

use super::axis::{Axis, Cover};
use super::component_vec::ComponentVec;
use crate::stats::histogram::Histogram;
use crate::stats::simd::vectorised;
use crate::types::{Interval, Key};

/// About the root of the most bins, which makes a long run cheapest to add up.
pub const BLOCK: usize = 8;
/// No component gives a bin less than this, so that learning can always raise it.
const LEAST_MASS: f32 = 1e-7;

/// When a bin is split, each component's odds between the halves move by up to this power of e.
/// Components that start identical never separate. Empirical: ±1 %.
const SPLIT_NOISE: f32 = 1.0;

#[derive(Debug, Clone, PartialEq)]
pub struct Marginals {
    pub axis: Axis,
    /// Each component's masses add up to one.
    pub mass: Vec<ComponentVec>,
    /// The sum of each run of [`BLOCK`] bins, as of the last [`Self::normalise`]. Running sums would
    /// be quicker still, but their differences lose the small masses.
    blocks: Vec<ComponentVec>,
}

impl Marginals {
    /// Bins in which every component has the shape of the `fine` histogram.
    pub fn new(axis: Axis, fine: &Histogram) -> Self {
        let mut marginals = Self {
            mass: axis.shares(fine).into_iter().map(ComponentVec::splat).collect(),
            blocks: Vec::new(),
            axis,
        };
        marginals.normalise();
        marginals
    }

    /// Masses that have been normalised already, which are taken as they are.
    pub fn of_masses(axis: Axis, mass: Vec<ComponentVec>) -> Self {
        Self { blocks: mass.chunks(BLOCK).map(|block| block.iter().sum()).collect(), axis, mass }
    }

    /// Moves `share` of the mass to where the constants of the `asked` ranges lie. Applications take
    /// their constants from rows, so that is the best first guess of where the rows are.
    pub fn lean_to(&mut self, asked: &[Interval], fine: &Histogram, share: f32) {
        let domain = fine.kind.domain();
        let mut marks = vec![0.0_f32; self.axis.len()];
        for range in asked {
            if range.low != domain.low {
                marks[self.axis.bin_of(Some(&range.low))] += 1.0;
            }
            if range.high != domain.high {
                marks[self.axis.bin_below(&range.high)] += 1.0;
            }
        }
        let total = marks.iter().sum::<f32>() + self.axis.len() as f32;
        for (mass, marks) in self.mass.iter_mut().zip(marks) {
            *mass = *mass * (1.0 - share) + ComponentVec::splat(share * marks / total);
        }
        self.normalise();
    }

    /// Each component's mass under `cover`.
    #[inline(always)]
    pub fn covered(&self, cover: &Cover) -> ComponentVec {
        let mut sum = ComponentVec::ZERO;
        for (bins, share) in cover {
            let blocks = bins.start.div_ceil(BLOCK)..bins.end / BLOCK;
            let parts = match blocks.is_empty() {
                true => [&self.mass[bins.clone()], &[], &[]],
                false => [
                    &self.mass[bins.start..blocks.start * BLOCK],
                    &self.blocks[blocks.clone()],
                    &self.mass[blocks.end * BLOCK..bins.end],
                ],
            };
            for vectors in parts {
                for vector in vectors {
                    sum.add_scaled(vector, *share);
                }
            }
        }
        sum
    }

    /// Multiplies each component's mass under `cover` by its `factor`.
    pub fn boost(&mut self, cover: &Cover, factor: &ComponentVec) {
        for (bins, share) in cover {
            let factor = factor.map(|factor| 1.0 + share * (factor - 1.0));
            self.mass[bins.clone()].iter_mut().for_each(|mass| *mass = *mass * factor);
        }
        self.normalise();
    }

    pub fn normalise(&mut self) {
        self.blocks.clear();
        vectorised(
            #[inline(always)]
            || {
                let scale =
                    self.mass.iter().sum::<ComponentVec>().map(|total| 1.0 / total.max(LEAST_MASS));
                for block in self.mass.chunks_mut(BLOCK) {
                    let mut sum = ComponentVec::ZERO;
                    for mass in block {
                        *mass = (*mass * scale).map(|mass| mass.max(LEAST_MASS));
                        sum.add_scaled(mass, 1.0);
                    }
                    self.blocks.push(sum);
                }
            },
        );
    }

    /// The share of all rows in each bin.
    pub fn marginal(&self, weights: &ComponentVec) -> Vec<f32> {
        self.mass.iter().map(|mass| (*mass * *weights).total()).collect()
    }

    /// Scales the bins until the components add up to `shares`: iterative proportional fitting.
    pub fn match_marginal(&mut self, weights: &ComponentVec, shares: &[f32]) {
        /// A bound on the work. Each round corrects only what normalising undid of the one before.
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
    pub fn scatter(&mut self, weights: &ComponentVec, strength: f32, rng: &mut impl Rng) {
        let marginal = self.marginal(weights);
        self.mass.iter_mut().for_each(|mass| {
            *mass = mass.map(|m| m * rng.random_range(-strength..=strength).exp())
        });
        self.normalise();
        self.match_marginal(weights, &marginal);
    }

    /// Splits the bin that holds `key` there, as the `fine` histogram parts its rows.
    pub fn cut(&mut self, key: &Key, fine: &Histogram, rng: &mut impl Rng) {
        let bin = self.axis.bin_of(Some(key));
        let range = self.axis.range(bin);
        let share =
            fine.share_of(&[Interval { low: range.low.clone(), high: key.clone() }], &range) as f32;
        let left = ComponentVec::splat(share).map(|share| {
            let odds = share * rng.random_range(-SPLIT_NOISE..=SPLIT_NOISE).exp();
            odds / (odds + 1.0 - share)
        });
        let whole = self.mass[bin];
        self.mass.splice(bin..=bin, [whole * left, whole * left.map(|left| 1.0 - left)]);
        self.axis.cut(key);
        self.normalise();
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.mass[..]) + size_of_val(&self.blocks[..]) + self.axis.bytes()
    }
}
