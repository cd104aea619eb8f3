//! How far estimates of each shape of query tend to be off.
//!
//! An application takes its constants from rows that exist, so a narrow query of one template finds
//! a row nearly always, and one of another nearly never. No model of the data can know that.

use std::collections::BTreeMap;
use std::sync::Arc;

use itertools::Itertools;
use smallvec::SmallVec;

use super::challenger::ChallengerScore;

/// Features share this many slots by their hash, which bounds the memory.
const SLOTS: u64 = 4096;

/// A weight never slows further than after this many steps, so that it follows change. Empirical: ±1 %.
const MOST_MOVED: f32 = 400.0;

/// A sum of weights, one for each feature of a query, fitted online to the median error (AdaGrad).
#[derive(Debug, Clone, Default, PartialEq)]
pub struct BiasModel {
    /// Ascending by slot.
    pub weights: Arc<Vec<(u16, Weight)>>,
    /// Of corrected estimates over plain ones.
    pub record: ChallengerScore<400>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Weight {
    pub value: f32,
    /// How much it has been moved, which slows it down.
    pub moved: f32,
}

/// A feature that is a small number, and so no hash, has a slot to itself.
fn slot(digest: u64) -> u16 {
    (if digest < SLOTS { SLOTS + digest } else { digest % SLOTS }) as u16
}

/// A report, as a [`BiasModel`] learns it. Errors are in units of the estimate's error bound.
pub struct Miss {
    pub features: SmallVec<[u64; 24]>,
    pub unit: f64,
    pub error: f64,
    /// Every expectation below this gives the same estimate.
    pub floor: f64,
}

fn shrunk(sum: f64) -> f64 {
    /// An expectation is drawn this far toward none. It gains nothing on held-back reports, but stored
    /// weights were fitted with it, and would correct by up to a fifth too much without it.
    const SHRINKAGE: f64 = 0.15;
    sum - sum.clamp(-SHRINKAGE, SHRINKAGE)
}

impl BiasModel {
    fn find(&self, digest: u64) -> Result<usize, usize> {
        self.weights.binary_search_by_key(&slot(digest), |(slot, _)| *slot)
    }

    /// The error that is expected of a query: the sum of the weights of its features.
    pub fn expected(&self, features: &[u64]) -> f64 {
        let weights = features.iter().filter_map(|&digest| self.find(digest).ok());
        shrunk(weights.map(|at| f64::from(self.weights[at].1.value)).sum())
    }

    /// Whether correcting has lately done better than not.
    pub fn helps(&self) -> bool {
        self.record.is_ahead()
    }

    pub fn score(&mut self, plain_q_error: f64, corrected_q_error: f64) {
        self.record.score(plain_q_error, corrected_q_error);
    }

    /// Moves the expectation toward `error`, by one step of AdaGrad (Duchi, Hazan and Singer, 2011) on
    /// a Huber loss. Every expectation below `floor` gives the same estimate. For each feature:
    ///
    /// ```text
    /// g     = clamp((error − expected) / BEND, −1, 1)
    /// moved ← min(moved + g², MOST_MOVED)
    /// value ← value + RATE · g / √(moved + 1)
    /// ```
    pub fn learn(&mut self, features: &[u64], error: f64, floor: f64) {
        /// A weight's first step. Empirical: ±4 %.
        const RATE: f32 = 0.035;
        /// A smaller miss than this pulls in proportion, and a larger one no harder.
        /// Empirical: ±2 %.
        const BEND: f64 = 0.1;
        let pull = ((error - self.expected(features).max(floor)) / BEND).clamp(-1.0, 1.0) as f32;
        for &digest in features {
            let (found, weights) = (self.find(digest), Arc::make_mut(&mut self.weights));
            let (Ok(at) | Err(at)) =
                found.inspect_err(|&at| weights.insert(at, (slot(digest), Weight::default())));
            let weight = &mut weights[at].1;
            weight.moved = (weight.moved + pull * pull).min(MOST_MOVED);
            weight.value += RATE * pull / (weight.moved + 1.0).sqrt();
        }
    }

    /// Fits the weights to many reports at once: ridge regression toward the present weights, on a Huber loss, by
    /// coordinate descent. With e a report's remaining error as a power of e, each weight in turn moves by:
    ///
    /// ```text
    /// h    = (1 + min(|e|, FAR) / 2) / max(|e|, BEND)
    /// step = (Σ h · unit · e − RIDGE · its move so far) / (Σ h · unit² + RIDGE)
    /// ```
    pub fn fit(&mut self, misses: &[&Miss]) {
        /// One over the variance of a weight's move. A third of it is 3 % worse on the census, and 2 % better on the flights.
        const RIDGE: f64 = 100.0;
        /// The errors up to which the pull grows quickly, and at all, much as in a refit of the mixture.
        const BEND: f64 = 0.3;
        const FAR: f64 = 3.0;
        const SWEEPS: usize = 12;
        let mut weights: BTreeMap<_, _> = self.weights.iter().copied().collect();
        let start =
            |digest: &u64| weights.get(&slot(*digest)).map_or(0.0, |it| f64::from(it.value));
        let mut sums =
            misses.iter().map(|miss| miss.features.iter().map(start).sum::<f64>()).collect_vec();
        let mut users = BTreeMap::<_, (f64, Vec<usize>)>::new();
        for (at, miss) in misses.iter().enumerate() {
            miss.features
                .iter()
                .for_each(|&digest| users.entry(slot(digest)).or_default().1.push(at));
        }
        for _ in 0..SWEEPS {
            // The features that have slots to themselves are the broadest, so they go first.
            for (moved, users) in users.values_mut().rev() {
                let (mut slope, mut curvature) = (-RIDGE * *moved, RIDGE);
                for &at in users.iter() {
                    let Miss { unit, error, floor, .. } = *misses[at];
                    let left = unit * (error - shrunk(sums[at]).max(floor));
                    let heed = (1.0 + left.abs().min(FAR) / 2.0) / left.abs().max(BEND);
                    (slope, curvature) =
                        (slope + heed * unit * left, curvature + heed * unit * unit);
                }
                *moved += slope / curvature;
                users.iter().for_each(|&at| sums[at] += slope / curvature);
            }
        }
        for (slot, (moved, users)) in users {
            let weight = weights.entry(slot).or_default();
            weight.value += moved as f32;
            weight.moved = (weight.moved + users.len() as f32).min(MOST_MOVED);
        }
        self.weights = Arc::new(weights.into_iter().collect());
    }

    pub fn bytes(&self) -> usize {
        self.weights.len() * size_of::<(u16, Weight)>()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_finds_the_median_error_of_each_feature() {
        let mut bias = BiasModel::default();
        for error in [0.5, 0.5, 30.0].into_iter().cycle().take(900) {
            bias.learn(&[1], error, -9.0);
            bias.learn(&[2], -0.3, -9.0);
        }
        assert!((bias.expected(&[1]) - 0.55).abs() < 0.02, "{bias:?}");
        assert!((bias.expected(&[2, 3]) + 0.3).abs() < 0.02, "{bias:?}");
    }
}
