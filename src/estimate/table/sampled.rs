//! Tests predicates on the backing sample.

use std::hash::BuildHasher;

use super::{Model, conjunct};
use crate::query::{Expr, Predicate, Schema, Term, Value, ValueSet, type_of};
use crate::stats::Sample;

/// For each sampled row, 1 if it passes and else 0. Bytes, since comparisons into them vectorise.
pub type Mask = Vec<u8>;

pub struct Scanner<'a> {
    pub sample: &'a Sample,
    pub schema: &'a Schema,
}

impl Scanner<'_> {
    /// How many sampled rows pass. A term that cannot be evaluated keeps the model's share of them.
    pub fn hits(&self, predicate: &Predicate, model: &Model) -> f64 {
        if predicate.is_evaluable() {
            return self.count(predicate);
        }
        let rows = self.sample.len() as f64;
        let share = conjunct::selectivity(predicate, &mut |conjunct| {
            let mut mask = vec![1; self.sample.len()];
            conjunct.sets.iter().for_each(|(column, set)| self.keep_set(*column, set, &mut mask));
            let (known, unknown): (Vec<&Term>, Vec<_>) =
                conjunct.terms.iter().partition(|term| term.evaluable);
            known.iter().for_each(|term| self.keep_term(term, &mut mask));
            count(&mask) / rows * unknown.iter().map(|term| model.of_term(term)).product::<f64>()
        });
        share.get() * rows
    }

    pub fn count(&self, predicate: &Predicate) -> f64 {
        count(&self.mask(predicate))
    }

    /// The rows that pass. A term that cannot be evaluated passes them all.
    pub fn mask(&self, predicate: &Predicate) -> Mask {
        let mut mask = vec![1; self.sample.len()];
        self.keep(predicate, &mut mask);
        mask
    }

    fn keep(&self, predicate: &Predicate, mask: &mut [u8]) {
        match predicate {
            Predicate::Within(column, set) => self.keep_set(*column, set, mask),
            Predicate::Opaque(term) if term.evaluable => self.keep_term(term, mask),
            Predicate::Opaque(_) => {}
            // Sets sort first, so the costly terms see only the rows that are left.
            Predicate::All(parts) => parts.iter().for_each(|part| self.keep(part, mask)),
            Predicate::Any(parts) => {
                let (candidates, mut passed) = (mask.to_vec(), mask.to_vec());
                mask.fill(0);
                for part in parts {
                    passed.copy_from_slice(&candidates);
                    self.keep(part, &mut passed);
                    mask.iter_mut().zip(&passed).for_each(|(any, passed)| *any |= passed);
                }
            }
        }
    }

    fn keep_set(&self, column: usize, set: &ValueSet, mask: &mut [u8]) {
        let column = self.sample.column(column);
        let rows = mask.iter_mut().zip(column.codes());
        if let ([only], false) = (set.intervals(), set.has_null()) {
            let codes = column.codes_in(only);
            let (first, count) = (codes.start, codes.end - codes.start);
            rows.for_each(|(passes, code)| *passes &= u8::from(code.wrapping_sub(first) < count));
        } else {
            let mut admitted = vec![0; column.code_count()];
            admitted[0] = set.has_null().into();
            for codes in set.intervals().iter().map(|interval| column.codes_in(interval)) {
                admitted[codes.start as usize..codes.end as usize].fill(1);
            }
            rows.for_each(|(passes, &code)| *passes &= admitted[code as usize]);
        }
    }

    fn keep_term(&self, term: &Term, mask: &mut [u8]) {
        let passes = |row: usize| term.passes(&|column| self.value(row, column));
        let left = mask.iter_mut().enumerate().filter(|(_, kept)| **kept == 1);
        if let [only] = term.columns()[..] {
            let column = self.sample.column(only);
            let mut by_code = vec![None; column.code_count()];
            left.for_each(|(row, kept)| {
                *kept = (*by_code[column.codes()[row] as usize].get_or_insert_with(|| passes(row)))
                    .into();
            });
        } else {
            left.for_each(|(row, kept)| *kept = passes(row).into());
        }
    }

    /// A hash of the values of `keys` in each of the `rows`, unless one cannot be evaluated.
    pub fn fingerprints(&self, rows: &[usize], keys: &[Expr<usize>]) -> Option<Vec<u64>> {
        let hasher = foldhash::quality::FixedState::default();
        let mut hashes = vec![0; rows.len()];
        for key in keys {
            type_of(key.clone(), &self.schema.columns).ok()??;
            for (hash, &row) in hashes.iter_mut().zip(rows) {
                *hash = match key {
                    Expr::Column(column) => {
                        hasher.hash_one((*hash, self.sample.column(*column).codes()[row]))
                    }
                    _ => hasher.hash_one((*hash, key.eval(&|column| self.value(row, column)).ok())),
                };
            }
        }
        Some(hashes)
    }

    pub fn value(&self, row: usize, column: usize) -> Value {
        let coded = self.sample.column(column);
        coded
            .value(coded.codes()[row])
            .map_or(Value::Null, |key| key.value(self.schema.kind(column)))
    }
}

fn count(mask: &[u8]) -> f64 {
    // A chunk's sum fits in a byte, which keeps the inner loop narrow.
    mask.chunks(128)
        .map(|chunk| u32::from(chunk.iter().fold(0, |sum: u8, &bit| sum.wrapping_add(bit))))
        .sum::<u32>()
        .into()
}
