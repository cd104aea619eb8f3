//! Reduces a predicate to conjunctions, which are all that a model needs to price.

use std::borrow::Cow;

use itertools::{EitherOrBoth, Itertools};

use crate::query::{Predicate, Term};
use crate::types::{Selectivity, ValueSet};

/// Inclusion–exclusion doubles with each overlapping alternative. This allows six of them.
const MOST_CONJUNCTS: usize = 64;

/// A set for each of some columns, and some opaque terms, all of which a row must pass.
#[derive(Debug, Clone)]
pub struct Conjunct<'a> {
    /// 1 if its rows are added, and -1 if they were counted twice and are taken off.
    pub sign: f64,
    /// Ascending by column.
    pub sets: Vec<(usize, Cow<'a, ValueSet>)>,
    pub terms: Vec<&'a Term>,
}

impl<'a> Conjunct<'a> {
    /// The conjunction of the sets and terms among the `parts` of a canonical AND.
    fn of_leaves(parts: &'a [Predicate]) -> Self {
        let mut conjunct =
            Self { sign: 1.0, sets: Vec::with_capacity(parts.len()), terms: Vec::new() };
        for part in parts {
            match part {
                Predicate::Within(column, set) => conjunct.sets.push((*column, Cow::Borrowed(set))),
                Predicate::Opaque(term) => conjunct.terms.push(term),
                Predicate::All(_) | Predicate::Any(_) => {}
            }
        }
        conjunct
    }

    fn is_contradictory(&self) -> bool {
        // Canonical terms on one expression sort next to each other, and there are four at most.
        let clash =
            |at: usize| self.terms[at + 1..].iter().take(3).any(|t| t.excludes(self.terms[at]));
        self.sets.iter().any(|(_, set)| set.is_empty()) || (0..self.terms.len()).any(clash)
    }

    /// `None` if no row can pass both.
    fn and(&self, other: &Self) -> Option<Self> {
        let pairs = self.sets.iter().merge_join_by(&other.sets, |a, b| a.0.cmp(&b.0));
        let sets = pairs.map(|pair| match pair {
            EitherOrBoth::Both((column, a), (_, b)) => {
                (*column, Cow::Owned(ValueSet::intersection([&**a, &**b])))
            }
            EitherOrBoth::Left(only) | EitherOrBoth::Right(only) => only.clone(),
        });
        let terms = self.terms.iter().merge(&other.terms).dedup().copied().collect();
        Some(Self { sign: self.sign * other.sign, sets: sets.collect(), terms })
            .filter(|both| !both.is_contradictory())
    }
}

/// Conjunctions whose signed sum is the predicate, unless that takes too many. This is
/// inclusion–exclusion: |A ∨ B| = |A| + |B| − |A ∧ B|.
pub fn expand(predicate: &Predicate) -> Option<Vec<Conjunct<'_>>> {
    let within_bounds = |sum| Some(sum).filter(|sum: &Vec<_>| sum.len() <= MOST_CONJUNCTS);
    match predicate {
        Predicate::Any(parts) => parts.iter().try_fold(Vec::new(), |mut sum, part| {
            let added = expand(part)?;
            let twice = product(&sum, &added);
            sum.extend(added);
            sum.extend(twice.into_iter().map(|both| Conjunct { sign: -both.sign, ..both }));
            within_bounds(sum)
        }),
        _ => {
            let parts = predicate.conjuncts();
            let leaves =
                Some(Conjunct::of_leaves(parts)).filter(|leaves| !leaves.is_contradictory());
            let mut alternatives = parts.iter().filter(|part| matches!(part, Predicate::Any(_)));
            alternatives.try_fold(Vec::from_iter(leaves), |sum, part| {
                within_bounds(product(&sum, &expand(part)?))
            })
        }
    }
}

fn product<'a>(left: &[Conjunct<'a>], right: &[Conjunct<'a>]) -> Vec<Conjunct<'a>> {
    left.iter().cartesian_product(right).filter_map(|(a, b)| a.and(b)).collect()
}

/// The predicate's selectivity, given the `price` of any conjunction.
///
/// This is exact while [`expand`] can write it out. Past that the alternatives are assumed
/// independent, 1 − Π(1 − sᵢ), which costs time in proportion to their number.
pub fn selectivity(predicate: &Predicate, price: &mut impl FnMut(&Conjunct) -> f64) -> Selectivity {
    if predicate.conjuncts().iter().all(|part| matches!(part, Predicate::Within(..))) {
        return Selectivity::new(price(&Conjunct::of_leaves(predicate.conjuncts())));
    }
    Selectivity::new(match (expand(predicate), predicate) {
        (Some(sum), _) => sum.iter().map(|conjunct| conjunct.sign * price(conjunct)).sum(),
        (None, Predicate::Any(parts)) => {
            1.0 - parts.iter().map(|part| 1.0 - selectivity(part, price).get()).product::<f64>()
        }
        (None, _) => {
            let parts = predicate.conjuncts();
            let leaves = price(&Conjunct::of_leaves(parts));
            let alternatives = parts.iter().filter(|part| matches!(part, Predicate::Any(_)));
            leaves * alternatives.map(|part| selectivity(part, price).get()).product::<f64>()
        }
    })
}
