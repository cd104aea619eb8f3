//! Track records: how well estimates did on reports that they had not yet learnt from.
//!
//! Each is built so that a few false reports cannot move it: by quantiles, by counting, or by
//! clipping what one report adds.

use serde::{Deserialize, Serialize};

/// The latest few hundred of some measure.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Window(imbl::Vector<f32>);

impl Window {
    /// Enough for a steady 95th percentile.
    const LENGTH: usize = 500;

    pub fn push(&mut self, value: f64) {
        if self.0.len() == Self::LENGTH {
            self.0.pop_front();
        }
        self.0.push_back(value as f32);
    }

    /// The median and the 95th percentile.
    pub fn summary(&self) -> Option<[f64; 2]> {
        Some([self.quantile(0.5)?, self.quantile(0.95)?])
    }

    /// The value that `share` of the others stay within, unless there are none.
    pub fn quantile(&self, share: f64) -> Option<f64> {
        let mut values: Vec<_> = self.0.iter().copied().collect();
        let rank = (share * values.len().checked_sub(1)? as f64).round() as usize;
        Some((*values.select_nth_unstable_by(rank, f32::total_cmp).1).into())
    }
}

/// A [`Window`] whose 90th percentile is kept at hand.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Ninetieth {
    window: Window,
    pushed: u64,
    value: Option<f64>,
}

impl Ninetieth {
    /// It is worked out afresh after this many values, the first time too.
    const EVERY: u64 = 25;

    pub fn push(&mut self, value: f64) {
        self.window.push(value);
        self.pushed += 1;
        if self.pushed.is_multiple_of(Self::EVERY) {
            self.value = self.window.quantile(0.9);
        }
    }

    pub fn get(&self) -> Option<f64> {
        self.value
    }
}

/// No one report counts for more than this difference in log q-error.
const CLIP: f64 = 2.0;

/// How much better a challenger did than an incumbent on one report.
pub fn gain(incumbent_q_error: f64, challenger_q_error: f64) -> f64 {
    (incumbent_q_error / challenger_q_error).ln().clamp(-CLIP, CLIP)
}

/// How far a challenger has done better than an incumbent, over about the last `REPORTS`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Lead<const REPORTS: u32 = 32>(f64);

impl<const REPORTS: u32> Lead<REPORTS> {
    /// What one report can add, at most.
    const STEP: f64 = (1.0_f64 / 64.0).min(CLIP / REPORTS as f64);

    pub fn score(&mut self, incumbent_q_error: f64, challenger_q_error: f64) {
        let step = gain(incumbent_q_error, challenger_q_error) / f64::from(REPORTS);
        self.0 += step.clamp(-Self::STEP, Self::STEP) - self.0 / f64::from(REPORTS);
    }

    pub fn is_ahead(self) -> bool {
        self.0 > 0.0
    }

    /// Whether the challenger is ahead, or `None` if one report could account for the difference.
    pub fn is_clearly_ahead(self) -> Option<bool> {
        (self.0.abs() > Self::STEP).then_some(self.is_ahead())
    }
}

/// How far to trust the sample against the model.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Trust {
    /// Each strength's recent gain over whichever was in use.
    gains: [f64; Trust::STRENGTHS.len()],
    chosen: usize,
}

impl Trust {
    /// How many sampled rows the model's estimate may count as. The last leaves the sample out.
    pub const STRENGTHS: [f64; 5] = [1.0, 3.0, 10.0, 100.0, f64::INFINITY];

    /// The strengths differ little on most queries, so it takes hundreds to tell them apart.
    const RATE: f64 = 1.0 / 400.0;

    /// Another strength takes over once it leads by this much: what two clear wins in a row add.
    const MARGIN: f64 = 2.0 * CLIP * Self::RATE;

    pub fn strength(&self) -> f64 {
        Self::STRENGTHS[self.chosen]
    }

    /// Takes in a report, given the q-error that each strength would have had on it.
    pub fn score(&mut self, q_errors: &[f64; Trust::STRENGTHS.len()]) {
        for (lead, &q_error) in self.gains.iter_mut().zip(q_errors) {
            *lead += Self::RATE * (gain(q_errors[self.chosen], q_error) - *lead);
        }
        for (at, lead) in self.gains.iter().enumerate() {
            if *lead > self.gains[self.chosen] + Self::MARGIN {
                self.chosen = at;
            }
        }
    }
}

