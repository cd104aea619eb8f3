//! Weighs all that a table's statistics say about one predicate.

use std::cell::OnceCell;

use smallvec::SmallVec;

use super::hits::{CHANCE, Hits};
use super::memory::{Remembered, recall};
use super::model::Model;
use super::sampled::{SampleScanner, TermMemo};
use crate::estimate::answer::{Answer, Basis, Method};
use crate::query::{Predicate, Term};
use crate::stats::{Akin, Sample, Table};
use crate::types::{Selectivity, ValueSet};

/// What each source says, worked out when it is first wanted.
pub struct Evidence<'a> {
    pub table: &'a Table,
    pub predicate: &'a Predicate,
    /// A term whose selectivity is taken as given.
    assumed: Option<(&'a Term, f64)>,
    memo: Option<&'a TermMemo>,
    model: OnceCell<Answer>,
    hits: OnceCell<Option<Hits>>,
    /// The model's rows and the hits of the part that has not shifted. Each strength needs them.
    steady: OnceCell<(f64, Option<Hits>)>,
    akin: OnceCell<Vec<Akin>>,
}

impl<'a> Evidence<'a> {
    pub fn new(table: &'a Table, predicate: &'a Predicate) -> Self {
        let (model, hits, steady, akin) = Default::default();
        Self { table, predicate, assumed: None, memo: None, model, hits, steady, akin }
    }

    #[must_use]
    pub fn sharing(self, memo: &'a TermMemo) -> Self {
        Self { memo: Some(memo), ..self }
    }

    pub fn assuming(
        table: &'a Table,
        predicate: &'a Predicate,
        term: &'a Term,
        share: f64,
    ) -> Self {
        Self { assumed: Some((term, share)), ..Self::new(table, predicate) }
    }

    fn pricer(&self) -> Model<'a> {
        Model::new(self.table, Method::Auto).assuming(self.assumed)
    }

    pub fn model(&self) -> Answer {
        *self.model.get_or_init(|| self.pricer().answer(self.predicate))
    }

    /// The latest reports on like queries.
    pub fn akin(&self) -> &[Akin] {
        self.akin.get_or_init(|| self.table.log.akin_to(self.predicate))
    }

    fn sample(&self) -> Option<&Sample> {
        self.table.loaded.as_ref().map(|loaded| &*loaded.sample).filter(|sample| sample.len() > 0)
    }

    pub fn hits(&self) -> Option<Hits> {
        *self.hits.get_or_init(|| {
            let sample = self.sample()?;
            let scanner = SampleScanner::new(sample, &self.table.schema).sharing(self.memo);
            let (sampled, population) = (sample.len() as f64, sample.population());
            // Sets sort first among the parts of a conjunction.
            let (parts, mut selections, mut excess) =
                (self.predicate.conjuncts(), SmallVec::<[_; 16]>::new(), 1.0);
            while let Some(Predicate::Within(column, set)) = parts.get(selections.len()) {
                let selection = sample.column(*column).select(set);
                excess *= self.excess(*column, set, selection.len().into(), sampled / population);
                selections.push(selection);
            }
            let (passing, share) = match self.predicate.is_evaluable() {
                true => scanner.count_within(&selections, &parts[selections.len()..]),
                false => (scanner.hits(self.predicate, &self.pricer()), 1.0),
            };
            Some(Hits {
                passing,
                sampled: share * sampled,
                population,
                excess,
                are_guessed: scanner.has_guessed.get(),
            })
        })
    }

    /// How far chance has favoured a condition's rows in the sample, which the histogram can tell
    /// (post-stratification). It must be surer of the count than the sample is.
    ///
    /// ```text
    /// e = (held + 1) / (due + 1),  with due = sampling fraction · the histogram's rows
    /// ```
    fn excess(&self, column: usize, set: &ValueSet, held: f64, fraction: f64) -> f64 {
        let Some(loaded) = self.table.loaded_histogram(column) else { return 1.0 };
        let due = fraction * loaded.rows_in(set);
        if CHANCE * fraction * loaded.error_bound(set) < due.sqrt() {
            (held + 1.0) / (due + 1.0)
        } else {
            1.0
        }
    }

    pub fn remembered(&self) -> Option<Remembered> {
        recall(self.table, self.predicate)
    }

    /// Whether the sample can add to the model. On one column it cannot: the histogram saw every
    /// row, and the sample only some. But a term is tested only on the histogram's common values.
    pub fn wants_sample(&self) -> bool {
        let Some(sample) = self.sample() else { return false };
        let Some(column) = self.predicate.only_column() else {
            return self.model().basis != Basis::Observed;
        };
        let bucketed =
            self.table.loaded_histogram(column).is_some_and(|loaded| !loaded.buckets.is_empty());
        let complete = sample.is_whole() && !self.table.prefers_tuned(column);
        (bucketed || self.model().basis == Basis::RuleOfThumb)
            && self.predicate.is_evaluable()
            && (complete || !self.predicate.terms().is_empty())
    }

    /// The answer of the model and the sample, with the model worth `strength` hits.
    ///
    /// If some columns have shifted, the sample knows only the other, steady part of the predicate.
    /// It is assumed to correct the whole by the same factor as that part:
    ///
    /// ```text
    /// rows = blend(steady) · model(whole) / model(steady)
    /// ```
    pub fn blended(&self, strength: f64) -> Answer {
        let model = self.model();
        if strength.is_infinite() || !self.wants_sample() {
            return model;
        }
        let basis = if self.predicate.is_evaluable() {
            Basis::Sample
        } else {
            model.basis.min(Basis::Sample)
        };
        let blend = |prior: f64, hits: Option<Hits>| {
            hits.map_or(prior, |hits| hits.blend(prior, self.table.rows(), strength))
        };
        let Some(steady) = self.steady_part() else {
            return Answer { rows: blend(model.rows, self.hits()), basis };
        };
        if steady.only_column().is_some() || steady == Predicate::TRUE {
            return model;
        }
        // The sample corrects the model on the columns that it still knows.
        let &(prior, hits) = self.steady.get_or_init(|| {
            let part = Evidence { assumed: self.assumed, ..Evidence::new(self.table, &steady) };
            (part.model().rows, part.hits())
        });
        Answer { rows: blend(prior, hits) * Selectivity::of(model.rows, prior).get(), basis }
    }

    /// The predicate without its conditions on columns that have shifted, if it has any such.
    pub fn steady_part(&self) -> Option<Predicate> {
        let is_steady = |part: &&Predicate| {
            !part.columns().into_iter().any(|column| self.table.has_shifted(column))
        };
        let parts = self.predicate.conjuncts();
        let shifted = !self.table.matches_load() && !parts.iter().all(|part| is_steady(&part));
        shifted.then(|| Predicate::all(parts.iter().filter(is_steady).cloned()))
    }

    pub fn strength(&self) -> f64 {
        self.table.learnt.prior_strength.get()
    }
}
