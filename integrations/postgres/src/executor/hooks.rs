//! The executor's hooks. A statement that is neither counted nor judged passes straight through.

use std::cell::RefCell;
use std::ffi::c_void;

use histune::postgres::Reading;
use histune::postgres::auto::{Arm, Outcome};
use pgrx::pg_sys::{self, QueryDesc, ScanDirection, XactEvent};

use super::by_key::reads_by_key;
use super::counts::Counts;
use super::explain;
use super::meter::{Cost, Meter};
use super::report::{can_teach, report};
use super::trial::{JudgedRun, outcome_of};
use crate::server::errors::{
    guarded, on_error, standard_ExecutorEnd, standard_ExecutorFinish, standard_ExecutorStart,
};
use crate::server::{now, version};
use crate::shared::Key;
use crate::verdicts::{Label, Tag, replan_if_unanswered};
use crate::{link, settings};

/// The queries that are followed at once. Past that, the earliest is forgotten.
const MOST_RUNNING: usize = 64;

#[derive(Clone, Copy)]
struct Running {
    query: *mut QueryDesc,
    key: Key,
    cost: Cost,
    /// How far it has been read, if its rows are counted.
    reading: Option<Reading>,
    own_estimates: bool,
    judged: Option<JudgedRun>,
}

thread_local! {
    /// The latest last.
    static RUNNING: RefCell<Vec<Running>> = const { RefCell::new(Vec::new()) };
}

static mut NEXT_START: pg_sys::ExecutorStart_hook_type = None;
static mut NEXT_FINISH: pg_sys::ExecutorFinish_hook_type = None;
static mut NEXT_END: pg_sys::ExecutorEnd_hook_type = None;

/// # Safety
/// It is called once, from `_PG_init`.
pub unsafe fn install() {
    unsafe {
        (NEXT_START, NEXT_END) = (pg_sys::ExecutorStart_hook, pg_sys::ExecutorEnd_hook);
        NEXT_FINISH = pg_sys::ExecutorFinish_hook;
        pg_sys::ExecutorStart_hook = Some(start);
        pg_sys::ExecutorFinish_hook = Some(finish);
        pg_sys::ExecutorEnd_hook = Some(end);
        version::install_around_run(run);
        pg_sys::RegisterXactCallback(Some(after_transaction), std::ptr::null_mut());
    }
}

fn take(query: *mut QueryDesc) -> Option<Running> {
    RUNNING.with_borrow_mut(|all| Some(all.remove(all.iter().rposition(|it| it.query == query)?)))
}

fn remember(running: Running) {
    RUNNING.with_borrow_mut(|all| {
        all.drain(..all.len().saturating_sub(MOST_RUNNING));
        all.push(running);
    });
}

unsafe extern "C-unwind" fn start(query: *mut QueryDesc, flags: i32) {
    unsafe {
        // A query that a subtransaction's rollback has freed may have had this address.
        take(query).into_iter().for_each(|freed| freed.abandon());
        let runs = flags & pg_sys::EXEC_FLAG_EXPLAIN_ONLY as i32 == 0;
        let is_leader = pg_sys::ParallelWorkerNumber < 0;
        let running = guarded(|| (runs && is_leader).then(|| follow(&mut *query)).flatten());
        let start = || NEXT_START.unwrap_or(standard_ExecutorStart)(query, flags);
        let Some(running) = running else { return start() };
        on_error(start, |sqlstate| running.end(outcome_of(sqlstate)));
        remember(running);
    }
}

unsafe fn follow(query: &mut QueryDesc) -> Option<Running> {
    let (mode, plan) = (settings::mode(), unsafe { &*query.plannedstmt });
    replan_if_unanswered(plan, || link::daemon().is_some());
    if !mode.learns() || plan.relationOids.is_null() || reads_by_key(plan) {
        return None;
    }
    let (key, tag) = (Key::of(version::query_id(plan.queryId)), Tag::of(plan));
    // A statement's pace falls only as its short runs are reported, so a slow one is always sampled.
    let is_sampled = key.pace().allows(now());
    let judged = tag.map(|tag| unsafe { JudgedRun::begin(query, key, tag, is_sampled) });
    let is_counted = match judged {
        Some(judged) => judged.wants_counts || (is_sampled && !judged.is_known),
        None => is_sampled && (Label::key_of(plan).is_some() || unsafe { can_teach(query) }),
    };
    if is_counted {
        query.instrument_options |= pg_sys::InstrumentOption::INSTRUMENT_ROWS as i32;
    }
    (is_counted || judged.is_some()).then_some(Running {
        query,
        key,
        cost: Cost::default(),
        reading: is_counted.then_some(Reading::Part),
        own_estimates: tag.map_or(!mode.estimates(), |tag| tag.arm == Arm::Stock),
        judged,
    })
}

