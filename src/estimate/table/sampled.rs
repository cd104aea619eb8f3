//! Tests predicates on the backing sample.

use std::cell::RefCell;
use std::hash::BuildHasher;

use foldhash::HashMap;

use super::conjunct;
use super::model::Model;
use crate::query::{Expr, Predicate, Term, type_of};
use crate::stats::{Mask, Sample, Selection};
use crate::types::{Schema, Value};

/// A memo starts afresh past this many terms, which take up to 4 MiB.
const MOST_TERMS: usize = 64;

pub struct SampleScanner<'a> {
    pub sample: &'a Sample,
    pub schema: &'a Schema,
    pub memo: Option<&'a TermMemo>,
}

/// What one call has found out about terms, which are in many of its filters and are slow to evaluate.
#[derive(Default)]
pub struct TermMemo(RefCell<HashMap<(usize, Term), Tested>>);

/// The rows of one sample that a term has not been tried on, and those that have not failed it.
struct Tested {
    untried: Mask,
    passing: Mask,
}

impl<'a> SampleScanner<'a> {
    pub fn new(sample: &'a Sample, schema: &'a Schema) -> Self {
        Self { sample, schema, memo: None }
    }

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
        let Some(TermMemo(memo)) = self.memo else { return self.evaluate(term, mask) };
        let (mut memo, all) = (memo.borrow_mut(), || Mask::all(self.sample.len()));
        if memo.len() > MOST_TERMS {
            memo.clear();
        }
        let tested = memo
            .entry((std::ptr::from_ref(self.sample).addr(), term.clone()))
            .or_insert_with(|| Tested { untried: all(), passing: all() });
        let mut failing = mask.clone();
        failing.keep_only(&tested.untried);
        if failing.count() > 0 {
            let mut passing = failing.clone();
            self.evaluate(term, &mut passing);
            failing.remove_all(&passing);
            tested.untried.remove_all(mask);
            tested.passing.remove_all(&failing);
        }
        mask.keep_only(&tested.passing);
    }

    fn evaluate(&self, term: &Term, mask: &mut Mask) {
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
