//! Summaries of the latest values of a series.

/// An exponentially weighted moving average over about the last `SPAN` values. It starts at zero.
///
/// ```text
/// m ← m + (x − m) / SPAN
/// ```
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct MovingAverage<const SPAN: u32>(pub f64);

impl<const SPAN: u32> MovingAverage<SPAN> {
    pub fn push(&mut self, value: impl Into<f64>) {
        self.0 += (value.into() - self.0) / f64::from(SPAN);
    }
}

/// The latest few hundred of some measure.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct SlidingWindow(pub imbl::Vector<f32>);

impl SlidingWindow {
    /// Enough for a steady 95th percentile, which then has 25 values above it.
    pub const LENGTH: usize = 500;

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

/// A [`SlidingWindow`] whose 90th percentile is kept at hand.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct RollingQuantile {
    pub window: SlidingWindow,
    pub pushed: u64,
    pub value: Option<f64>,
}

impl RollingQuantile {
    /// It is worked out afresh after this many values, the first time too: the fewest of which a
    /// tenth is more than two.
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