unsafe fn run(query: *mut QueryDesc, direction: ScanDirection::Type, count: u64, next: &dyn Fn()) {
    let Some(mut running) = take(query) else { return next() };
    unsafe {
        running.meter(next);
        running.reading = running.reading.map(|before| reading(&*query, before, direction, count));
    }
    remember(running);
}

/// Here a `WITH` that changes rows does whatever its query has not asked of it.
unsafe extern "C-unwind" fn finish(query: *mut QueryDesc) {
    unsafe {
        let next = || NEXT_FINISH.unwrap_or(standard_ExecutorFinish)(query);
        let has_work = (*(*query).plannedstmt).hasModifyingCTE;
        let Some(mut running) = has_work.then(|| take(query)).flatten() else { return next() };
        running.meter(&next);
        remember(running);
    }
}

/// How far a query has been read, after it was asked for `count` rows or with 0 for all.
unsafe fn reading(
    query: &QueryDesc,
    before: Reading,
    direction: ScanDirection::Type,
    count: u64,
) -> Reading {
    unsafe {
        // A cursor that was rewound has ended a loop, and the counts are then means over loops.
        let is_rewound =
            (*query.planstate).instrument.as_ref().is_none_or(|counts| counts.nloops > 0.0);
        let has_ended = count == 0 || (*query.estate).es_processed < count;
        match (before, direction) {
            (_, ScanDirection::NoMovementScanDirection) => before,
            (Reading::Repeated, _) | (_, ScanDirection::BackwardScanDirection) => Reading::Repeated,
            _ if has_ended && !is_rewound => Reading::Whole,
            _ => Reading::Part,
        }
    }
}

unsafe extern "C-unwind" fn end(query: *mut QueryDesc) {
    unsafe {
        if let Some(running) = take(query) {
            guarded(|| running.end(Outcome::Finished));
        }
        if explain::is_under_way() {
            guarded(|| explain::take_notes(&*query));
        }
        NEXT_END.unwrap_or(standard_ExecutorEnd)(query);
    }
}

unsafe extern "C-unwind" fn after_transaction(event: XactEvent::Type, _: *mut c_void) {
    use XactEvent::{XACT_EVENT_ABORT, XACT_EVENT_COMMIT, XACT_EVENT_PREPARE};
    if !matches!(event, XACT_EVENT_ABORT | XACT_EVENT_COMMIT | XACT_EVENT_PREPARE) {
        return;
    }
    while let Some(freed) = RUNNING.with_borrow_mut(Vec::pop) {
        unsafe { freed.abandon() };
    }
}

impl Running {
    /// A cursor that is rolled back is never ended, nor is a statement whose trigger fails. Its query has been freed.
    unsafe fn abandon(self) {
        let is_whole = self.reading == Some(Reading::Whole);
        let outcome = if is_whole { Outcome::Finished } else { Outcome::Void };
        if let Some(judged) = self.judged {
            unsafe { guarded(|| judged.end(None, self.cost, outcome, None)) };
        }
    }

    unsafe fn meter(&mut self, work: &dyn Fn()) {
        unsafe {
            let meter = Meter::start((*(*self.query).plannedstmt).parallelModeNeeded);
            on_error(work, |sqlstate| {
                meter.add_to(&mut self.cost);
                self.end(outcome_of(sqlstate));
            });
            meter.add_to(&mut self.cost);
        }
    }

    /// After an error, its plan may not have been started.
    unsafe fn end(self, outcome: Outcome) {
        unsafe {
            let query = &*self.query;
            let reading =
                self.reading.filter(|_| !query.planstate.is_null()).and_then(
                    |reading| match outcome {
                        Outcome::Finished => Some(reading),
                        Outcome::Cancelled => Some(reading.min(Reading::Part)),
                        Outcome::Failed | Outcome::Void => None,
                    },
                );
            let counts = reading.map(|reading| Counts::of(query.planstate, reading));
            if let Some(counts) = &counts {
                counts.remember(&*query.plannedstmt, self.cost.total());
            }
            if let Some(judged) = self.judged {
                judged.end(Some(query), self.cost, outcome, counts.map(|it| it.worst_q_error()));
            }
            // A statement that has a verdict has its runs reported even when their rows were not counted.
            let has_verdict =
                outcome == Outcome::Finished && self.judged.is_some_and(|it| it.is_known);
            if (reading.is_some() || has_verdict)
                && self.key.pace().admits(now(), self.cost.total())
            {
                report(self.query, self.key, self.cost.total(), reading, self.own_estimates);
            }
        }
    }
}
