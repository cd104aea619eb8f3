//! Tells a table that has changed from a few false reports.
//!
//! False reports are taken to be rare, one in twenty at worst, and to come singly. A change makes
//! many reports contradict the statistics at once.

use super::moving::MovingAverage;

/// Whether reports contradict some source of counts too often for them all to be false.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct DriftDetector {
    /// The recent share of contradictions among the reports that could have shown one.
    pub of_testable: MovingAverage<{ DriftDetector::SPAN }>,
    /// Their share among all reports.
    pub of_all: MovingAverage<{ DriftDetector::SPAN }>,
    pub fired: bool,
}

impl DriftDetector {
    /// If every report contradicts, it fires after 33: 1 − (63/64)³³ > 0.4.
    pub const SPAN: u32 = 64;

    /// It fires once both shares pass these. False reports alone give 0.05 ± 0.02.
    const FIRES_AT: (f64, f64) = (0.4, 0.12);

    /// It resets only well below where it fires, so that it does not flap.
    const RESETS_AT: f64 = 0.1;

    /// Takes in a report, which contradicts, agrees, or cannot tell. Returns whether it fired now.
    pub fn score(&mut self, contradicts: Option<bool>) -> bool {
        contradicts.inspect(|&now| self.of_testable.push(now));
        self.of_all.push(contradicts == Some(true));
        let had_fired = self.fired;
        self.fired = match had_fired {
            false => self.of_testable.0 > Self::FIRES_AT.0 && self.of_all.0 > Self::FIRES_AT.1,
            true => self.of_testable.0 > Self::RESETS_AT,
        };
        self.fired && !had_fired
    }

    pub fn has_fired(self) -> bool {
        self.fired
    }
}

/// The share of recent queries on a column that contradicted the sample's proportions.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct ColumnDrift(pub MovingAverage<32>);

impl ColumnDrift {
    /// Over half, since a column that has not moved shares in the contradictions of those that it
    /// is asked with.
    const SHIFTED_AT: f64 = 0.55;

    pub fn score(&mut self, contradicts: bool) {
        self.0.push(contradicts);
    }

    pub fn has_shifted(self) -> bool {
        self.0.0 > Self::SHIFTED_AT
    }
}

/// Which of the last eight reports were far from their estimates: a bit each, the latest lowest.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct RecentOutliers(pub u8);

impl RecentOutliers {
    /// From whether each report was, the latest first.
    pub fn of(latest: impl Iterator<Item = bool>) -> Self {
        Self((0..u8::BITS).zip(latest).map(|(age, was)| u8::from(was) << age).sum())
    }

    pub fn push(&mut self, is_outlier: bool) {
        self.0 = self.0 << 1 | u8::from(is_outlier);
    }

    /// Whether three were. By chance, P(Binomial(8, 1/20) ≥ 3) is 1 in 170.
    pub fn is_a_run(self) -> bool {
        self.0.count_ones() >= 3
    }
}
