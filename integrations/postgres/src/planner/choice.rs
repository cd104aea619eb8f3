//! The planner's hook: which plan a statement gets, by the mode and by its verdict.

use std::cell::Cell;
use std::ffi::c_char;
use std::time::Duration;

use histune::postgres::auto::{Arm, Planning, Shapes};
use pgrx::pg_sys::{self, ParamListInfo, PlannedStmt, Query};

use super::constants::with_constants;
use super::shape::shape;
use super::sizes::{self, Approach, Asking};
use crate::server::errors::{guarded, standard_planner};
use crate::server::version;
use crate::settings::{self, Mode};
use crate::shared::Key;
use crate::verdicts::{self, Tag};

thread_local! {
    /// The statement that was last planned with histune, and the time that asking took.
    static ASKED: Cell<Option<(Key, Duration)>> = const { Cell::new(None) };
    static HAS_WARNED: Cell<bool> = const { Cell::new(false) };
}

static mut NEXT: pg_sys::planner_hook_type = None;

/// # Safety
/// It is called once, from `_PG_init`.
pub unsafe fn install() {
    unsafe {
        NEXT = pg_sys::planner_hook;
        pg_sys::planner_hook = Some(plan);
    }
}

/// The time that a run must be charged for asking. Later runs of a cached plan pay none.
pub fn take_asking(key: Key) -> Duration {
    ASKED.take().filter(|(asked, _)| *asked == key).map(|(_, took)| took).unwrap_or_default()
}

unsafe extern "C-unwind" fn plan(
    query: *mut Query,
    text: *const c_char,
    options: i32,
    parameters: ParamListInfo,
) -> *mut PlannedStmt {
    unsafe {
        let mode = settings::mode();
        let (verdict, last_run) = guarded(|| {
            let key =
                matches!(mode, Mode::On | Mode::Auto).then(|| key_of(query, text, mode)).flatten();
            let statement = key.filter(|_| mode == Mode::Auto).map(verdicts::get);
            // In the mode `auto`, a statement that has not been slow is spared all further work.
            let last_run = key
                .filter(|_| !matches!(statement, Some(None)))
                .and_then(|key| with_constants(key, query, parameters));
            (key.zip(statement.map(|it| it.unwrap_or_default().planning())), last_run)
        });
        let make = |query: *mut Query, arm: Arm| {
            let approach = Approach { corrects: arm == Arm::Histune, last_run };
            let next = NEXT.unwrap_or(standard_planner);
            let approach = Some(approach).filter(|it| it.corrects || it.last_run.is_some());
            let (plan, asking) = sizes::during(approach, || next(query, text, options, parameters));
            if asking.has_failed {
                verdicts::mark_unanswered(&mut *plan);
            }
            (plan, asking)
        };
        let Some((key, planning)) = verdict else {
            return make(query, if mode.estimates() { Arm::Histune } else { Arm::Stock }).0;
        };
        let (plan, asking, tag) = match planning {
            Planning::Only(arm) => {
                let (plan, asking) = make(query, arm);
                let arm = if asking.has_corrections { Arm::Histune } else { Arm::Stock };
                (plan, asking, Tag { planning, arm, shapes: None })
            }
            Planning::Both(turn) => {
                // The planner changes the query that it is given.
                let stock =
                    make(guarded(|| pg_sys::copyObjectImpl(query.cast())).cast(), Arm::Stock).0;
                let (histune, asking) = make(query, Arm::Histune);
                let shapes = guarded(|| shapes(&*stock, &*histune, asking));
                // Another session may have taken histune's turn while these were made.
                let is_still_due = || guarded(|| planning_of(key)) == planning;
                let differ = shapes.is_some_and(|it| it.differ());
                let arm = if differ && is_still_due() { turn } else { Arm::Stock };
                (
                    if arm == Arm::Stock { stock } else { histune },
                    asking,
                    Tag { planning, arm, shapes },
                )
            }
        };
        ASKED.set(Some((key, asking.took)));
        tag.attach(key, &mut *plan);
        plan
    }
}

fn shapes(stock: &PlannedStmt, histune: &PlannedStmt, asking: Asking) -> Option<Shapes> {
    (!asking.has_failed).then(|| Shapes { stock: shape(stock), histune: shape(histune) })
}

/// That of a statement that may read a table.
unsafe fn key_of(query: *mut Query, text: *const c_char, mode: Mode) -> Option<Key> {
    unsafe {
        if (*query).rtable.is_null() && (*query).cteList.is_null() && !(*query).hasSubLinks {
            return None;
        }
        if (*query).queryId == 0 {
            if pg_sys::compute_query_id == pg_sys::ComputeQueryIdType::COMPUTE_QUERY_ID_OFF as i32 {
                if mode == Mode::Auto && !HAS_WARNED.replace(true) {
                    pgrx::warning!(
                        "histune.mode = auto tries no plan while compute_query_id is off"
                    );
                }
                return None;
            }
            version::compute_query_id(query, text);
        }
        Some(Key::of(version::query_id((*query).queryId)))
    }
}

fn planning_of(key: Key) -> Planning {
    verdicts::get(key).unwrap_or_default().planning()
}
