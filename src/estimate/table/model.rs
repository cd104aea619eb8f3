//! Prices predicates from summaries: profiles, histograms and the mixture.

use std::cell::Cell;

use itertools::Itertools;

use super::conjunct::{self, Conjunct};
use super::rules;
use crate::estimate::answer::{Answer, Basis, Method};
use crate::query::{Predicate, Program, Term};
use crate::stats::{BinnedConjunct, Group, Mixture, Overlap, Table};
use crate::types::{Key, Selectivity, Value, ValueSet};

/// A table's summaries, as far as one method uses them.
pub struct Model<'a> {
    table: &'a Table,
    method: Method,
    mixture: Option<&'a Mixture>,
    /// The groups that may answer in place of the mixture.
    groups: GroupChoice<'a>,
    /// A term whose selectivity is taken as given.
    assumed: Option<(&'a Term, f64)>,
    /// The weakest basis of anything that has been priced.
    basis: Cell<Basis>,
}

#[derive(Clone, Copy)]
enum GroupChoice<'a> {
    /// Any whose track record is better, and that holds every column of the predicate.
    Ahead,
    /// The one that holds most of them.
    Widest,
    Only(Option<&'a Group>),
}

impl<'a> Model<'a> {
    pub fn new(table: &'a Table, method: Method) -> Self {
        let mixture = table
            .learnt
            .mixture
            .as_ref()
            .filter(|_| matches!(method, Method::Auto | Method::SelfTuning));
        let groups = match method {
            Method::Auto => GroupChoice::Ahead,
            Method::Group => GroupChoice::Widest,
            _ => GroupChoice::Only(None),
        };
        Self { table, method, mixture, groups, assumed: None, basis: Cell::new(Basis::Observed) }
    }

    /// A model with another mixture than the table's own.
    pub fn with_mixture(table: &'a Table, mixture: &'a Mixture) -> Self {
        Self { mixture: Some(mixture), ..Self::new(table, Method::Auto) }
    }

    #[must_use]
    pub fn assuming(self, assumed: Option<(&'a Term, f64)>) -> Self {
        Self { assumed, ..self }
    }

    /// The same model with just this group, or with none.
    #[must_use]
    pub fn by_group(self, group: Option<&'a Group>) -> Self {
        Self { groups: GroupChoice::Only(group), ..self }
    }

    /// The group that answers for a predicate, if any does.
    pub fn group(&self, predicate: &Predicate) -> Option<&'a Group> {
        if self.table.learnt.groups.is_empty() {
            return None;
        }
        let (mut groups, asked) =
            (self.table.learnt.groups.iter().map(|group| &**group), predicate.columns());
        let held =
            |group: &Group| asked.iter().filter(|column| group.columns.contains(column)).count();
        let chosen = match self.groups {
            GroupChoice::Ahead => {
                groups.find(|group| group.is_ahead() && held(group) == asked.len())
            }
            GroupChoice::Widest => groups.rev().max_by_key(|group| held(group)),
            GroupChoice::Only(group) => group,
        };
        chosen.filter(|group| held(group) > 1)
    }

    /// A conjunct's sets on a group's columns, in terms of its bins.
    pub fn covers(&self, group: &Group, conjunct: &Conjunct) -> Vec<Overlap> {
        let covers = conjunct.sets.iter().filter_map(|(column, set)| {
            let axis = &group.axes[group.columns.binary_search(column).ok()?];
            Some((*column, axis.overlap(set, self.table.fine_histogram(*column)?)))
        });
        covers.collect()
    }

    pub fn answer(&self, predicate: &Predicate) -> Answer {
        let share = self.selectivity(predicate);
        Answer { rows: share.get() * self.table.rows(), basis: self.basis.get() }
    }

    pub fn selectivity(&self, predicate: &Predicate) -> Selectivity {
        // One column's own histogram is finer than its bins. The conjuncts of a wider predicate
        // all go by the mixture, so that their signed sum is consistent.
        let mixture = self.mixture.filter(|_| predicate.only_column().is_none());
        let group = self.group(predicate);
        conjunct::selectivity(predicate, &mut |conjunct| match (group, mixture) {
            (None, Some(mixture)) => mixture.selectivity(&self.binned(conjunct)) * conjunct.sign,
            _ => {
                let covers = group.map_or(Vec::new(), |group| self.covers(group, conjunct));
                let apart = conjunct
                    .sets
                    .iter()
                    .filter(|(column, _)| covers.iter().all(|(other, _)| other != column));
                let apart: f64 = apart.map(|(column, set)| self.of_set(*column, set)).product();
                group.map_or(1.0, |group| self.of_group(group, &covers))
                    * apart
                    * self.of_terms(conjunct)
            }
        })
    }

