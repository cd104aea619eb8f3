//! Tests predicates on the backing sample.

use std::hash::BuildHasher;

use super::conjunct;
use super::model::Model;
use crate::query::{Expr, Predicate, Term, type_of};
use crate::stats::{Mask, Sample, Selection};
use crate::types::{Schema, Value};

pub struct SampleScanner<'a> {
    pub sample: &'a Sample,
    pub schema: &'a Schema,
}

impl SampleScanner<'_> {
    /// How many sampled rows are expected to pass. A term that cannot be evaluated keeps the model's share of them.
    pub fn hits(&self, predicate: &Predicate, model: &Model) -> f64 {
        let rows = self.sample.len() as f64;
        let share = conjunct::selectivity(predicate, &mut |conjunct| {
            let mut mask = Mask::all(self.sample.len());
            conjunct.sets.iter().for_each(|(column, set)| {
                self.sample.column(*column).select(set).keep_in(&mut mask)
            });
            let (known, unknown): (Vec<&Term>, Vec<_>) =
                conjunct.terms.iter().partition(|term| term.evaluable);
            known.iter().for_each(|term| self.keep_term(term, &mut mask));
            mask.count() as f64 / rows
                * unknown.iter().map(|term| model.of_term(term)).product::<f64>()
        });
        share.get() * rows
    }

    pub fn count(&self, predicate: &Predicate) -> f64 {
        self.mask(predicate).count() as f64
    }

    /// The rows that pass. A term that cannot be evaluated passes them all.
    pub fn mask(&self, predicate: &Predicate) -> Mask {
        let mut mask = Mask::all(self.sample.len());
        self.keep(predicate, &mut mask);
        mask
    }

    /// How many rows are in all of the selections, and pass all of the `others`, which are evaluable.
    pub fn count_within(&self, selections: &[Selection], others: &[Predicate]) -> f64 {
        /// Up to this many rows are quicker to test one by one than the bitmaps are to read.
        const FEW: usize = 256;
        let narrowest = selections.iter().min_by_key(|selection| selection.len());
        if let Some(narrowest) =
            narrowest.filter(|rows| rows.len() as usize <= FEW && others.is_empty())
        {
            let (mut rows, mut left) = ([0; FEW], 0);
            narrowest.rows().for_each(|row| (rows[left], left) = (row, left + 1));
            let rest = selections.iter().filter(|other| !std::ptr::eq(*other, narrowest));
            return rest.fold(left, |left, other| other.filter(&mut rows[..left])) as f64;
        }
        let mut mask = Mask::all(self.sample.len());
        selections.iter().for_each(|selection| selection.keep_in(&mut mask));
        others.iter().for_each(|other| self.keep(other, &mut mask));
        mask.count() as f64
    }

    fn keep(&self, predicate: &Predicate, mask: &mut Mask) {
        match predicate {
            Predicate::Within(column, set) => self.sample.column(*column).select(set).keep_in(mask),
            Predicate::Opaque(term) if term.evaluable => self.keep_term(term, mask),
            Predicate::Opaque(_) => {}
            // Sets sort first, so the costly terms see only the rows that are left.
            Predicate::All(parts) => parts.iter().for_each(|part| self.keep(part, mask)),
            Predicate::Any(parts) => {
                let mut failing = mask.clone();
                for part in parts {
                    let mut passing = failing.clone();
                    self.keep(part, &mut passing);
                    failing.remove_all(&passing);
                }
                mask.remove_all(&failing);
            }
        }
    }

    fn keep_term(&self, term: &Term, mask: &mut Mask) {
        let passes = |row: usize| term.passes(&|column| self.value(row, column));
        let [only] = term.columns()[..] else { return mask.retain(passes) };
        let (column, passes) = (self.sample.column(only), term.on_values(self.schema.kind(only)));
        // Values are read far faster in their own order than in that of the rows.
        let mut by_code = vec![false; column.code_count()];
        mask.for_each(|row| by_code[column.codes()[row] as usize] = true);
        for (is_kept, code) in by_code.iter_mut().zip(0..).filter(|(is_wanted, _)| **is_wanted) {
            *is_kept = passes(column.value(code));
        }
        mask.keep_only(&Mask::of(column.codes(), |&code| by_code[code as usize]));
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
        self.sample.value(row, column, self.schema)
    }
}