/// Whether reports contradict some source of counts too often for them all to be false.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Alarm {
    /// The recent share of contradictions, among the reports that could show one, and among all.
    of_telling: f64,
    of_all: f64,
    raised: bool,
}

impl Alarm {
    /// About this many of the latest reports count.
    pub const MEMORY: usize = 64;

    /// Both shares must pass these. They are well above what one false report in twenty gives.
    const RAISED_AT: (f64, f64) = (0.4, 0.12);

    /// Takes in a report, which agrees, contradicts, or cannot tell. Returns whether that raised
    /// the alarm.
    pub fn score(&mut self, contradicts: Option<bool>) -> bool {
        let follow =
            |share: &mut f64, now: bool| *share += (f64::from(now) - *share) / Self::MEMORY as f64;
        contradicts.inspect(|&now| follow(&mut self.of_telling, now));
        follow(&mut self.of_all, contradicts == Some(true));
        let was = self.raised;
        self.raised = match was {
            false => self.of_telling > Self::RAISED_AT.0 && self.of_all > Self::RAISED_AT.1,
            true => self.of_telling > Self::RAISED_AT.0 / 4.0,
        };
        self.raised && !was
    }

    pub fn is_raised(self) -> bool {
        self.raised
    }
}

/// Which of the latest reports were far from their estimates: a bit each, the latest lowest.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Surprises(u8);

impl Surprises {
    pub fn push(&mut self, surprising: bool) {
        self.0 = self.0 << 1 | u8::from(surprising);
    }

    /// Whether three of the last eight were. One false report in twenty does that once in 170.
    pub fn is_a_run(self) -> bool {
        self.0.count_ones() >= 3
    }
}

/// How often queries on a column have lately contradicted the sample's proportions.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Shift(f32);

impl Shift {
    /// About this many of the latest reports count.
    const MEMORY: f32 = 32.0;

    /// A column that has not moved shares in the contradictions of those that it is asked with.
    const CLEAR_AT: f32 = 0.55;

    pub fn score(&mut self, contradicts: bool) {
        self.0 += (f32::from(contradicts) - self.0) / Self::MEMORY;
    }

    pub fn is_clear(self) -> bool {
        self.0 > Self::CLEAR_AT
    }
}

/// The shapes of query that have lately added most to the error.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Shapes(Vec<ShapeError>);

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ShapeError {
    pub shape: smol_str::SmolStr,
    pub reports: u64,
    /// The reports and the sum of their log q-errors, each fading with age.
    weight: f64,
    error: f64,
}

impl ShapeError {
    /// The geometric mean of its recent q-errors.
    pub fn q_error(&self) -> f64 {
        (self.error / self.weight.max(f64::MIN_POSITIVE)).exp()
    }
}

impl Shapes {
    const MOST: usize = 64;
    const LONGEST: usize = 240;
    const FADE: f64 = 1.0 - 1.0 / Window::LENGTH as f64;

    pub fn score(&mut self, shape: &str, q_error: f64) {
        let shape = &shape[..shape.floor_char_boundary(Self::LONGEST)];
        for known in &mut self.0 {
            (known.weight, known.error) = (known.weight * Self::FADE, known.error * Self::FADE);
        }
        let at = self.0.iter().position(|known| known.shape == shape).unwrap_or_else(|| {
            if self.0.len() == Self::MOST {
                self.0.sort_by(|a, b| b.error.total_cmp(&a.error));
                self.0.pop();
            }
            self.0.push(ShapeError { shape: shape.into(), reports: 0, weight: 0.0, error: 0.0 });
            self.0.len() - 1
        });
        let known = &mut self.0[at];
        (known.reports, known.weight, known.error) =
            (known.reports + 1, known.weight + 1.0, known.error + q_error.ln());
    }

    /// Those that add most, the worst first. A shape that is all but exact is left out.
    pub fn worst(&self, count: usize) -> Vec<&ShapeError> {
        let mut shapes: Vec<_> = self.0.iter().filter(|shape| shape.q_error() > 1.05).collect();
        shapes.sort_by(|a, b| b.error.total_cmp(&a.error));
        shapes.truncate(count);
        shapes
    }

    pub fn bytes(&self) -> usize {
        self.0.iter().map(|known| size_of_val(known) + known.shape.len()).sum()
    }
}
