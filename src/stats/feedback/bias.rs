//! How far estimates of each shape of query tend to be off.
//!
//! An application takes its constants from rows that exist, so a narrow query of one template finds
//! a row nearly always, and one of another nearly never. No model of the data can know that.

use std::sync::Arc;

use super::challenger::ChallengerScore;

/// Features share this many slots by their hash, which bounds the memory.
const SLOTS: u64 = 4096;

/// A sum of weights, one for each trait of a query, fitted online to the median error (AdaGrad).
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

fn slot(digest: u64) -> u16 {
    (digest % SLOTS) as u16
}

impl BiasModel {
    fn find(&self, digest: u64) -> Result<usize, usize> {
        self.weights.binary_search_by_key(&slot(digest), |(slot, _)| *slot)
    }

    /// The error that is expected of a query: the sum of the weights of its features.
    pub fn expected(&self, features: &[u64]) -> f64 {
        /// An expectation is drawn this far toward none. It gains nothing on held-back reports, but stored
        /// weights were fitted with it, and would correct by up to a fifth too much without it.
        const SHRINKAGE: f64 = 0.15;
        let weights = features.iter().filter_map(|&digest| self.find(digest).ok());
        let sum: f64 = weights.map(|at| f64::from(self.weights[at].1.value)).sum();
        sum - sum.clamp(-SHRINKAGE, SHRINKAGE)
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
        /// A weight never slows further than after this many steps, so that it follows change.
        /// Empirical: ±1 %.
        const MOST_MOVED: f32 = 400.0;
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
