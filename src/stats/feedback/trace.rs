//! What a dashboard draws of a table's feedback. No estimate depends on it.

use super::moving::SlidingWindow;

#[derive(Debug, Clone, Default, PartialEq)]
pub struct ErrorTrace {
    /// The estimate and the true count of the latest exact reports.
    pub pairs: imbl::Vector<[f32; 2]>,
    /// The running median and 95th percentile, after each `step` of exact reports since the start.
    pub points: imbl::Vector<[f32; 2]>,
    pub step: u64,
    pub reports: u64,
}

impl ErrorTrace {
    const PAIRS: usize = 200;
    const POINTS: usize = 128;

    pub fn push(&mut self, estimate: f64, truth: f64, errors: &SlidingWindow) {
        if self.pairs.len() == Self::PAIRS {
            self.pairs.pop_front();
        }
        self.pairs.push_back([estimate as f32, truth as f32]);
        (self.reports, self.step) = (self.reports + 1, self.step.max(1));
        if self.reports.is_multiple_of(self.step) {
            self.points.extend(errors.summary().map(|summary| summary.map(|error| error as f32)));
        }
        if self.points.len() == Self::POINTS {
            self.points = self.points.iter().skip(1).step_by(2).copied().collect();
            self.step *= 2;
        }
    }

    /// Each point, with the number of reports before it.
    pub fn trend(&self) -> impl Iterator<Item = (f64, [f32; 2])> {
        (1..).map(|steps| (steps * self.step) as f64).zip(self.points.iter().copied())
    }
}
