//! Tests predicates on the backing sample.

use std::cell::{Cell, RefCell};

use foldhash::HashMap;

use super::conjunct;
use super::model::Model;
use crate::query::{Predicate, Program, Term};
use crate::stats::{Mask, Sample, Selection};
use crate::types::{Schema, Value};

/// A memo starts afresh past this many terms, which take up to 4 MiB.
const MOST_TERMS: usize = 64;

pub struct SampleScanner<'a> {
    pub sample: &'a Sample,
    pub schema: &'a Schema,
    memo: Option<&'a TermMemo>,
    /// Whether a term has had no value on some row, whose outcome was then guessed.
    pub has_guessed: Cell<bool>,
}

/// What one call has found out about terms, which are in many of its filters and are slow to evaluate.
#[derive(Default)]
pub struct TermMemo(RefCell<HashMap<(usize, Term), Tested>>);

/// The rows of one sample that a term has not been tried on, and those that have not failed it.
struct Tested {
    untried: Mask,
    passing: Mask,
    has_guessed: bool,
}

impl<'a> SampleScanner<'a> {
    pub fn new(sample: &'a Sample, schema: &'a Schema) -> Self {
        Self { sample, schema, memo: None, has_guessed: false.into() }
    }

    #[must_use]
    pub fn sharing(self, memo: Option<&'a TermMemo>) -> Self {
        Self { memo, ..self }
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

    /// How many rows are in all of the selections, and pass all of the `others`, which are evaluable. With
    /// the share of the sample that was looked at for them.
    pub fn count_within(&self, selections: &[Selection], others: &[Predicate]) -> (f64, f64) {
        /// Up to this many rows are quicker to test one by one than the bitmaps are to read.
        const FEW: usize = 256;
        let narrowest = selections.iter().min_by_key(|selection| selection.len());
        if let Some(narrowest) =
            narrowest.filter(|rows| rows.len() as usize <= FEW && others.is_empty())
        {
            let (mut rows, mut left) = ([0; FEW], 0);
            narrowest.rows().for_each(|row| (rows[left], left) = (row, left + 1));
            let rest = selections.iter().filter(|other| !std::ptr::eq(*other, narrowest));
            return (rest.fold(left, |left, other| other.filter(&mut rows[..left])) as f64, 1.0);
        }
        let mut mask = Mask::all(self.sample.len());
        selections.iter().for_each(|selection| selection.keep_in(&mut mask));
        if let Some(enough) =
            others.iter().flat_map(Predicate::terms).filter_map(|term| self.enough_hits(term)).min()
        {
            return self.count_enough(&mask, others, enough);
        }
        others.iter().for_each(|other| self.keep(other, &mut mask));
        (mask.count() as f64, 1.0)
    }

    /// The hits after which a term with many values to try need not be tried further. They leave a standard
    /// error of 6 % if it is costly, and else of 4 %. A cheap one is worth counting exactly, where that can be.
    fn enough_hits(&self, term: &Term) -> Option<usize> {
        const MANY: usize = 4096;
        let values =
            term.columns().into_iter().map(|column| self.sample.column(column).code_count());
        (values.fold(1, usize::saturating_mul).min(self.sample.len()) > MANY).then_some(())?;
        match Program::of_term(term, &self.schema.columns).is_costly() {
            true => Some(256),
            false => (!self.sample.is_whole()).then_some(625),
        }
    }

    /// Tests a random 32nd of some rows, and doubles that until there are `enough` hits. A rare match so has
    /// every row tested: a bound on the rows would be quicker, but could not tell one in 2,000 from one in 30,000.
    fn count_enough(&self, rows: &Mask, conditions: &[Predicate], enough: usize) -> (f64, f64) {
        let (mut hits, mut tested) = (0, 0);
        let mut left = rows.clone();
        for halvings in (0..=5).rev() {
            // If the hits so far show that all will be needed, all are quicker to test at once.
            let is_futile = tested > 0 && hits * rows.count() < 2 * enough * tested;
            let mut part = left.thinned(if is_futile { 0 } else { halvings });
            left.remove_all(&part);
            tested += part.count();
            conditions.iter().for_each(|condition| self.keep(condition, &mut part));
            hits += part.count();
            if hits >= enough || is_futile {
                return (hits as f64, tested as f64 / rows.count().max(1) as f64);
            }
        }
        (hits as f64, 1.0)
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
        let Some(TermMemo(memo)) = self.memo else {
            let has_guessed = self.evaluate(term, mask);
            return self.has_guessed.update(|before| before || has_guessed);
        };
        let (mut memo, all) = (memo.borrow_mut(), || Mask::all(self.sample.len()));
        if memo.len() > MOST_TERMS {
            memo.clear();
        }
        let tested = memo
            .entry((std::ptr::from_ref(self.sample).addr(), term.clone()))
            .or_insert_with(|| Tested { untried: all(), passing: all(), has_guessed: false });
        let mut failing = mask.clone();
        failing.keep_only(&tested.untried);
        if failing.count() > 0 {
            let mut passing = failing.clone();
            tested.has_guessed |= self.evaluate(term, &mut passing);
            failing.remove_all(&passing);
            tested.untried.remove_all(mask);
            tested.passing.remove_all(&failing);
        }
        self.has_guessed.update(|before| before || tested.has_guessed);
        mask.keep_only(&tested.passing);
    }

    #[inline(always)]
    pub fn value(&self, row: usize, column: usize) -> Value {
        self.sample.value(row, column, self.schema)
    }
}
