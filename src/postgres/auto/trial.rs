//! A sequential test of histune's plan against the stock one, which run in turn.
//!
//! Each run of histune's plan is paired with a stock run: one with the same constants if there is
//! any, and else the latest. As in Wald's test, the pairs add to a score until it crosses a bound:
//!
//! ```text
//! score += weight · clamp(log₂(stock's cost / histune's cost) − log₂ MARGIN, −1, 1)
//! ```
//!
//! The clamp keeps one odd pair from deciding among runs whose constants differ.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::run::{Arm, Outcome, Run, Shapes};

/// A plan must be this much cheaper to gain any score.
const MARGIN: f64 = 1.1;
/// Four pairs that are each over twice as fast win, and three that are nearly twice as slow lose.
const WINS_AT: f64 = 4.0;
const LOSES_AT: f64 = -3.0;
/// With equal constants only noise is left. One pair then wins at 1.45 times as fast, and loses at
/// 1.12 times as slow.
const WEIGHT_OF_EQUAL_CONSTANTS: f64 = 10.0;
/// To finish where the stock plan was cancelled counts double, since each stock turn may fail a user.
const WEIGHT_OF_CANCELLED: f64 = 2.0;
/// A run that costs this multiple of the dearest stock run ends the trial.
pub(super) const VERY_BAD: f64 = 2.0;
/// A trial that is undecided after so many pairs, or so many runs of any kind, is lost.
const MOST_PAIRS: u32 = 8;
const MOST_RUNS: u32 = 100;
/// So many slow runs whose two plans are the same end a trial that has no pair yet. A run with the
/// constants of the first counts double. One is too few, since its feedback may change the plan.
const MOST_TIES: u32 = 4;
/// A run of histune's plan is taken for lost after this many seconds, beyond a very bad run's time.
const GRACE_SECONDS: f64 = 60.0;
const STOCK_RUNS_KEPT: usize = 8;

/// Why a statement has its verdict.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Reason {
    #[default]
    Slow,
    Misestimated,
    Cancelled,
    PlanChanged,
    SlowedDown,
    Won,
    Lost,
    Undecided,
    SamePlan,
    Failed,
    BothFail,
    NeverEnded,
}

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(default)]
struct StockRun {
    cost: f64,
    constants: Option<u64>,
    was_cancelled: bool,
}

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Trial {
    pub turn: Arm,
    /// When the run of histune's plan that is under way began. Others take the stock plan meanwhile.
    challenged_at: Option<f64>,
    /// The latest first.
    stock_runs: [Option<StockRun>; STOCK_RUNS_KEPT],
    first_constants: Option<u64>,
    score: f64,
    /// The milliseconds that histune's plans have saved in all, net of asking.
    saved: f64,
    pairs: u32,
    runs: u32,
    ties: u32,
    /// Those of the latest run that was planned in both ways.
    pub shapes: Shapes,
}

impl Trial {
    /// The run that called for the trial is its first, if it was a stock run on warm caches.
    pub fn after(run: &Run) -> Self {
        let mut trial = Self { first_constants: run.constants, ..Self::default() };
        if run.arm == Arm::Stock && (!run.is_cold || run.outcome == Outcome::Cancelled) {
            trial.add_stock_run(run);
        }
        trial
    }

    pub fn challenge(&mut self, now: f64) {
        (self.turn, self.challenged_at) = (Arm::Stock, Some(now));
    }

    /// Gives the reason once the trial is over.
    pub fn record(&mut self, run: &Run) -> Option<Reason> {
        self.shapes = run.shapes.unwrap_or(self.shapes);
        let differ = run.shapes.map(|shapes| shapes.differ());
        if run.arm == Arm::Histune {
            self.challenged_at = None;
        } else if let Some(began) = self.challenged_at {
            // Its backend may have been killed, perhaps because of the plan.
            let allowed = VERY_BAD * self.dearest_stock_run() / 1000.0 + GRACE_SECONDS;
            return (run.ended_at > began + allowed).then_some(Reason::NeverEnded);
        }
        self.runs += 1;
        let decided = match (run.arm, differ) {
            (Arm::Histune, _) => self.pair(run),
            (Arm::Stock, Some(true)) => {
                self.add_stock_run(run);
                None
            }
            (Arm::Stock, Some(false)) => self.tie(run),
            (Arm::Stock, None) => None,
        };
        let is_spent = self.pairs >= MOST_PAIRS || self.runs >= MOST_RUNS;
        decided.or(is_spent.then_some(Reason::Undecided))
    }

