//! Statements whose two plans have known costs, run through their verdicts.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use super::*;

const DIFFERENT: Shapes = Shapes { stock: 1, histune: 2 };

/// A statement, and what the next of its runs will be like.
struct Bench {
    statement: Statement,
    shapes: Shapes,
    /// A run that would cost more is cancelled.
    timeout: f64,
    next: Run,
}

impl Bench {
    fn new() -> Self {
        let next = Run { constants: Some(0), q_error: Some(100.0), ..Run::default() };
        Self { statement: Statement::default(), shapes: DIFFERENT, timeout: f64::MAX, next }
    }

    /// Runs it once, as the extension would, and says which plan that took.
    fn run(&mut self, stock: f64, histune: f64) -> Arm {
        let (arm, shapes) = match self.statement.planning() {
            Planning::Only(arm) => (arm, None),
            Planning::Both(arm) if self.shapes.differ() => (arm, Some(self.shapes)),
            Planning::Both(_) => (Arm::Stock, Some(self.shapes)),
        };
        let cost = if arm == Arm::Stock { stock } else { histune };
        let outcome = if cost > self.timeout { Outcome::Cancelled } else { self.next.outcome };
        let q_error = self.next.q_error.filter(|_| self.statement.wants_counts());
        let (cost, is_slow) = (cost.min(self.timeout), cost >= 10.0);
        self.statement.begin(arm, self.next.ended_at);
        self.statement.record(&Run { arm, shapes, outcome, cost, is_slow, q_error, ..self.next });
        arm
    }

    /// `S` for each run of the stock plan, and `H` for each of histune's.
    fn runs(&mut self, times: usize, stock: f64, histune: f64) -> String {
        (0..times).map(|_| if self.run(stock, histune) == Arm::Stock { 'S' } else { 'H' }).collect()
    }

    fn verdict(&self) -> (Verdict, Reason) {
        (self.statement.verdict, self.statement.reason)
    }
}

#[test]
fn with_equal_constants_one_clear_pair_decides() {
    assert_eq!(Bench::new().runs(6, 100.0, 60.0), "SHHHHH");
    assert_eq!(Bench::new().runs(6, 100.0, 120.0), "SHSSSS");
    assert_eq!(Bench::new().runs(6, 100.0, 75.0), "SHSHHH");
    assert_eq!(Bench::new().runs(9, 100.0, 100.0), "SHSHSHSSS");
}

#[test]
fn a_short_or_well_estimated_statement_is_never_tried() {
    assert!(!Bench::new().runs(100, 5.0, 1.0).contains('H'));
    let mut bench = Bench::new();
    bench.next.q_error = Some(2.0);
    let counted = (0..1000).filter(|_| {
        assert_eq!(bench.run(100.0, 1.0), Arm::Stock);
        bench.statement.wants_counts()
    });
    assert!((25..40).contains(&counted.count()));
}

#[test]
fn asking_is_part_of_the_cost() {
    let mut bench = Bench::new();
    bench.next.asking = 15.0;
    assert_eq!(bench.runs(4, 20.0, 10.0), "SHSS");
}

#[test]
fn a_cold_first_run_is_not_what_histunes_plan_must_beat() {
    let mut bench = Bench::new();
    bench.next.is_cold = true;
    bench.run(1000.0, 1000.0);
    assert_eq!(bench.runs(4, 100.0, 150.0), "SHSS");
}

#[test]
fn a_cancelled_statement_is_tried_at_once_and_is_not_made_to_fail_again() {
    let mut bench = Bench::new();
    (bench.timeout, bench.next.q_error) = (1000.0, None);
    assert_eq!(bench.runs(5000, 9000.0, 950.0).matches('S').count(), 1);

    let mut hopeless = Bench::new();
    hopeless.timeout = 1000.0;
    assert_eq!(hopeless.runs(6, 9000.0, 9000.0), "SHSHSS");
}

#[test]
fn a_plan_that_lost_is_tried_again_only_once_it_has_changed() {
    let mut bench = Bench::new();
    assert_eq!(bench.runs(100, 100.0, 500.0).matches('H').count(), 1);
    bench.shapes.histune = 3;
    assert!(bench.runs(100, 100.0, 10.0).ends_with("HHHH"));
}

#[test]
fn each_retry_waits_longer() {
    let mut bench = Bench::new();
    let tries = (3..10_000).filter(|&shape| {
        bench.shapes.histune = shape;
        bench.run(100.0, 500.0) == Arm::Histune
    });
    assert_eq!(tries.count(), 11);
}

#[test]
fn equal_plans_end_a_trial_and_the_asking() {
    let mut bench = Bench::new();
    bench.shapes.histune = bench.shapes.stock;
    assert_eq!(bench.runs(3, 100.0, 100.0), "SSS");
    assert_eq!(bench.verdict(), (Verdict::GivenUp, Reason::SamePlan));
    assert_eq!(bench.statement.planning(), Planning::Only(Arm::Stock));
}

