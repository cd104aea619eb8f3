//! Corrects an estimate by how far those of like queries have been off.

use smallvec::SmallVec;
use xxhash_rust::xxh3::xxh3_64;

use super::evidence::Evidence;
use super::range::log_error_bounds;
use crate::estimate::answer::{Answer, Basis};
use crate::query::Predicate;
use crate::stats::Miss;
use crate::types::combine_digests;

/// Estimates from none, one or two hits each err in their own way, and those from more alike.
/// Empirical: ±2 %.
const MANY_HITS: f64 = 3.0;

/// A shape's error is learnt apart for estimates that differ by this power of e. Empirical: ±5 %.
const COARSE: f64 = 3.0;

/// The power of e by which an estimate is smaller than its table for each further feature. Half of it is no better.
const STEP: f64 = 2.0;

/// What [`crate::stats::BiasModel`] knows an estimate by, and the unit in which it measures errors.
pub struct Features {
    pub digests: SmallVec<[u64; 24]>,
    /// The estimate's own uncertainty, so that a sure one is corrected little.
    pub unit: f64,
}

impl Features {
    /// What a true count teaches. The error of an estimate is `ln(truth / estimate) / unit`.
    pub fn miss(self, estimate: f64, truth: f64) -> Miss {
        let [error, floor] =
            [truth, 0.0].map(|rows| (rows.max(1.0) / estimate.max(1.0)).ln() / self.unit);
        Miss { features: self.digests, unit: self.unit, error, floor }
    }

    /// `estimate · e^(unit · expected_error)`.
    pub fn corrected(&self, estimate: f64, expected_error: f64) -> f64 {
        let rows = estimate.max(1.0) * (self.unit * expected_error).exp();
        // Below one row an error has no size, so the finer figure stands.
        if rows > 1.0 { rows } else { estimate.min(1.0) }
    }
}

/// `None` for an estimate that is not to be corrected. One column's histogram keeps its
/// promises, and an opaque term has a rate of its own to learn.
pub fn bias_features(evidence: &Evidence, plain: Answer) -> Option<Features> {
    let modelled = matches!(plain.basis, Basis::Sample | Basis::SelfTuning);
    if !modelled || evidence.predicate.only_column().is_some() || !evidence.predicate.is_evaluable()
    {
        return None;
    }
    let log_rows = evidence.model().rows.max(0.01).ln();
    let magnitude = |step: f64| (log_rows / step).floor() as i8;
    let hits = evidence.hits().filter(|_| plain.basis == Basis::Sample).map(|hits| hits.passing);
    let regime = hits.map(|hits| hits.min(MANY_HITS) as u8);
    let size = magnitude(COARSE);
    let mut leaves = SmallVec::<[_; 16]>::new();
    evidence.table.lineage.numbered(evidence.predicate).each_leaf(&mut |leaf| {
        if let Predicate::Within(number, set) = leaf {
            leaves.push(xxh3_64(evidence.table.form_of(*number, set).as_bytes()) ^ *number as u64);
        }
    });
    leaves.dedup();
    let shape = leaves.iter().fold(0, |shape, &leaf| combine_digests(shape, leaf));
    let of = |kind: u8, size: i8, conditions: u64| {
        combine_digests(
            u32::from_le_bytes([kind, regime.unwrap_or(u8::MAX), size.cast_unsigned(), 0]).into(),
            conditions,
        )
    };
    // The estimate's size, its shape, the two together, and then each of its conditions.
    let mut digests =
        SmallVec::from_slice(&[of(0, magnitude(1.0), 0), of(1, 0, shape), of(2, size, shape)]);
    digests.extend(leaves.iter().map(|&leaf| of(3, size, leaf)));
    // One more for each step by which it is small, which lets neighbouring sizes learn from each other.
    let steps = (evidence.table.rows().max(1.0).ln() - log_rows) / STEP;
    digests.extend(0..steps as u64);
    Some(Features { digests, unit: log_error_bounds(evidence, plain).1 })
}

pub fn correct_bias(evidence: &Evidence, plain: Answer) -> Answer {
    let bias = &evidence.table.learnt.bias;
    let Some(features) = bias.helps().then(|| bias_features(evidence, plain)).flatten() else {
        return plain;
    };
    Answer {
        rows: features
            .corrected(plain.rows, bias.expected(&features.digests))
            .min(evidence.table.rows()),
        ..plain
    }
}