    pub fn mean_stock_run(&self) -> f64 {
        self.stock_runs().map(|run| run.cost).sum::<f64>() / self.stock_runs().count().max(1) as f64
    }

    pub fn dearest_stock_run(&self) -> f64 {
        self.stock_runs().map(|run| run.cost).fold(0.0, f64::max)
    }

    pub fn stock_was_cancelled(&self) -> bool {
        self.stock_runs().any(|run| run.was_cancelled)
    }

    fn stock_runs(&self) -> impl Iterator<Item = &StockRun> {
        self.stock_runs.iter().flatten()
    }

    fn add_stock_run(&mut self, run: &Run) {
        if matches!(run.outcome, Outcome::Finished | Outcome::Cancelled) {
            let was_cancelled = run.outcome == Outcome::Cancelled;
            self.stock_runs.rotate_right(1);
            self.stock_runs[0] =
                Some(StockRun { cost: run.cost, constants: run.constants, was_cancelled });
            self.turn = Arm::Histune;
        }
    }

    fn tie(&mut self, run: &Run) -> Option<Reason> {
        // A kept statement would pay for asking on such runs too.
        self.saved -= run.asking;
        let is_first_again = run.constants.is_some() && run.constants == self.first_constants;
        self.ties += if is_first_again { 2 } else { u32::from(run.is_slow) };
        (self.pairs == 0 && self.ties >= MOST_TIES).then_some(Reason::SamePlan)
    }

    fn pair(&mut self, run: &Run) -> Option<Reason> {
        let cost = run.cost + run.asking;
        let twin = self
            .stock_runs()
            .find(|it| it.constants.is_some_and(|_| it.constants == run.constants));
        let weight = if twin.is_some() { WEIGHT_OF_EQUAL_CONSTANTS } else { 1.0 };
        let stock = *twin.or(self.stock_runs().next())?;
        let gain = ((stock.cost / cost / MARGIN).log2()).clamp(-1.0, 1.0);
        // A cancelled run shows only that its plan costs at least so much.
        self.score += match (run.outcome, stock.was_cancelled) {
            (Outcome::Void, _) => return None,
            (Outcome::Failed, _) => return Some(Reason::Failed),
            (Outcome::Cancelled, false) if cost > stock.cost => return Some(Reason::Lost),
            (Outcome::Cancelled, false) => 0.0,
            (Outcome::Cancelled, true) => LOSES_AT / 2.0,
            (Outcome::Finished, true) if cost < stock.cost => weight.max(WEIGHT_OF_CANCELLED),
            (Outcome::Finished, true) => 0.0,
            (Outcome::Finished, false) => weight * gain,
        };
        self.pairs += 1;
        self.saved += stock.cost - cost;
        let is_very_bad = !self.stock_was_cancelled() && cost > VERY_BAD * self.dearest_stock_run();
        if is_very_bad || self.score <= LOSES_AT {
            return Some(Reason::Lost);
        }
        (self.score >= WINS_AT && self.saved > 0.0).then_some(Reason::Won)
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(match self {
            Self::Slow => "it has not been found both slow and misestimated",
            Self::Misestimated => "it is slow and misestimated",
            Self::Cancelled => "it was cancelled",
            Self::PlanChanged => "one of its plans has changed",
            Self::SlowedDown => "histune's plan has become slower than the stock one was",
            Self::Won => "histune's plan is cheaper",
            Self::Lost => "histune's plan is no cheaper",
            Self::Undecided => "the trial showed no clear gain",
            Self::SamePlan => "histune's plan is the stock one",
            Self::Failed => "histune's plan raised an error",
            Self::BothFail => "the stock plan raises errors too",
            Self::NeverEnded => "a run of histune's plan never ended",
        })
    }
}