#[test]
fn a_kept_plan_is_given_up_when_it_slows_down_but_not_when_both_do() {
    let mut bench = Bench::new();
    bench.runs(4, 100.0, 10.0);
    assert_eq!(bench.runs(6, 3000.0, 300.0), "HSHHHH");
    assert_eq!(bench.runs(9, 3000.0, 4500.0), "HHHHSHSSS");
}

#[test]
fn an_error_or_a_run_that_never_ends_loses_the_trial() {
    let mut failing = Bench::new();
    failing.run(100.0, 1.0);
    failing.next.outcome = Outcome::Failed;
    failing.run(100.0, 1.0);
    assert_eq!(failing.verdict(), (Verdict::GivenUp, Reason::Failed));

    let mut killed = Bench::new();
    killed.run(100.0, 1.0);
    assert!(killed.statement.begin(Arm::Histune, 0.0));
    assert!(!killed.runs(500, 100.0, 1.0).contains('H'));
    killed.next.ended_at = 61.0;
    killed.run(100.0, 1.0);
    assert_eq!(killed.verdict(), (Verdict::GivenUp, Reason::NeverEnded));
}

#[test]
fn an_error_that_the_stock_plan_raises_too_is_not_held_against_histunes() {
    let mut bench = Bench::new();
    bench.runs(3, 100.0, 10.0);
    for _ in 0..3 {
        bench.next.outcome = Outcome::Failed;
        bench.run(100.0, 10.0);
        bench.next.outcome = Outcome::Finished;
        bench.run(100.0, 10.0);
    }
    bench.next.outcome = Outcome::Failed;
    bench.runs(3, 100.0, 10.0);
    bench.next.outcome = Outcome::Finished;
    bench.runs(2, 100.0, 10.0);
    bench.next.outcome = Outcome::Failed;
    assert_eq!(bench.runs(4, 100.0, 10.0), "HHHH");
}

#[test]
fn a_statement_that_was_given_up_is_rescued_when_its_stock_plan_turns_bad() {
    for (timeout, most_stock_runs) in [(1000.0, 1), (f64::MAX, 10)] {
        let mut bench = Bench::new();
        (bench.timeout, bench.shapes.stock) = (timeout, bench.shapes.histune);
        bench.runs(3, 100.0, 100.0);
        bench.shapes = DIFFERENT;
        assert!(bench.runs(30, 9000.0, 100.0).matches('S').count() <= most_stock_runs);
    }
}

#[test]
fn the_end_of_a_challenge_is_saved_as_its_beginning_was() {
    let mut bench = Bench::new();
    bench.run(100.0, 1.0);
    assert!(bench.statement.begin(Arm::Histune, 0.0));
    assert!(bench.statement.record(&Run { arm: Arm::Histune, cost: 99.0, ..bench.next }));
}

#[test]
fn a_statement_that_was_slow_once_is_forgotten() {
    let mut bench = Bench::new();
    bench.next.q_error = None;
    bench.run(100.0, 100.0);
    bench.runs(999, 1.0, 1.0);
    assert!(!bench.statement.has_lapsed());
    bench.run(1.0, 1.0);
    assert!(bench.statement.has_lapsed());
}

#[test]
fn an_overruled_statement_keeps_its_plan_whatever_it_costs() {
    let mut bench = Bench::new();
    bench.statement.overruled = Some(Arm::Histune);
    assert!(!bench.runs(100, 10.0, 500.0).contains('S'));
}

/// Of 1,000 statements whose constants make their costs vary by up to nine times.
fn kept_at_first_trial(speed_up: f64) -> usize {
    let mut rng = Pcg64::seed_from_u64(1);
    let is_kept = |_: &i32| {
        let mut bench = Bench::new();
        while matches!(bench.statement.verdict, Verdict::Watched | Verdict::OnTrial) {
            bench.next.constants = Some(rng.random());
            let cost = 100.0 * 9.0_f64.powf(rng.random());
            bench.run(cost, cost / speed_up);
        }
        bench.statement.verdict == Verdict::Kept
    };
    (0..1000).filter(is_kept).count()
}

#[test]
fn with_varying_constants_a_slower_plan_is_seldom_kept_and_a_far_faster_one_nearly_always() {
    let kept = [0.67, 1.0, 5.0].map(kept_at_first_trial);
    assert!(kept[0] <= 10 && kept[1] <= 60 && kept[2] >= 900, "{kept:?}");
}

#[test]
fn short_runs_are_reported_in_a_burst_and_then_twice_a_second() {
    let reported = |milliseconds| {
        let pace = Pace::new();
        (0..10_000).filter(|&at| pace.admits(1e9 + f64::from(at) / 1000.0, milliseconds)).count()
    };
    assert_eq!([0.0, 12.0].map(reported), [64 + 20, 10_000]);
}

#[test]
fn the_saving_is_net_of_asking_and_of_plans_that_lost() {
    for (histune, saved) in [(20.0, 9.0 * (100.0 - 20.0)), (300.0, 100.0 - 300.0)] {
        let mut bench = Bench::new();
        bench.next.asking = 1.0;
        bench.runs(10, 100.0, histune);
        assert_eq!(
            (bench.statement.unreported.runs, bench.statement.unreported.saved),
            (10, saved - 10.0)
        );
    }
}
