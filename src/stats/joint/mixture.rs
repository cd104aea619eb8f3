//! A mixture of product distributions: a model of all of a table's columns together.
//!
//! A grid of buckets grows exponentially with the columns. Here the rows are instead parted among
//! components, within each of which the columns are assumed independent (a latent class model). With
//! wₖ the weight of component k, and pₖⱼ(Sⱼ) its mass on the values that a query admits in column j:
//!
//! ```text
//! selectivity = Σₖ wₖ · Πⱼ pₖⱼ(Sⱼ)
//! ```
//!
//! The cost follows only the columns that the query names.

use std::sync::Arc;

use rand::SeedableRng;
use rand_pcg::Pcg64Mcg;

use super::axis::Cover;
use super::component_vec::{COMPONENTS, ComponentVec};
use super::marginals::Marginals;
use crate::stats::simd::vectorised;

/// No component's weight falls below this, so that learning can always raise it.
const LEAST_WEIGHT: f32 = 1e-6;

#[derive(Debug, Clone, PartialEq)]
pub struct Mixture {
    /// Each component's share of the rows.
    pub weights: ComponentVec,
    /// `None` for a column that is not modelled, which is then independent of the others.
    pub columns: Vec<Option<Arc<Marginals>>>,
    /// Factors on the weights, each for the conjuncts that name it. Only a model of joins has any.
    pub multipliers: Vec<ComponentVec>,
    pub rng: Pcg64Mcg,
}

/// A conjunction, in terms of bins.
#[derive(Debug, Clone)]
pub struct BinnedConjunct {
    /// Its sign in its predicate's sum, times the selectivity of what the mixture does not model.
    pub factor: f32,
    pub covers: Vec<(usize, Cover)>,
    /// Places among the mixture's multipliers.
    pub multipliers: Vec<usize>,
}

impl Mixture {
    pub fn new(columns: usize) -> Self {
        Self {
            weights: ComponentVec::splat(1.0 / COMPONENTS as f32),
            columns: vec![None; columns],
            multipliers: Vec::new(),
            rng: Pcg64Mcg::seed_from_u64(0),
        }
    }

    /// The bins of a column that a conjunct names.
    pub fn marginals(&self, column: usize) -> &Marginals {
        self.columns[column].as_ref().expect("a conjunct covers only modelled columns")
    }

    pub fn marginals_mut(&mut self, column: usize) -> &mut Marginals {
        Arc::make_mut(
            self.columns[column].as_mut().expect("a conjunct covers only modelled columns"),
        )
    }

    pub fn modelled(&self) -> impl Iterator<Item = (usize, &Marginals)> {
        self.columns
            .iter()
            .enumerate()
            .filter_map(|(at, marginals)| Some((at, &**marginals.as_ref()?)))
    }

    #[inline(always)]
    fn weights_for(&self, conjunct: &BinnedConjunct) -> ComponentVec {
        conjunct
            .multipliers
            .iter()
            .fold(self.weights, |weights, &at| weights * self.multipliers[at])
    }

    pub fn selectivity(&self, conjunct: &BinnedConjunct) -> f64 {
        vectorised(
            #[inline(always)]
            || {
                let mut product = self.weights_for(conjunct);
                for (column, cover) in &conjunct.covers {
                    product = product * self.marginals(*column).covered(cover);
                }
                f64::from(conjunct.factor * product.total())
            },
        )
    }

    /// The conjunct's selectivity by component, and each of its columns' covered mass.
    pub fn parts(&self, conjunct: &BinnedConjunct) -> (ComponentVec, Vec<ComponentVec>) {
        vectorised(
            #[inline(always)]
            || {
                let (mut product, mut covered) = (
                    self.weights_for(conjunct) * conjunct.factor,
                    Vec::with_capacity(conjunct.covers.len()),
                );
                for (column, cover) in &conjunct.covers {
                    let mass = self.marginals(*column).covered(cover);
                    product = product * mass;
                    covered.push(mass);
                }
                (product, covered)
            },
        )
    }

    /// Raises the log of a predicate's selectivity by about `step`: Aboulnaga's refinement, over
    /// components, as one normalised gradient step on the logs of the masses.
    ///
    /// Component k gives a share rₖ of the estimate, and has a mass pₖⱼ under the query in column j. So
    /// it moves most where it matters, and in the columns where it is most selective:
    ///
    /// ```text
    /// gₖⱼ = rₖ · (1 − pₖⱼ)
    /// pₖⱼ ← pₖⱼ · exp(step · gₖⱼ / (Σ g² + STEADY)),  and then each column is normalised
    /// ```
    ///
    /// The weights stay: moved by one report at a time, a few soon take all.
    pub fn refine(&mut self, conjuncts: &[BinnedConjunct], step: f32) {
        /// Keeps the step finite where the query covers nearly everything. Empirical: ±3 %.
        const STEADY: f32 = 0.02;
        /// No mass changes by more than this power of e at once.
        const MOST: f32 = 2.0;
        let parts: Vec<_> = conjuncts
            .iter()
            .filter(|conjunct| conjunct.factor > 0.0)
            .map(|conjunct| (conjunct, self.parts(conjunct)))
            .collect();
        let total: f32 = parts.iter().map(|(_, (by_component, _))| by_component.total()).sum();
        if total < f32::MIN_POSITIVE {
            return;
        }
        let pull = |by_component: &ComponentVec, covered: &ComponentVec| {
            by_component.zip(*covered, |part, mass| part / total * (1.0 - mass))
        };
        let pulls = parts.iter().flat_map(|(_, (by_component, covered))| {
            covered.iter().map(|mass| pull(by_component, mass))
        });
        let rate = step / (pulls.map(|pull| (pull * pull).total()).sum::<f32>() + STEADY);
        for (conjunct, (by_component, covered)) in &parts {
            for ((column, cover), mass) in conjunct.covers.iter().zip(covered) {
                let factor =
                    pull(by_component, mass).map(|pull| (rate * pull).clamp(-MOST, MOST).exp());
                self.marginals_mut(*column).boost(cover, &factor);
            }
        }
    }

    pub fn normalise_weights(&mut self) {
        let total = self.weights.total();
        self.weights = self.weights.map(|weight| (weight / total).max(LEAST_WEIGHT));
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.columns[..])
            + size_of_val(&self.multipliers[..])
            + self.modelled().map(|(_, marginals)| marginals.bytes()).sum::<usize>()
    }
}
