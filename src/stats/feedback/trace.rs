//! What a dashboard draws of a table's feedback. No estimate depends on it.

use super::moving::SlidingWindow;

#[derive(Debug, Clone, Default, PartialEq)]
pub struct ErrorTrace {
    /// The estimate and the true count of the latest exact reports, and the id of each one's shape.
    pub pairs: imbl::Vector<([f32; 2], u32)>,
    /// The running median and 95th percentile after each `step` of exact reports, and the time then in seconds
    /// since 1970, or 0 if that is not known.
    pub points: imbl::Vector<([f32; 2], f64)>,
    pub step: u64,
    pub reports: u64,
}

impl ErrorTrace {
    const PAIRS: usize = 200;
    const POINTS: usize = 128;

    pub fn push(&mut self, pair: [f64; 2], shape: u32, errors: &SlidingWindow, time: f64) {
        if self.pairs.len() == Self::PAIRS {
            self.pairs.pop_front();
        }
        self.pairs.push_back((pair.map(|rows| rows as f32), shape));
        (self.reports, self.step) = (self.reports + 1, self.step.max(1));
        if self.reports.is_multiple_of(self.step) {
            self.points
                .extend(errors.summary().map(|summary| (summary.map(|error| error as f32), time)));
        }
        if self.points.len() == Self::POINTS {
            self.points = self.points.iter().skip(1).step_by(2).copied().collect();
            self.step *= 2;
        }
    }
}
