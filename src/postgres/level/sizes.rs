//! The size of any join of a level, from those that were asked about.
//!
//! Two sides are taken to match as their parts in K do, where K is the largest join that was asked
//! about and has all the conditions between them:
//!
//! ```text
//! rows(A ⋈ B) = rows(K) · rows(A) / rows(K ∩ A) · rows(B) / rows(K ∩ B)
//! ```
//!
//! That is rows(K) where the join itself was asked about, unless a side has been sized otherwise since.

use std::collections::HashMap;

use super::graph::{JoinGraph, JoinKind, Set, is_subset, members, straddles};
use crate::postgres::freshness::Correction;

/// What an outer, semi or anti join finds in a side is known only while that is sized within this factor of its answer.
const MOST_GROWTH_LOOKED_INTO: f64 = 2.0;

/// One input of a join, and the rows that the planner expects of it.
#[derive(Debug, Clone, Copy)]
pub struct Side {
    pub set: Set,
    pub rows: f64,
}

#[derive(Debug, Default)]
pub struct JoinSizes {
    graph: JoinGraph,
    answers: HashMap<Set, Correction>,
    /// The sets of those, the largest first.
    by_size: Vec<Set>,
    settled: HashMap<Set, Settled>,
}

/// The rows that the planner was given for a set, and the factor by which its answer was scaled for that.
#[derive(Debug, Clone, Copy)]
struct Settled {
    rows: f64,
    growth: f64,
}

impl JoinSizes {
    pub fn new(graph: JoinGraph, answers: HashMap<Set, Correction>) -> Self {
        let mut by_size: Vec<_> = answers.keys().copied().collect();
        by_size.sort_unstable_by_key(|&set| (set.count_zeros(), set));
        Self { graph, answers, by_size, settled: HashMap::new() }
    }

    /// The rows of a set that was asked about, and that is `growth` times as large as histune knows, of
    /// which PostgreSQL expects so many.
    pub fn settle(&mut self, set: Set, growth: f64, postgres: f64) -> Option<f64> {
        let rows = self.answers.get(&set)?.times(growth).of(postgres);
        self.settled.insert(set, Settled { rows: rows.round().max(1.0), growth });
        Some(rows)
    }

    /// rows(A) / rows(K ∩ A), for a side A and a set K that was asked about.
    fn growth(&self, side: Side, known: Set) -> Option<f64> {
        let part = side.set & known;
        match (self.settled.get(&part), self.answers.get(&part)) {
            (Some(settled), _) => Some(settled.growth * side.rows / settled.rows),
            (None, Some(answer)) => Some(side.rows / answer.rows.max(1.0)),
            (None, None) => self.growth_of_relations(part).filter(|_| part == side.set),
        }
    }

    fn growth_of_relations(&self, set: Set) -> Option<f64> {
        let joins = self.graph.non_inner.iter().filter(|(join, _)| join.is_in(set));
        let multiplying = joins.fold(set, |set, (join, _)| set & !join.right);
        members(multiplying).map(|at| Some(self.settled.get(&(1 << at))?.growth)).product()
    }

    /// The rows of a join whose sides are not known.
    pub fn of_whole(&mut self, set: Set, postgres: f64) -> Option<f64> {
        self.settle(set, self.growth_of_relations(set)?, postgres)
    }

    /// The groups of a join that may have been sized otherwise since. Where each row is a group they grow as
    /// the rows do, and where they are few they stay: groups = G · growth^(G / rows).
    pub fn of_groups(&self, input: Side, groups: Correction, postgres: f64) -> Option<f64> {
        let (rows, growth) = (self.answers.get(&input.set)?.rows, self.growth(input, input.set)?);
        Some(
            groups
                .times(growth.powf((groups.rows / rows.max(1.0)).min(1.0)))
                .of(postgres)
                .min(input.rows),
        )
    }

    pub fn of_join(&mut self, sides: [Side; 2], postgres: f64) -> Option<f64> {
        let set = sides[0].set | sides[1].set;
        let growth = |known: Set| {
            let of_side = |side: Side| {
                let growth = self.growth(side, known)?;
                match self.graph.non_inner.iter().any(|(join, _)| join.right == side.set) {
                    true => (growth.max(1.0 / growth) <= MOST_GROWTH_LOOKED_INTO).then_some(1.0),
                    false => Some(growth),
                }
            };
            sides.into_iter().map(of_side).product::<Option<f64>>()
        };
        if self.answers.contains_key(&set) {
            return self.settle(set, growth(set)?, postgres);
        }
        let links = self.graph.links.iter();
        let between: Vec<_> = links
            .filter(|link| is_subset(link.tables, set) && straddles(link.tables, sides[0].set))
            .collect();
        let has_all_between = |known: Set| {
            let has =
                |class| between.iter().any(|it| it.class == class && is_subset(it.tables, known));
            straddles(known, sides[0].set) && between.iter().all(|link| has(link.class))
        };
        let mut candidates =
            self.by_size.iter().filter(|&&known| is_subset(known, set) && has_all_between(known));
        candidates.find_map(|known| Some(self.answers[known].times(growth(*known)?).of(postgres)))
    }

    /// The share of a relation's rows that one row of some others matches: rows(both) / rows(inner) / rows(outer).
    /// The rows that an outer join pads count as matches. A semi or an anti join shows nothing of it.
    pub fn share_for_each(&self, inner: Set, outer: Set, postgres: f64) -> Option<f64> {
        let mut joins = self.graph.non_inner.iter().map(|(join, _)| join);
        if joins.any(|join| {
            join.is_in(inner | outer) && (join.kind != JoinKind::Left || join.right != inner)
        }) {
            return None;
        }
        let (both, pairs) = (
            self.answers.get(&(inner | outer))?,
            self.answers.get(&inner)?.rows * self.answers.get(&outer)?.rows,
        );
        (pairs > 0.0).then(|| both.times(1.0 / pairs).of(postgres).min(1.0))
    }
}
