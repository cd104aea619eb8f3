//! Weighs all that a table's statistics say about one predicate.

use std::cell::OnceCell;

use smallvec::SmallVec;

use super::memory::{Remembered, recall};
use super::sampled::Scanner;
use super::{Answer, Basis, Method, Model};
use crate::query::{Error, ErrorKind, Predicate, Result, Selectivity, Term, ValueSet};
use crate::stats::{Sample, Table};

/// Chance explains up to this many standard deviations.
const CHANCE: f64 = 3.0;

/// What each source says, worked out when it is first wanted.
pub struct Evidence<'a> {
    pub table: &'a Table,
    pub predicate: &'a Predicate,
    /// A term whose selectivity is taken as given.
    assumed: Option<(&'a Term, f64)>,
    model: OnceCell<Answer>,
    hits: OnceCell<Option<Hits>>,
    /// The model's rows and the hits of the part that has not shifted. Each strength needs them.
    steady: OnceCell<(f64, Option<Hits>)>,
}

/// How many of the sampled rows pass.
#[derive(Debug, Clone, Copy)]
pub struct Hits {
    pub passing: f64,
    pub sampled: f64,
    /// The rows that the sample was drawn from.
    pub population: f64,
    /// How many times its due share the sample holds of rows like these.
    pub excess: f64,
}

impl Hits {
    /// Counts the hits, and estimates the unsampled rows with the model's `prior` worth `strength`
    /// hits. With many hits the sample decides, and with none the model does.
    pub fn blend(self, prior: f64, rows: f64, strength: f64) -> f64 {
        let Self { passing, sampled, .. } = self;
        if rows <= 0.0 {
            return prior;
        }
        // Hits show that rows exist, whatever the model thinks: one, or what chance cannot explain.
        let shown = passing.min(1.0).max(passing - CHANCE * passing.sqrt());
        let share = (prior / rows).max(shown / sampled);
        let rest = (passing + strength) / (sampled * self.excess + strength / share);
        rows * (passing + (self.population - sampled) * rest) / self.population
    }

    /// Whether a true count of `rows` is beyond what chance allows, or `None` if both it and the
    /// hits are too few to tell.
    pub fn contradict(self, rows: f64) -> Option<bool> {
        /// The share of a count by which it may differ, on top of chance.
        const SLACK: f64 = 0.03;
        /// Fewer hits than this, found or due, could be nearly anything.
        const TELLING: f64 = 12.0;
        let fraction = self.sampled / self.population;
        let larger = self.passing.max(rows * fraction);
        let allowed = CHANCE * (larger * (1.0 - fraction)).sqrt() + SLACK * larger;
        (larger >= TELLING).then(|| (self.passing - rows * fraction).abs() > allowed)
    }
}

impl<'a> Evidence<'a> {
    pub fn new(table: &'a Table, predicate: &'a Predicate) -> Self {
        let (model, hits, steady) = Default::default();
        Self { table, predicate, assumed: None, model, hits, steady }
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

    fn sample(&self) -> Option<&Sample> {
        self.table.scan.as_ref().map(|scan| &*scan.sample).filter(|sample| sample.len() > 0)
    }

    pub fn hits(&self) -> Option<Hits> {
        *self.hits.get_or_init(|| {
            let sample = self.sample()?;
            let scanner = Scanner { sample, schema: &self.table.schema };
            let (sampled, population) = (sample.len() as f64, sample.population());
            // Sets sort first among the parts of a conjunction.
            let (parts, mut selections, mut excess) =
                (self.predicate.conjuncts(), SmallVec::<[_; 16]>::new(), 1.0);
            while let Some(Predicate::Within(column, set)) = parts.get(selections.len()) {
                let selection = sample.column(*column).select(set);
                excess *= self.excess(*column, set, selection.len().into(), sampled / population);
                selections.push(selection);
            }
            let passing = match self.predicate.is_evaluable() {
                true => scanner.count_within(&selections, &parts[selections.len()..]),
                false => scanner.hits(self.predicate, &self.pricer()),
            };
            Some(Hits { passing, sampled, population, excess })
        })
    }

    /// The histogram knows how many rows a condition keeps, and so how far chance has favoured those
    /// rows in the sample (post-stratification). It must be surer of the count than the sample is.
    fn excess(&self, column: usize, set: &ValueSet, held: f64, fraction: f64) -> f64 {
        let Some(loaded) = self.table.loaded_histogram(column) else { return 1.0 };
        let due = fraction * loaded.rows_in(set);
        if CHANCE * fraction * loaded.doubt(set) < due.sqrt() {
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
        let complete =
            sample.len() as f64 == sample.population() && !self.table.prefers_tuned(column);
        bucketed
            && self.predicate.is_evaluable()
            && (complete || !self.predicate.terms().is_empty())
    }

    /// The answer of the model and the sample, with the sample trusted as far as `strength` says.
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
    fn steady_part(&self) -> Option<Predicate> {
        let is_steady = |part: &&Predicate| {
            !part.columns().into_iter().any(|column| self.table.has_shifted(column))
        };
        let parts = self.predicate.conjuncts();
        let shifted = !self.table.matches_load() && !parts.iter().all(|part| is_steady(&part));
        shifted.then(|| Predicate::all(parts.iter().filter(is_steady).cloned()))
    }

    /// Which of the table's records of trust applies.
    pub fn trust_index(&self) -> usize {
        self.steady_part().is_some().into()
    }

    pub fn strength(&self) -> f64 {
        self.table.learnt.trust[self.trust_index()].strength()
    }

    /// The best answer that does not draw on memory of this query.
    pub fn computed(&self) -> Answer {
        self.corrected(self.blended(self.strength()))
    }

    pub fn best(&self) -> Answer {
        let size = self.table.size.claimed();
        if *self.predicate == Predicate::TRUE {
            return Answer { rows: size, basis: Basis::Observed };
        }
        let observed = |rows: f64| Answer { rows: rows.min(size), basis: Basis::Observed };
        match self.remembered() {
            None => self.computed(),
            Some(Remembered { rows, at_least: false, freshness: 1.0 }) => observed(rows),
            Some(Remembered { rows, at_least, freshness }) => {
                let computed = self.computed();
                let mixed =
                    (freshness * rows.ln_1p() + (1.0 - freshness) * computed.rows.ln_1p()).exp_m1();
                let rows = if freshness == 1.0 { rows } else { mixed };
                if at_least && rows <= computed.rows { computed } else { observed(rows) }
            }
        }
    }

    pub fn by_method(&self, method: Method) -> Result<Answer> {
        let lacking = |what| {
            let name = &self.table.schema.name;
            Error::new(
                ErrorKind::Conflict,
                format!("{name} was declared blind, so it has no {what}; load it first"),
            )
        };
        match method {
            Method::Auto => Ok(self.best()),
            Method::Histogram if self.table.scan.is_none() => Err(lacking("loaded histograms")),
            Method::Sample if self.table.scan.is_none() => Err(lacking("sample")),
            Method::Group if self.table.learnt.groups.is_empty() => Err(Error::new(
                ErrorKind::Conflict,
                format!(
                    "{} has no group of columns; name one when it is loaded or declared",
                    self.table.schema.name
                ),
            )),
            Method::Sample => {
                let share =
                    self.hits().map_or(f64::from(*self.predicate == Predicate::TRUE), |h| {
                        h.passing / h.sampled
                    });
                Ok(Answer { rows: share * self.table.rows(), basis: Basis::Sample })
            }
            _ => Ok(Model::new(self.table, method).answer(self.predicate)),
        }
    }
}
