//! With `histune.explain` on, EXPLAIN says whose each estimate is, and gives the statement's verdict.
//!
//! Before version 18 no hook can add to a node. So EXPLAIN writes to a receiver of ours, and its lines go on from there.

use std::cell::RefCell;
use std::collections::{HashMap, HashSet};
use std::ffi::{c_char, c_void};

use histune::postgres::explained::Notes;
use pgrx::pg_sys::{
    DestReceiver, NodeTag, ParamListInfo, PlanState, PlannedStmt, QueryCompletion, QueryDesc,
    QueryEnvironment,
};
use pgrx::prelude::*;
use pgrx::{IntoDatum, is_a};

use crate::server::errors::{guarded, on_error, standard_ProcessUtility};
use crate::server::version;
use crate::settings;
use crate::shared::Key;
use crate::verdicts::{self, Label, Origin, Tag};

#[derive(Default)]
struct Explaining {
    /// Those of the last query to end, which is the one that is explained.
    notes: Notes,
    rows: Vec<Vec<u8>>,
}

thread_local! {
    /// The EXPLAINs that are under way.
    static EXPLAINING: RefCell<Vec<Explaining>> = const { RefCell::new(Vec::new()) };
}

static mut NEXT: pg_sys::ProcessUtility_hook_type = None;

/// # Safety
/// It is called once, from `_PG_init`.
pub unsafe fn install() {
    unsafe {
        NEXT = pg_sys::ProcessUtility_hook;
        pg_sys::ProcessUtility_hook = Some(process);
    }
}

#[allow(clippy::too_many_arguments, reason = "they are PostgreSQL's")]
unsafe extern "C-unwind" fn process(
    statement: *mut PlannedStmt,
    text: *const c_char,
    is_read_only: bool,
    context: pg_sys::ProcessUtilityContext::Type,
    parameters: ParamListInfo,
    environment: *mut QueryEnvironment,
    receiver: *mut DestReceiver,
    completion: *mut QueryCompletion,
) {
    unsafe {
        let next = NEXT.unwrap_or(standard_ProcessUtility);
        let run = |receiver| {
            next(
                statement,
                text,
                is_read_only,
                context,
                parameters,
                environment,
                receiver,
                completion,
            )
        };
        if !settings::explains() || !is_a((*statement).utilityStmt, NodeTag::T_ExplainStmt) {
            return run(receiver);
        }
        let mut collector = DestReceiver { receiveSlot: Some(collect), ..*pg_sys::None_Receiver };
        let end = || EXPLAINING.with_borrow_mut(Vec::pop).unwrap_or_default();
        EXPLAINING.with_borrow_mut(|all| all.push(Explaining::default()));
        on_error(|| run(&raw mut collector), |_| drop(end()));
        guarded(|| {
            let Explaining { notes, rows } = end();
            let columns = pg_sys::ExplainResultDesc((*statement).utilityStmt.cast());
            let output = pg_sys::begin_tup_output_tupdesc(
                receiver,
                columns,
                &raw const pg_sys::TTSOpsVirtual,
            );
            for row in notes.added_to(&rows) {
                // Text, JSON and XML are all stored as a `bytea` is.
                let (mut value, mut is_null) = (row.into_datum().unwrap_or(0.into()), false);
                pg_sys::do_tup_output(output, &raw mut value, &raw mut is_null);
            }
            pg_sys::end_tup_output(output);
        });
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn collect(
    slot: *mut pg_sys::TupleTableSlot,
    _receiver: *mut DestReceiver,
) -> bool {
    // SAFETY: EXPLAIN has filled the slot's one column.
    let row = unsafe { Vec::<u8>::from_datum(*(*slot).tts_values, *(*slot).tts_isnull) };
    EXPLAINING.with_borrow_mut(|all| all.last_mut().map(|it| it.rows.extend(row)));
    true
}

pub fn is_under_way() -> bool {
    !EXPLAINING.with_borrow(Vec::is_empty)
}

struct Walk {
    origins: HashMap<i32, Origin>,
    /// A subplan is written only where it is first used.
    seen: HashSet<*mut pg_sys::Plan>,
    notes: Notes,
}

/// # Safety
/// The query has not been ended.
pub unsafe fn take_notes(query: &QueryDesc) {
    let plan = unsafe { &*query.plannedstmt };
    let origins = Label::all_of(plan).map(|label| (label.node, label.origin)).collect();
    let mut walk = Walk { origins, seen: HashSet::new(), notes: Notes::default() };
    unsafe { visit(query.planstate, (&raw mut walk).cast()) };
    if let Some(tag) = Tag::of(plan) {
        let statement = verdicts::get(Key::of(version::query_id(plan.queryId)));
        let verdict = statement
            .map_or_else(|| "none, since it has not been slow".to_owned(), |it| it.standing());
        walk.notes.summary =
            vec![("Histune Plan", tag.arm.to_string()), ("Histune Verdict", verdict)];
    }
    EXPLAINING.with_borrow_mut(|all| all.last_mut().map(|it| it.notes = walk.notes));
}

#[pg_guard]
unsafe extern "C-unwind" fn visit(node: *mut PlanState, context: *mut c_void) -> bool {
    unsafe {
        let (walk, plan) = (&mut *context.cast::<Walk>(), &*(*node).plan);
        if !walk.seen.insert((*node).plan) {
            return false;
        }
        let origin = match walk.origins.get(&plan.plan_node_id) {
            Some(Origin::Histune) => Some("histune"),
            Some(Origin::LastRun) => Some("last run"),
            Some(Origin::Postgres) | None => None,
        };
        walk.notes.nodes.push((plan.plan_rows, origin));
        pg_sys::planstate_tree_walker(node, Some(visit), context)
    }
}
