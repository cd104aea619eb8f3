//! Fits the mixture to many reports at once, by gradient descent on the logs of its masses and weights.
//!
//! The optimiser is Adam (Kingma and Ba, 2015). Each report adds a robust loss of its error, whose
//! slope is [`pull`]:
//!
//! ```text
//! error = ln((estimate + CUSHION) / (actual + CUSHION))
//! ```

use rand::RngExt;
use rand::seq::SliceRandom;

use crate::learn::models::Example;
use crate::stats::{ComponentVec, Mixture};

/// One report in this many is held back from a fit, to judge it by: near the 15 % of a usual validation set.
pub const HELD_BACK: usize = 7;

/// The passes over the other reports, and then over all. Empirical: ±5 %.
const PASSES: (usize, usize) = (28, 6);

/// Adam's rate at the first pass. It falls evenly to none at the last. Empirical: ±4 %.
const RATE: f32 = 0.14;
/// With fewer reports than this the rate starts lower, since those are soon overfitted.
/// Empirical: ±3 %.
const FULL_RATE_REPORTS: f32 = 8000.0;

/// So few reports are fitted with dropout throughout (Srivastava et al., 2014): each is put to a random half of
/// the components, so that none comes to hang on one of them. With more, a smaller share of them is.
/// Without it, the mean log error on the census is up to 6 % higher.
const FEW_REPORTS: f32 = 1000.0;

/// The reports of one step. Empirical: ±3 %.
const BATCH: usize = 64;

/// Adam's decay of its two moments: the paper's 0.9, and a shorter memory than its 0.999, since a
/// refit takes only a few thousand steps.
const DECAY: (f32, f32) = (0.9, 0.99);
/// Adam's floor under its second moment, which is large so that a mass that few reports touch moves
/// little. Empirical: ±4 %.
const EPSILON: f32 = 0.1;

/// The error is the log of the ratio of two counts, each raised by this so that tiny ones matter
/// less. Empirical: ±2 %.
const CUSHION: f64 = 2.0;

/// How hard an error pulls: in proportion while it is tiny, and then only a little harder the
/// larger it is, for the sake of the worst estimates. The bound limits what a false report does.
///
/// ```text
/// pull = clamp(error / BEND, −1, 1) · (1 + min(|error|, FAR) / 2)
/// ```
fn pull(error: f64) -> f64 {
    /// The error up to which the pull is in proportion. Empirical: ±3 %.
    const BEND: f64 = 0.1;
    /// The error past which it pulls no harder. Empirical: ±2 %.
    const FAR: f64 = 3.0;
    (error / BEND).clamp(-1.0, 1.0) * (1.0 + error.abs().min(FAR) / 2.0)
}

/// After each pass, bins are smoothed by this multiple of the rate. Empirical: ±2 %.
const SMOOTHING: f32 = 1.5;

/// The weights move at this share of the rate, since every estimate hangs on them. Empirical: ±3 %.
const WEIGHT_RATE: f32 = 0.25;

/// The gradient of one vector of parameters, and Adam's moments of it.
#[derive(Clone, Copy)]
struct Slope {
    gradient: ComponentVec,
    mean: ComponentVec,
    square: ComponentVec,
}

impl Slope {
    const ZERO: Self =
        Self { gradient: ComponentVec::ZERO, mean: ComponentVec::ZERO, square: ComponentVec::ZERO };

    /// Takes in a gradient with respect to the logs, and gives the factor to move the values by.
    #[inline]
    fn step(&mut self, gradient: ComponentVec, rate: f32) -> ComponentVec {
        /// Keeps idle moments out of the range where float arithmetic is slow.
        const TRACE: f32 = 1e-12;
        self.gradient = ComponentVec::ZERO;
        self.mean =
            self.mean.zip(gradient, |mean, g| DECAY.0 * mean + (1.0 - DECAY.0) * (g + TRACE));
        self.square = self
            .square
            .zip(gradient, |square, g| DECAY.1 * square + (1.0 - DECAY.1) * (g * g + TRACE));
        self.mean.zip(self.square, |mean, square| {
            // Close to `exp(-rate * mean / scale)`, since the step is small.
            let (scale, half) = (square.sqrt() + EPSILON, rate / 2.0 * mean);
            (scale - half) / (scale + half)
        })
    }
}

pub struct Descent {
    pub mixture: Mixture,
    rows: f64,
    /// For each column, whether neighbouring bins hold neighbouring values.
    ordered: Vec<bool>,
    top_rate: f32,
    /// A factor on the steps, and not on the smoothing.
    speed: f32,
    /// The share of the examples that get dropout.
    dropout: f32,
    weights: Slope,
    multipliers: Vec<Slope>,
    /// Empty for a column that no example has named, which then costs nothing.
    masses: Vec<Vec<Slope>>,
}

impl Descent {
    /// For a table of so many `rows`, and so many `reports`.
    pub fn new(mixture: Mixture, rows: f64, ordered: Vec<bool>, reports: usize) -> Self {
        Self {
            top_rate: RATE * (reports as f32 / FULL_RATE_REPORTS).sqrt().min(1.0),
            speed: 1.0,
            dropout: FEW_REPORTS / reports as f32,
            weights: Slope::ZERO,
            multipliers: vec![Slope::ZERO; mixture.multipliers.len()],
            masses: vec![Vec::new(); mixture.columns.len()],
            mixture,
            rows,
            ordered,
        }
    }

    /// For rows that lie in a few tight clusters, as those of a join do around its busiest keys. The masses then have
    /// far to go from their start, and single components must be free to stand for the clusters. The mean log error
    /// of the forum's joins is a sixth lower for it.
    #[must_use]
    pub fn sharp(self) -> Self {
        Self { speed: 4.0, dropout: 0.0, ..self }
    }

