//! A slow statement's verdict, and how its runs change it.
//!
//! ```text
//!               slow and misestimated,            wins
//!               or cancelled                   ┌────────▶ kept ──────┐  slows down, or a
//!     watched ─────────────────────▶ on trial ─┤                     ├─ plan has
//!                                       ▲      └────────▶ given up ──┘  changed at a review
//!                                       └────────────────────────────────────┘
//! ```

use std::fmt;

use serde::{Deserialize, Serialize};

use super::run::{Arm, Outcome, Run, Shapes};
use super::trial::{Reason, Trial, VERY_BAD};

/// A plan is misestimated if any node is off by this factor. A low bar costs little, since a trial
/// of two equal plans is soon over.
const MISESTIMATED: f64 = 4.0;
/// Counting rows slows a run by up to a tenth, so a watched statement is counted ever more rarely,
/// down to one run in this many.
const LONGEST_WATCH: u32 = 32;
/// The runs until a verdict is reviewed. They double with each review and each trial.
const FIRST_WAIT: u32 = 8;
const LONGEST_WAIT: u32 = 1 << 16;
/// A kept plan goes back on trial once this sum, Page's CUSUM, shows that it is slower than stock was:
/// `excess = max(0, excess + clamp(log₂(cost / stock's mean cost), −1, 1))`.
const MOST_EXCESS: f64 = 2.0;
/// A watched statement that has been short for this many runs in a row is forgotten.
const MOST_SHORT_RUNS: u32 = 1000;
/// The means that are shown are over about this many of the latest runs.
const MEAN_OVER: u64 = 16;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    #[default]
    Watched,
    OnTrial,
    Kept,
    GivenUp,
}

/// How a statement is to be planned. Cached plans are out of date when this changes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Planning {
    Only(Arm),
    /// In both ways. The plan of this arm is run, unless the two are the same.
    Both(Arm),
}

/// It is stored, as JSON. A new field needs a default, and none may change its name or its meaning.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Statement {
    pub verdict: Verdict,
    pub reason: Reason,
    /// The plan that an administrator has chosen, whatever the verdict.
    pub overruled: Option<Arm>,
    pub stock: Timing,
    pub histune: Timing,
    /// In seconds since 1970.
    pub last_run: f64,
    /// The one under way, or else the last.
    trial: Trial,
    /// The runs between two looks at it, and those left until the next.
    wait: u32,
    due_in: u32,
    excess: f64,
    short_runs: u32,
    /// Errors are held against histune's plan only until the stock one has raised one too.
    stock_has_failed: bool,
    #[serde(skip)]
    pub unreported: Unreported,
}

/// The runs that the daemon has not been told of. Their cost and their saving are in milliseconds.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Unreported {
    pub runs: u64,
    pub cost: f64,
    pub saved: f64,
}

/// The runs of one arm's plans.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Timing {
    pub runs: u64,
    pub mean_cost: f64,
}

impl Statement {
    pub fn planning(&self) -> Planning {
        let reviewed =
            |arm| if self.due_in == 0 { Planning::Both(arm) } else { Planning::Only(arm) };
        match (self.overruled, self.verdict) {
            (Some(arm), _) => Planning::Only(arm),
            (None, Verdict::Watched) => Planning::Only(Arm::Stock),
            (None, Verdict::OnTrial) => Planning::Both(self.trial.turn),
            (None, Verdict::Kept) => reviewed(Arm::Histune),
            (None, Verdict::GivenUp) => reviewed(Arm::Stock),
        }
    }

    /// Its verdict and why, or else that it has been overruled.
    pub fn standing(&self) -> String {
        match self.overruled {
            Some(_) => "overruled".to_owned(),
            None => format!("{}, since {}", self.verdict, self.reason),
        }
    }

    /// Whether the rows of its next run are to be counted. In a trial, both plans pay for that.
    pub fn wants_counts(&self) -> bool {
        self.overruled.is_none() && (self.verdict == Verdict::OnTrial || self.due_in == 0)
    }

    /// Whether nothing is lost by forgetting it.
    pub fn has_lapsed(&self) -> bool {
        (self.verdict, self.overruled) == (Verdict::Watched, None)
            && self.short_runs >= MOST_SHORT_RUNS
    }

    /// Notes that a run begins. Returns whether that must outlast a crash, which it may cause.
    pub fn begin(&mut self, arm: Arm, now: f64) -> bool {
        if self.is_challenge(arm) {
            self.trial.challenge(now);
        }
        self.is_challenge(arm)
    }

    fn is_challenge(&self, arm: Arm) -> bool {
        arm == Arm::Histune && self.verdict == Verdict::OnTrial && self.overruled.is_none()
    }

    /// Notes that a run has ended. Returns whether that must outlast a crash, as its beginning did.
    pub fn record(&mut self, run: &Run) -> bool {
        let is_challenge = self.is_challenge(run.arm);
        let has_failed = run.outcome == Outcome::Failed;
        self.unreported.runs += 1;
        self.unreported.cost += run.cost + run.asking;
        self.unreported.saved += self.saving(run);
        self.stock_has_failed |= has_failed && run.arm == Arm::Stock;
        if !has_failed || !self.stock_has_failed {
            self.judge(run);
        } else if (self.verdict, self.reason) == (Verdict::GivenUp, Reason::Failed) {
            self.open_trial(run, Reason::BothFail);
        } else {
            self.judge(&Run { outcome: Outcome::Void, ..*run });
        }
        is_challenge
    }

