//! Fits the layers to many reports at once, by gradient descent (Adam) on the logs of their masses.

use rand::seq::SliceRandom;

use super::joint::Example;
use crate::stats::{Lane, Layers};

const BATCH: usize = 64;

/// Adam's decay of its two moments, and its floor under the second. The floor is large so that a
/// mass that few reports touch moves little.
const DECAY: (f32, f32) = (0.9, 0.99);
const EPSILON: f32 = 0.1;

/// The error is the log of the ratio of two counts, each raised by this so that tiny ones matter less.
const CUSHION: f64 = 2.0;

/// How hard an error pulls: in proportion while it is tiny, and then only a little harder the
/// larger it is, for the sake of the worst estimates. The bound limits what a false report does.
fn pull(error: f64) -> f64 {
    const BEND: f64 = 0.1;
    const FAR: f64 = 3.0;
    (error / BEND).clamp(-1.0, 1.0) * (1.0 + error.abs().min(FAR) / 2.0)
}

/// After each pass, bands are smoothed by this multiple of the rate.
const SMOOTHING: f32 = 1.5;

/// The weights move at this share of the rate, since every estimate hangs on them.
const WEIGHT_RATE: f32 = 0.25;

/// The gradient of one lane of parameters, and Adam's moments of it.
#[derive(Clone, Copy)]
struct Slope {
    gradient: Lane,
    mean: Lane,
    square: Lane,
}

impl Slope {
    const ZERO: Self = Self { gradient: Lane::ZERO, mean: Lane::ZERO, square: Lane::ZERO };

    /// Takes in a gradient with respect to the logs, and gives the factor to move the values by.
    #[inline]
    fn step(&mut self, gradient: Lane, rate: f32) -> Lane {
        /// Keeps idle moments out of the range where float arithmetic is slow.
        const TRACE: f32 = 1e-12;
        self.gradient = Lane::ZERO;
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
    pub layers: Layers,
    rows: f64,
    /// For each column, whether neighbouring bands hold neighbouring values.
    ordered: Vec<bool>,
    weights: Slope,
    /// Empty for a column that no example has named, which then costs nothing.
    masses: Vec<Vec<Slope>>,
}

impl Descent {
    pub fn new(layers: Layers, rows: f64, ordered: Vec<bool>) -> Self {
        let masses = vec![Vec::new(); layers.columns.len()];
        Self { masses, layers, rows, ordered, weights: Slope::ZERO }
    }

    /// Goes over the examples in a random order: once, or more often if they are few.
    pub fn pass(&mut self, examples: &[Example], rate: f32) {
        const LEAST_EXAMPLES: usize = 2000;
        let mut order: Vec<_> =
            examples.iter().cycle().take(examples.len().max(LEAST_EXAMPLES)).collect();
        order.shuffle(&mut self.layers.rng);
        for batch in order.chunks(BATCH) {
            batch.iter().for_each(|example| self.accumulate(example));
            self.step(rate);
        }
        self.smooth(SMOOTHING * rate);
    }

    fn accumulate(&mut self, example: &Example) {
        let parts: Vec<_> = example.probes.iter().map(|probe| self.layers.parts(probe)).collect();
        let estimate = self.rows
            * f64::from(parts.iter().map(|(by_layer, _)| by_layer.total()).sum::<f32>().max(0.0));
        let error = ((estimate + CUSHION) / (example.rows + CUSHION)).ln();
        if example.at_least && error >= 0.0 {
            return;
        }
        let pull = pull(error) * self.rows / (estimate + CUSHION);
        for (probe, (by_layer, covered)) in example.probes.iter().zip(parts) {
            let by_layer = by_layer * pull as f32;
            self.weights.gradient = self.weights.gradient + by_layer;
            for ((column, cover), covered) in probe.covers.iter().zip(covered) {
                let by_mass =
                    by_layer.zip(covered, |part, mass| part / mass.max(f32::MIN_POSITIVE));
                self.masses[*column].resize(self.layers.bands(*column).axis.len(), Slope::ZERO);
                for (bands, share) in cover {
                    let by_mass = by_mass * *share;
                    self.masses[*column][bands.clone()]
                        .iter_mut()
                        .for_each(|slope| slope.gradient = slope.gradient + by_mass);
                }
            }
        }
    }

    /// Masses are kept adding up to one, so each gradient is taken relative to their mean.
    fn step(&mut self, rate: f32) {
        let weights = self.layers.weights;
        let relative = self.weights.gradient - weights * self.weights.gradient.total();
        self.layers.weights = weights * self.weights.step(relative, rate * WEIGHT_RATE);
        self.layers.normalise_weights();
        for (column, slopes) in
            self.masses.iter_mut().enumerate().filter(|(_, slopes)| !slopes.is_empty())
        {
            let bands = self.layers.bands_mut(column);
            let mean = bands
                .mass
                .iter()
                .zip(&*slopes)
                .fold(Lane::ZERO, |sum, (mass, slope)| sum + *mass * slope.gradient);
            for (mass, slope) in bands.mass.iter_mut().zip(slopes) {
                *mass = *mass * slope.step(*mass * (slope.gradient - mean), rate);
            }
            bands.normalise();
        }
    }

    /// Draws each band's spread over the layers toward those of its neighbours. Close values tend
    /// to lie in like rows, and few reports tell any one band from the next.
    fn smooth(&mut self, amount: f32) {
        let weights = self.layers.weights;
        for column in
            (0..self.masses.len()).filter(|&at| self.ordered[at] && self.masses[at].len() > 2)
        {
            let bands = self.layers.bands_mut(column);
            let marginal = bands.marginal(&weights);
            let lift: Vec<_> = bands
                .mass
                .iter()
                .zip(&marginal)
                .map(|(mass, share)| *mass * (1.0 / share))
                .collect();
            for band in 1..lift.len() {
                let around = (lift[(band - 1).max(1)] + lift[(band + 1).min(lift.len() - 1)]) * 0.5;
                bands.mass[band] = (lift[band] * (1.0 - amount) + around * amount) * marginal[band];
            }
            bands.normalise();
        }
    }
}