    /// The first passes, over the examples that are not held back.
    pub fn train(&mut self, examples: &[Example]) {
        (0..PASSES.0).for_each(|pass| self.pass(examples, pass));
    }

    /// The last passes, over all.
    pub fn finish(&mut self, examples: &[Example]) {
        (PASSES.0..PASSES.0 + PASSES.1).for_each(|pass| self.pass(examples, pass));
    }

    /// Goes over the examples in a random order: once, or more often if they are few.
    fn pass(&mut self, examples: &[Example], pass: usize) {
        /// The reports that a pass goes over, at least. Empirical: ±5 %.
        const LEAST_EXAMPLES: usize = 1000;
        let rate = self.top_rate * (1.0 - pass as f32 / (PASSES.0 + PASSES.1) as f32);
        let mut order: Vec<_> =
            examples.iter().cycle().take(examples.len().max(LEAST_EXAMPLES)).collect();
        order.shuffle(&mut self.mixture.rng);
        for batch in order.chunks(BATCH) {
            batch.iter().for_each(|example| self.accumulate(example));
            self.step(self.speed * rate);
        }
        self.smooth(SMOOTHING * rate);
    }

    fn accumulate(&mut self, example: &Example) {
        let mut parts: Vec<_> =
            example.conjuncts.iter().map(|conjunct| self.mixture.parts(conjunct)).collect();
        if self.mixture.rng.random::<f32>() < self.dropout {
            let kept = self.random_half();
            parts.iter_mut().for_each(|(by_component, _)| *by_component = *by_component * kept);
        }
        let estimate = self.rows
            * f64::from(
                parts.iter().map(|(by_component, _)| by_component.total()).sum::<f32>().max(0.0),
            );
        let error = ((estimate + CUSHION) / (example.rows + CUSHION)).ln();
        if example.at_least && error >= 0.0 {
            return;
        }
        let pull = pull(error) * self.rows / (estimate + CUSHION);
        for (conjunct, (by_component, covered)) in example.conjuncts.iter().zip(parts) {
            let by_component = by_component * pull as f32;
            self.weights.gradient = self.weights.gradient + by_component;
            for &at in &conjunct.multipliers {
                self.multipliers[at].gradient = self.multipliers[at].gradient + by_component;
            }
            for ((column, cover), covered) in conjunct.covers.iter().zip(covered) {
                let by_mass =
                    by_component.zip(covered, |part, mass| part / mass.max(f32::MIN_POSITIVE));
                self.masses[*column]
                    .resize(self.mixture.marginals(*column).axis.len(), Slope::ZERO);
                for (bins, share) in cover {
                    let by_mass = by_mass * *share;
                    self.masses[*column][bins.clone()]
                        .iter_mut()
                        .for_each(|slope| slope.gradient = slope.gradient + by_mass);
                }
            }
        }
    }

    /// Factors that leave out each component with even odds, and give the others all of the weight.
    fn random_half(&mut self) -> ComponentVec {
        let bits: u64 = self.mixture.rng.random();
        let kept = ComponentVec(std::array::from_fn(|at| (bits >> at & 1) as f32));
        kept * (1.0 / (kept * self.mixture.weights).total().max(f32::EPSILON))
    }

    /// Masses are kept adding up to one, so each gradient is taken relative to their mean.
    fn step(&mut self, rate: f32) {
        let weights = self.mixture.weights;
        let relative = self.weights.gradient - weights * self.weights.gradient.total();
        self.mixture.weights = weights * self.weights.step(relative, rate * WEIGHT_RATE);
        self.mixture.normalise_weights();
        for (multiplier, slope) in self.mixture.multipliers.iter_mut().zip(&mut self.multipliers) {
            *multiplier = *multiplier * slope.step(slope.gradient, rate);
        }
        for (column, slopes) in
            self.masses.iter_mut().enumerate().filter(|(_, slopes)| !slopes.is_empty())
        {
            let marginals = self.mixture.marginals_mut(column);
            let mean = marginals
                .mass
                .iter()
                .zip(&*slopes)
                .fold(ComponentVec::ZERO, |sum, (mass, slope)| sum + *mass * slope.gradient);
            for (mass, slope) in marginals.mass.iter_mut().zip(slopes) {
                *mass = *mass * slope.step(*mass * (slope.gradient - mean), rate);
            }
            marginals.normalise();
        }
    }

    /// Draws each bin's spread over the components toward those of its neighbours. Close values are
    /// assumed to lie in like rows, and few reports tell any one bin from the next. With ℓ a bin's mass
    /// over its marginal:
    ///
    /// ```text
    /// ℓ(b) ← (1 − amount) · ℓ(b) + amount · (ℓ(b − 1) + ℓ(b + 1)) / 2
    /// ```
    fn smooth(&mut self, amount: f32) {
        let weights = self.mixture.weights;
        for column in
            (0..self.masses.len()).filter(|&at| self.ordered[at] && self.masses[at].len() > 2)
        {
            let marginals = self.mixture.marginals_mut(column);
            let marginal = marginals.marginal(&weights);
            let lift: Vec<_> = marginals
                .mass
                .iter()
                .zip(&marginal)
                .map(|(mass, share)| *mass * (1.0 / share))
                .collect();
            for bin in 1..lift.len() {
                let around = (lift[(bin - 1).max(1)] + lift[(bin + 1).min(lift.len() - 1)]) * 0.5;
                marginals.mass[bin] =
                    (lift[bin] * (1.0 - amount) + around * amount) * marginal[bin];
            }
            marginals.normalise();
        }
    }
}
