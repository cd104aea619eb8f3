//! How far estimates of each shape of query tend to be off.
//!
//! An application takes its constants from rows that exist, so a narrow query of one template finds
//! a row nearly always, and one of another nearly never. No model of the data can know that.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Lead;

/// Traits share this many slots by their hash, which bounds the memory.
const SLOTS: u64 = 4096;

/// A sum of weights, one for each trait of a query, fitted online to the median error (AdaGrad).
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Bias {
    /// Ascending by slot.
    weights: Arc<Vec<(u16, Weight)>>,
    /// Of corrected estimates over plain ones.
    lead: Lead<400>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
struct Weight {
    value: f32,
    /// How much it has been moved, which slows it down.
    moved: f32,
}

fn slot(digest: u64) -> u16 {
    (digest % SLOTS) as u16
}

impl Bias {
    fn find(&self, digest: u64) -> Result<usize, usize> {
        self.weights.binary_search_by_key(&slot(digest), |(slot, _)| *slot)
    }

    /// The error that is expected of a query with these traits.
    pub fn expected(&self, traits: &[u64]) -> f64 {
        /// An expectation is drawn this far toward none, since the weights are noisy.
        const SHRINKAGE: f64 = 0.15;
        let weights = traits.iter().filter_map(|&digest| self.find(digest).ok());
        let sum: f64 = weights.map(|at| f64::from(self.weights[at].1.value)).sum();
        sum - sum.clamp(-SHRINKAGE, SHRINKAGE)
    }

    /// Whether correcting has lately done better than not.
    pub fn helps(&self) -> bool {
        self.lead.is_ahead()
    }

    pub fn score(&mut self, plain_q_error: f64, corrected_q_error: f64) {
        self.lead.score(plain_q_error, corrected_q_error);
    }

    /// Moves the expectation toward `error`, by a bounded step. Every expectation below `floor`
    /// gives the same estimate.
    pub fn learn(&mut self, traits: &[u64], error: f64, floor: f64) {
        /// A weight's first step.
        const RATE: f32 = 0.035;
        /// A smaller miss than this pulls in proportion, and a larger one no harder.
        const BEND: f64 = 0.1;
        /// A weight never slows further than after this many steps, so that it follows change.
        const MOST_MOVED: f32 = 400.0;
        let pull = ((error - self.expected(traits).max(floor)) / BEND).clamp(-1.0, 1.0) as f32;
        for &digest in traits {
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
