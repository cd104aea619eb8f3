//! Counts of splits, merges and refits, for the metrics.

/// Counts of what learning and maintenance have done.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Work {
    pub splits: u64,
    pub merges: u64,
    pub rebuilds: u64,
    pub refits_published: u64,
    pub refits_rejected: u64,
}

impl std::ops::AddAssign for Work {
    fn add_assign(&mut self, other: Self) {
        self.splits += other.splits;
        self.merges += other.merges;
        self.rebuilds += other.rebuilds;
        self.refits_published += other.refits_published;
        self.refits_rejected += other.refits_rejected;
    }
}

impl std::iter::Sum for Work {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        let mut sum = Self::default();
        parts.for_each(|part| sum += part);
        sum
    }
}
