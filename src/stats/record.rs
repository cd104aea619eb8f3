//! Track records: how well estimates did on reports that they had not yet learnt from.

use serde::{Deserialize, Serialize};

/// The q-errors of the latest reports.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct RunningError(imbl::Vector<f32>);

impl RunningError {
    /// Enough for a steady 95th percentile.
    const WINDOW: usize = 500;

    pub fn push(&mut self, q_error: f64) {
        if self.0.len() == Self::WINDOW {
            self.0.pop_front();
        }
        self.0.push_back(q_error as f32);
    }

    /// The q-error that `share` of the reports stayed within, unless there are none.
    pub fn quantile(&self, share: f64) -> Option<f64> {
        let mut errors: Vec<_> = self.0.iter().copied().collect();
        let rank = (share * errors.len().checked_sub(1)? as f64).round() as usize;
        Some((*errors.select_nth_unstable_by(rank, f32::total_cmp).1).into())
    }
}

/// How far a challenger has lately done better than an incumbent.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Lead(f64);

impl Lead {
    /// The weight of the latest report, so that about the last thirty count.
    const RATE: f64 = 1.0 / 32.0;

    /// No one report counts for more than this difference in log q-error, so that a few false ones
    /// cannot decide.
    const CLIP: f64 = 0.5;

    pub fn score(&mut self, incumbent_q_error: f64, challenger_q_error: f64) {
        let gain = (incumbent_q_error / challenger_q_error).ln().clamp(-Self::CLIP, Self::CLIP);
        self.0 += Self::RATE * (gain - self.0);
    }

    pub fn is_ahead(self) -> bool {
        self.0 > 1e-6
    }
}
