//! Sampled rows of two tables that join. They show whether filters on the two go together.

use super::index::{JoinKey, KeyIndex};

/// Enough to tell a dependence of a tenth between two filters that each keep half.
const MOST_PAIRS: usize = 2048;

#[derive(Debug)]
pub struct Pairs {
    pub rows: Vec<[u32; 2]>,
    /// Pairs of one key are alike, so all are worth this many times fewer: Σ m² / Σ m, where a key has m.
    pub design_effect: f64,
}

impl Pairs {
    /// Takes them at even steps through all pairs of sampled rows that join.
    pub fn new(keys: [&JoinKey; 2], [left, right]: [&KeyIndex; 2]) -> Self {
        let groups = || {
            let shared = right.sampled.shared_with(&left.sampled.digests);
            shared.map(|(ours, theirs)| (left.rows_of(ours), right.rows_of(theirs)))
        };
        let all: usize = groups().map(|(ours, theirs)| ours.len() * theirs.len()).sum();
        // A sample that serves both sides has far more than its share of rows paired with themselves.
        let skips_own = keys[0].identity() == keys[1].identity()
            && !keys[0].sample().is_whole()
            && !left.is_unique();
        let (mut rows, mut next, mut squares) = (Vec::new(), 0, 0);
        for (ours, theirs) in groups() {
            let (before, pairs) = (rows.len(), ours.len() * theirs.len());
            while next < pairs {
                let pair = [ours[next / theirs.len()], theirs[next % theirs.len()]];
                rows.extend(Some(pair).filter(|pair| !skips_own || pair[0] != pair[1]));
                next += all.div_ceil(MOST_PAIRS);
            }
            next -= pairs;
            squares += (rows.len() - before).pow(2);
        }
        Self { design_effect: squares.max(1) as f64 / rows.len().max(1) as f64, rows }
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.rows[..])
    }
}