    fn of_group(&self, group: &Group, covers: &[Overlap]) -> f64 {
        self.rests_on(if group.kind.learns() { Basis::SelfTuning } else { Basis::Histogram });
        group.selectivity(covers)
    }

    /// A conjunct in terms of the mixture's bins.
    pub fn binned(&self, conjunct: &Conjunct) -> BinnedConjunct {
        let mut factor = conjunct.sign * self.of_terms(conjunct);
        let mut covers = Vec::with_capacity(conjunct.sets.len());
        for (column, set) in &conjunct.sets {
            let marginals = self.mixture.and_then(|mixture| mixture.columns[*column].as_ref());
            match marginals.zip(self.table.fine_histogram(*column)) {
                Some((marginals, fine)) => {
                    self.rests_on(Basis::SelfTuning);
                    covers.push((*column, marginals.axis.cover(set, fine)));
                }
                None => factor *= self.of_set(*column, set),
            }
        }
        BinnedConjunct { factor: factor as f32, covers, multipliers: Vec::new() }
    }

    fn rests_on(&self, basis: Basis) {
        self.basis.set(self.basis.get().min(basis));
    }

    pub fn of_set(&self, column: usize, set: &ValueSet) -> f64 {
        let table = self.table;
        let tuned = table.tuned_histogram(column).filter(|_| match self.method {
            Method::Auto | Method::Group => table.prefers_tuned(column),
            method => method == Method::SelfTuning,
        });
        let loaded = table.loaded_histogram(column).filter(|_| self.method != Method::Rules);
        let (share, basis) = match (tuned, loaded) {
            (Some(tuned), _) => (tuned.selectivity(set), Basis::SelfTuning),
            // An ST-histogram starts as a copy of the loaded one.
            (None, Some(loaded)) if self.method == Method::SelfTuning => {
                (loaded.selectivity(set), Basis::SelfTuning)
            }
            (None, Some(loaded)) => (loaded.selectivity(set), Basis::Histogram),
            (None, None) => (rules::of_set(table, column, set), Basis::RuleOfThumb),
        };
        self.rests_on(basis);
        share.get()
    }

    /// By what feedback has shown of the term, or else by rule of thumb.
    pub fn of_term(&self, term: &Term) -> f64 {
        if let Some((_, share)) = self.assumed.filter(|(assumed, _)| *assumed == term) {
            return share;
        }
        let learnt = self
            .table
            .learnt
            .terms
            .get(term, &self.table.lineage)
            .filter(|_| matches!(self.method, Method::Auto | Method::SelfTuning));
        self.rests_on(if learnt.is_some() { Basis::SelfTuning } else { Basis::RuleOfThumb });
        learnt.unwrap_or_else(|| rules::of_term(term, false, |column| (self.table, column))).get()
    }

    /// The column on whose loaded values a term can be tested, if it reads only one.
    pub fn testable_on(&self, term: &Term) -> Option<usize> {
        let current = self.method == Method::Histogram
            || (self.method != Method::Rules && self.table.matches_load());
        term.columns().into_iter().exactly_one().ok().filter(|_| term.evaluable && current)
    }

    /// The share that the opaque terms keep of the rows that pass the sets.
    fn of_terms(&self, conjunct: &Conjunct) -> f64 {
        if conjunct.terms.is_empty() {
            return 1.0;
        }
        let by_column = conjunct
            .terms
            .iter()
            .map(|&term| (self.testable_on(term), term))
            .sorted()
            .collect_vec();
        let groups = by_column.chunk_by(|a, b| a.0 == b.0).map(|terms| {
            let loaded =
                terms[0].0.and_then(|column| Some((column, self.table.loaded_histogram(column)?)));
            let Some((column, histogram)) = loaded else {
                return terms.iter().map(|(_, term)| self.of_term(term)).product();
            };
            let mut tests = terms
                .iter()
                .map(|(_, term)| Program::of_term(term, &self.table.schema.columns))
                .collect_vec();
            let everything = ValueSet::EMPTY.complement();
            let set = conjunct
                .sets
                .iter()
                .find(|(other, _)| *other == column)
                .map_or(&everything, |(_, set)| set);
            let by_rule = terms
                .iter()
                .map(|(_, term)| rules::of_term(term, false, |column| (self.table, column)).get())
                .product();
            let passes = |cell: Option<&Key>| {
                let value = |_| cell.map_or(Value::Null, |key| key.value(histogram.kind));
                let outcome = tests
                    .iter_mut()
                    .map(|test| test.test(value))
                    .find(|outcome| *outcome != Some(true));
                outcome.unwrap_or(Some(true)).map_or_else(
                    || {
                        self.rests_on(Basis::RuleOfThumb);
                        by_rule
                    },
                    f64::from,
                )
            };
            self.rests_on(Basis::Histogram);
            histogram.share_passing(set, passes, by_rule).get()
        });
        groups.product()
    }
}
