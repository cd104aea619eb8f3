//! The size of any join of a level, from those that were asked about.
//!
//! Two sides are taken to match as their parts in K do, where K is the largest join that was asked
//! about and has all the conditions between them:
//!
//! ```text
//! rows(A ⋈ B) = rows(K) · rows(A) / rows(K ∩ A) · rows(B) / rows(K ∩ B) · s
//! ```
//!
//! Here s is the share that PostgreSQL expects to pass any conditions between them that histune cannot be told.
//! Without those, that is rows(K) where the join itself was asked about, unless a side has been sized otherwise since.

use std::collections::HashMap;

use super::graph::{JoinGraph, JoinKind, Set, is_subset, members, straddles};
use crate::postgres::freshness::Correction;

/// What an outer, semi or anti join finds in a side is known only while that is sized within this factor of its answer.
const MOST_GROWTH_LOOKED_INTO: f64 = 2.0;

/// A likely range is wide if 1 + its top is this multiple of 1 + its estimate, as it is for a rule of thumb.
const WIDE: f64 = 6.0;
/// With this many outer rows, the planner no longer scans a whole table for each.
const ENOUGH_ROWS: f64 = 100.0;

/// The rows to plan a join with. A nested loop that suits a row or two can take hours on a thousand, while a plan for
/// some more costs little on fewer. So a small estimate with a wide range gives way to the top of that range:
///
/// ```text
/// rows = max(estimate, min(the top of its range, the most that it can have, ENOUGH_ROWS))
/// ```
pub fn hedged(estimate: f64, likely_high: f64, most: f64) -> f64 {
    let is_wide = 1.0 + likely_high >= WIDE * (1.0 + estimate);
    if is_wide { estimate.max(likely_high.min(most).min(ENOUGH_ROWS)) } else { estimate }
}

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
        self.graph.is_whole(set).then_some(())?;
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

    /// `share_passing` gives s, from the classes of those conditions.
    pub fn of_join(
        &mut self,
        sides: [Side; 2],
        postgres: f64,
        share_passing: impl FnOnce(&[usize]) -> f64,
    ) -> Option<f64> {
        let set = sides[0].set | sides[1].set;
        let links = self.graph.links.iter();
        let between = links
            .filter(|link| is_subset(link.tables, set) && straddles(link.tables, sides[0].set));
        let (told, untold): (Vec<_>, Vec<_>) = between.partition(|link| link.sql.is_some());
        let untold = untold.iter().map(|link| link.class);
        let untold: Vec<_> =
            untold.filter(|&it| told.iter().all(|link| link.class != it)).collect();
        let share = match untold[..] {
            [] => 1.0,
            _ if told.is_empty() || self.graph.joins_unreadably(sides.map(|it| it.set)) => {
                return None;
            }
            _ => share_passing(&untold),
        };
        let growth = |known: Set| {
            let of_side = |side: Side| {
                let growth = self.growth(side, known)?;
                match self.graph.non_inner.iter().any(|(join, _)| join.right == side.set) {
                    true => (growth.max(1.0 / growth) <= MOST_GROWTH_LOOKED_INTO).then_some(1.0),
                    false => Some(growth),
                }
            };
            sides.into_iter().map(of_side).product::<Option<f64>>().map(|it| it * share)
        };
        if let Some(growth) = self.answers.get(&set).and_then(|_| growth(set)) {
            return self.settle(set, growth, postgres);
        }
        let has_all_between = |known: Set| {
            let has =
                |class| told.iter().any(|it| it.class == class && is_subset(it.tables, known));
            straddles(known, sides[0].set) && told.iter().all(|link| has(link.class))
        };
        let mut candidates =
            self.by_size.iter().filter(|&&known| is_subset(known, set) && has_all_between(known));
        candidates.find_map(|known| Some(self.answers[known].times(growth(*known)?).of(postgres)))
    }

    /// The share of a relation's rows that one row of some others matches: rows(both) / rows(inner) / rows(outer).
    /// The rows that an outer join pads count as matches. A semi or an anti join shows nothing of it.
    pub fn share_for_each(&self, inner: Set, outer: Set, postgres: f64) -> Option<f64> {
        let mut joins = self.graph.non_inner.iter().map(|(join, _)| join);
        if !self.graph.is_whole(inner | outer)
            || joins.any(|join| {
                join.is_in(inner | outer) && (join.kind != JoinKind::Left || join.right != inner)
            })
        {
            return None;
        }
        let (both, pairs) = (
            self.answers.get(&(inner | outer))?,
            self.answers.get(&inner)?.rows * self.answers.get(&outer)?.rows,
        );
        (pairs > 0.0).then(|| both.times(1.0 / pairs).of(postgres).min(1.0))
    }
}
