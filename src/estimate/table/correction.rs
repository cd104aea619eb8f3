//! Corrects an estimate by how far those of like queries have been off.

use smallvec::SmallVec;
use xxhash_rust::xxh3::xxh3_64;

use super::{Answer, Basis, Evidence};
use crate::query::Predicate;

/// Estimates from none, one or two hits each err in their own way, and those from more alike.
const MANY_HITS: f64 = 3.0;

/// A shape's error is learnt apart for estimates that differ by this power of e.
const COARSE: f64 = 3.0;

/// What [`crate::stats::Bias`] knows an estimate by, and the unit in which it measures errors.
pub struct Traits {
    pub digests: SmallVec<[u64; 16]>,
    /// The estimate's own uncertainty, so that a sure one is corrected little.
    pub unit: f64,
}

impl Traits {
    /// The error of an estimate, in this unit.
    pub fn error(&self, estimate: f64, truth: f64) -> f64 {
        (truth.max(1.0) / estimate.max(1.0)).ln() / self.unit
    }

    pub fn corrected(&self, estimate: f64, expected_error: f64) -> f64 {
        let rows = estimate.max(1.0) * (self.unit * expected_error).exp();
        // Below one row an error has no size, so the finer figure stands.
        if rows > 1.0 { rows } else { estimate.min(1.0) }
    }
}

impl Evidence<'_> {
    /// `None` for an estimate that is not to be corrected. One column's histogram keeps its
    /// promises, and an opaque term has a rate of its own to learn.
    pub fn traits(&self, plain: Answer) -> Option<Traits> {
        let modelled = matches!(plain.basis, Basis::Sample | Basis::SelfTuning);
        if !modelled || self.predicate.only_column().is_some() || !self.predicate.is_evaluable() {
            return None;
        }
        let log_rows = self.model().rows.max(0.01).ln();
        let magnitude = |step: f64| (log_rows / step).floor() as i8;
        let hits = self.hits().filter(|_| plain.basis == Basis::Sample).map(|hits| hits.passing);
        let regime = hits.map(|hits| hits.min(MANY_HITS) as u8);
        let size = magnitude(COARSE);
        let mut leaves = SmallVec::<[_; 16]>::new();
        self.predicate.each_leaf(&mut |leaf| {
            if let Predicate::Within(column, set) = leaf {
                leaves.push(
                    xxh3_64(set.form(self.table.schema.kind(*column)).as_bytes()) ^ *column as u64,
                );
            }
        });
        leaves.dedup();
        let shape = leaves.iter().fold(0, |shape, &leaf| mix(shape, leaf));
        let of = |kind: u8, size: i8, conditions: u64| {
            mix(
                u32::from_le_bytes([kind, regime.unwrap_or(u8::MAX), size.cast_unsigned(), 0])
                    .into(),
                conditions,
            )
        };
        // The estimate's size, its shape, the two together, and then each of its conditions.
        let mut digests =
            SmallVec::from_slice(&[of(0, magnitude(1.0), 0), of(1, 0, shape), of(2, size, shape)]);
        digests.extend(leaves.iter().map(|&leaf| of(3, size, leaf)));
        Some(Traits { digests, unit: self.nominal_reach(plain).1 })
    }

    pub fn corrected(&self, plain: Answer) -> Answer {
        let bias = &self.table.learnt.bias;
        let Some(traits) = bias.helps().then(|| self.traits(plain)).flatten() else { return plain };
        Answer {
            rows: traits
                .corrected(plain.rows, bias.expected(&traits.digests))
                .min(self.table.rows()),
            ..plain
        }
    }
}

fn mix(a: u64, b: u64) -> u64 {
    xxh3_64(&(u128::from(a) << 64 | u128::from(b)).to_le_bytes())
}
