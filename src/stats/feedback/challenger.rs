//! Track records: which of two ways of estimating has done better, on reports that neither had
//! learnt yet (prequential scoring; Dawid, 1984).

use super::moving::MovingAverage;

/// No report counts for more than a factor of e² ≈ 7, so that a few false ones cannot decide.
const CLIP: f64 = 2.0;

/// How much better a challenger did than an incumbent on one report.
///
/// ```text
/// gain = clamp(ln(q_incumbent / q_challenger), −CLIP, CLIP)
/// ```
pub fn gain(incumbent_q_error: f64, challenger_q_error: f64) -> f64 {
    (incumbent_q_error / challenger_q_error).ln().clamp(-CLIP, CLIP)
}

/// A challenger's mean [`gain`] over about the last `REPORTS`.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct ChallengerScore<const REPORTS: u32 = 32>(pub MovingAverage<REPORTS>);

impl<const REPORTS: u32> ChallengerScore<REPORTS> {
    /// A short record clips each gain further, so that no report moves it by over 1/64.
    const MOST_GAIN: f64 = (REPORTS as f64 / 64.0).min(CLIP);

    pub fn score(&mut self, incumbent_q_error: f64, challenger_q_error: f64) {
        let gain = gain(incumbent_q_error, challenger_q_error);
        self.0.push(gain.clamp(-Self::MOST_GAIN, Self::MOST_GAIN));
    }

    pub fn is_ahead(self) -> bool {
        self.0.0 > 0.0
    }

    /// Whether the challenger is ahead, or `None` if one report could account for the difference.
    pub fn is_clearly_ahead(self) -> Option<bool> {
        (self.0.0.abs() > Self::MOST_GAIN / f64::from(REPORTS)).then_some(self.is_ahead())
    }
}

/// The strengths differ little on most queries, so it takes hundreds of reports to tell them apart.
const STRENGTH_SPAN: u32 = 400;

/// How many hits in the sample the model's estimate is worth, chosen by track record.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct PriorStrength {
    /// Each candidate's mean [`gain`] over whichever was in use.
    pub gains: [MovingAverage<STRENGTH_SPAN>; PriorStrength::CANDIDATES.len()],
    /// An index into [`Self::CANDIDATES`].
    pub chosen: usize,
}

impl PriorStrength {
    /// A coarse logarithmic grid. The last leaves the sample out.
    pub const CANDIDATES: [f64; 5] = [1.0, 3.0, 10.0, 100.0, f64::INFINITY];

    /// Another candidate takes over once it leads by this much: what two clear wins in a row add.
    const MARGIN: f64 = 2.0 * CLIP / STRENGTH_SPAN as f64;

    pub fn get(&self) -> f64 {
        Self::CANDIDATES[self.chosen]
    }

    /// Takes in a report, given the q-error that each candidate would have had on it.
    pub fn score(&mut self, q_errors: &[f64; PriorStrength::CANDIDATES.len()]) {
        for (mean, &q_error) in self.gains.iter_mut().zip(q_errors) {
            mean.push(gain(q_errors[self.chosen], q_error));
        }
        for (at, mean) in self.gains.iter().enumerate() {
            if mean.0 > self.gains[self.chosen].0 + Self::MARGIN {
                self.chosen = at;
            }
        }
    }
}
