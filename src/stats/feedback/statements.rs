//! The statements that front ends have run on a table. No estimate depends on them.

use std::sync::Arc;

use imbl::OrdMap;

use crate::types::{digest, q_error};

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct RunTotals {
    pub runs: u64,
    pub seconds: f64,
    pub saved_seconds: f64,
}

/// A node of a plan, with the rows that the front end's planner expected and those that it gave.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct MisjudgedNode {
    pub node: String,
    pub planner_rows: f64,
    pub rows: f64,
    /// The reports of its statement that have had a node since.
    pub age: u32,
}

/// Some runs of a statement.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Statement {
    pub database: String,
    pub id: i64,
    pub text: String,
    pub totals: RunTotals,
    pub verdict: String,
    pub misjudged: Option<MisjudgedNode>,
    /// In seconds since 1970.
    pub reported_at: i64,
}

/// The statements that have lately taken most time. A clone shares them.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Statements {
    pub kept: OrdMap<u64, Arc<Statement>>,
    /// Of those that are no longer kept too.
    pub totals: RunTotals,
}

impl std::ops::Add for RunTotals {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            runs: self.runs.saturating_add(other.runs),
            seconds: self.seconds + other.seconds,
            saved_seconds: self.saved_seconds + other.saved_seconds,
        }
    }
}

impl MisjudgedNode {
    /// A node gives way to a lesser error after this many reports, so that a cure shows.
    const LIFE: u32 = 16;

    pub fn q_error(&self) -> f64 {
        q_error(self.planner_rows, self.rows)
    }
}

impl Statement {
    /// The bytes that are kept of each text.
    pub const LONGEST: usize = 400;

    pub fn key(&self) -> u64 {
        digest(&(&self.database, self.id, (self.id == 0).then_some(&self.text)))
    }

    pub fn q_error(&self) -> f64 {
        self.misjudged.as_ref().map_or(0.0, MisjudgedNode::q_error)
    }

    /// These runs and some `later` ones.
    #[must_use]
    pub fn followed_by(&self, later: Self) -> Self {
        let misjudged = match (self.misjudged.clone(), later.misjudged) {
            (Some(old), Some(new))
                if old.q_error() > new.q_error() && old.age < MisjudgedNode::LIFE =>
            {
                Some(MisjudgedNode { age: old.age + 1, ..old })
            }
            (old, new) => new.or(old),
        };
        let verdict = if later.verdict.is_empty() { self.verdict.clone() } else { later.verdict };
        Self { totals: self.totals + later.totals, misjudged, verdict, ..later }
    }

    /// The logarithm of its time, halved for each day by which it was last reported earlier than another.
    fn worth(&self) -> f64 {
        const DAY: f64 = 86_400.0;
        let RunTotals { seconds, saved_seconds, .. } = self.totals;
        (seconds + saved_seconds.abs()).log2() + self.reported_at as f64 / DAY
    }

    fn bytes(&self) -> usize {
        let node = self.misjudged.as_ref().map_or(0, |it| it.node.len());
        size_of::<Self>() + self.database.len() + self.text.len() + self.verdict.len() + node
    }
}

impl Statements {
    /// A new statement takes the place of the one that is worth least, once there are `most`.
    pub fn add(&mut self, runs: Statement, most: usize) {
        self.totals = self.totals + runs.totals;
        let known = self.kept.remove(&runs.key());
        while self.kept.len() >= most
            && let Some((&least, _)) =
                self.kept.iter().min_by(|a, b| a.1.worth().total_cmp(&b.1.worth()))
        {
            self.kept.remove(&least);
        }
        let all = match known {
            Some(known) => known.followed_by(runs),
            None => runs,
        };
        self.kept.insert(all.key(), all.into());
    }

    pub fn bytes(&self) -> usize {
        self.kept.values().map(|statement| statement.bytes()).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn run(id: i64, seconds: f64, rows: f64) -> Statement {
        let misjudged = Some(MisjudgedNode { planner_rows: 1.0, rows, ..MisjudgedNode::default() });
        let totals = RunTotals { runs: 1, seconds, saved_seconds: 0.0 };
        Statement { id, totals, misjudged, ..Statement::default() }
    }

    #[test]
    fn a_slow_statement_outlasts_many_short_ones_which_still_count() {
        let mut statements = Statements::default();
        statements.add(run(0, 5.0, 1.0), 4);
        (1..100).for_each(|id| statements.add(run(id, 1.0, 1.0), 4));
        assert_eq!((statements.kept.len(), statements.totals.seconds), (4, 104.0));
        assert!(statements.kept.values().any(|statement| statement.id == 0));
    }

    #[test]
    fn statements_without_an_id_go_by_their_text() {
        let mut statements = Statements::default();
        for (id, text) in [(0, "a"), (0, "b"), (0, "a"), (1, "a"), (1, "b")] {
            statements.add(Statement { text: text.into(), ..run(id, 1.0, 1.0) }, 9);
        }
        assert_eq!(statements.kept.len(), 3);
    }

    #[test]
    fn the_worst_node_stands_until_it_is_old() {
        let after =
            |runs| (0..runs).fold(run(0, 1.0, 500.0), |all, _| all.followed_by(run(0, 1.0, 2.0)));
        assert_eq!([16, 17].map(|runs| after(runs).q_error()), [500.0, 2.0]);
    }
}