    /// What a run has saved. All asking is a loss, and so is all of a run that histune's plan did not finish.
    ///
    /// ```text
    /// saving = the stock plan's mean cost in the last trial − cost − asking
    /// ```
    fn saving(&self, run: &Run) -> f64 {
        let stock = [self.trial.mean_stock_run(), self.stock.mean_cost]
            .into_iter()
            .find(|cost| *cost > 0.0);
        let gain = stock.map_or(0.0, |stock| stock - run.cost);
        let gain = match (run.arm, run.outcome) {
            (Arm::Stock, _) | (_, Outcome::Void) => 0.0,
            (_, Outcome::Finished) => gain,
            (_, Outcome::Cancelled) if self.trial.stock_was_cancelled() => gain.min(0.0),
            (_, Outcome::Cancelled | Outcome::Failed) => -run.cost,
        };
        gain - run.asking
    }

    fn judge(&mut self, run: &Run) {
        self.short_runs = if run.is_slow { 0 } else { self.short_runs.saturating_add(1) };
        self.last_run = run.ended_at;
        if matches!(run.outcome, Outcome::Finished | Outcome::Cancelled) {
            match run.arm {
                Arm::Stock => self.stock.add(run.cost),
                Arm::Histune => self.histune.add(run.cost + run.asking),
            }
        }
        let verdict = self.verdict;
        match verdict {
            _ if self.overruled.is_some() => {}
            Verdict::Watched => self.watch(run),
            Verdict::OnTrial => {
                if let Some(reason) = self.trial.record(run) {
                    let verdict =
                        if reason == Reason::Won { Verdict::Kept } else { Verdict::GivenUp };
                    (self.verdict, self.reason, self.excess) = (verdict, reason, 0.0);
                    self.wait_longer(FIRST_WAIT, LONGEST_WAIT);
                }
            }
            Verdict::Kept if run.outcome == Outcome::Failed => self.open_trial(run, Reason::Failed),
            Verdict::Kept if self.has_slowed_down(run) => self.open_trial(run, Reason::SlowedDown),
            Verdict::GivenUp if self.is_newly_cancelled(run) => {
                self.open_trial(run, Reason::Cancelled)
            }
            Verdict::Kept | Verdict::GivenUp => self.review(run),
        }
    }

    fn watch(&mut self, run: &Run) {
        match run.q_error {
            _ if !run.is_slow => {}
            _ if run.outcome == Outcome::Cancelled => self.open_first_trial(run, Reason::Cancelled),
            Some(error) if error >= MISESTIMATED => {
                self.open_first_trial(run, Reason::Misestimated)
            }
            Some(_) => self.wait_longer(1, LONGEST_WATCH),
            None => self.due_in = self.due_in.saturating_sub(1),
        }
    }

    fn has_slowed_down(&mut self, run: &Run) -> bool {
        if run.arm == Arm::Stock || run.outcome == Outcome::Void {
            return false;
        }
        let cost = run.cost + run.asking;
        let step = (cost / self.trial.mean_stock_run()).log2().clamp(-1.0, 1.0);
        self.excess = (self.excess + step).max(0.0);
        // If the stock plan was cancelled, it may cost any amount more.
        let is_slower =
            self.excess >= MOST_EXCESS || cost > VERY_BAD * self.trial.dearest_stock_run();
        is_slower && !self.trial.stock_was_cancelled()
    }

    /// Whether it was cancelled after longer than any stock run of its trial took to finish.
    fn is_newly_cancelled(&self, run: &Run) -> bool {
        run.outcome == Outcome::Cancelled
            && !self.trial.stock_was_cancelled()
            && run.cost > self.trial.dearest_stock_run()
    }

    /// There is a new trial only for plans that the last did not compare. A kept plan may change,
    /// since it is timed anyway.
    fn review(&mut self, run: &Run) {
        if self.due_in > 0 {
            self.due_in -= 1;
            return;
        }
        let (then, is_kept) = (self.trial.shapes, self.verdict == Verdict::Kept);
        let has_changed = |now: Shapes| {
            now.differ() && (now.stock != then.stock || (!is_kept && now.histune != then.histune))
        };
        match run.shapes.is_some_and(has_changed) {
            true => self.open_trial(run, Reason::PlanChanged),
            false => self.wait_longer(FIRST_WAIT, LONGEST_WAIT),
        }
    }

    fn open_first_trial(&mut self, run: &Run, reason: Reason) {
        self.wait = 0;
        self.open_trial(run, reason);
    }

    fn open_trial(&mut self, run: &Run, reason: Reason) {
        (self.verdict, self.reason, self.trial) = (Verdict::OnTrial, reason, Trial::after(run));
    }

    fn wait_longer(&mut self, least: u32, most: u32) {
        self.wait = (2 * self.wait).clamp(least, most);
        self.due_in = self.wait;
    }
}

impl Timing {
    fn add(&mut self, cost: f64) {
        self.runs += 1;
        self.mean_cost += (cost - self.mean_cost) / self.runs.min(MEAN_OVER) as f64;
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(match self {
            Self::Watched => "watched",
            Self::OnTrial => "on trial",
            Self::Kept => "kept",
            Self::GivenUp => "given up",
        })
    }
}
