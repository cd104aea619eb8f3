//! The planner's hooks for scans, joins, groups and columns.

use std::cell::RefCell;
use std::ffi::c_void;
use std::rc::Rc;

use pgrx::pg_sys::ffi::pg_guard_ffi_boundary;
use pgrx::pg_sys::{JoinPathExtraData, List, PlannedStmt, PlannerInfo, RelOptInfo};
use pgrx::prelude::*;

use super::state::{Approach, Asking, LevelSizes, Planning};
use super::{columns, groups, indexes, joins, loops, scans};
use crate::planner::parts::Parts;
use crate::planner::root::Root;
use crate::server::errors::{guarded, on_error};
use crate::verdicts::Label;

/// The planner asks for statistics while the rest is in use.
struct Call {
    planning: RefCell<Planning>,
    statistics: RefCell<columns::Statistics>,
}

thread_local! {
    /// For each call of the planner that is under way, its state if it has any. A function that
    /// is run during planning may plan queries of its own.
    static CALLS: RefCell<Vec<Option<Rc<Call>>>> = const { RefCell::new(Vec::new()) };
}

static mut NEXT_SCAN: pg_sys::set_rel_pathlist_hook_type = None;
static mut NEXT_JOIN: pg_sys::set_join_pathlist_hook_type = None;
static mut NEXT_SEARCH: pg_sys::join_search_hook_type = None;
static mut NEXT_UPPER: pg_sys::create_upper_paths_hook_type = None;
static mut NEXT_STATISTICS: pg_sys::get_relation_stats_hook_type = None;
/// Ours, as they were installed. A function need not have one address.
static mut OWN: (pg_sys::set_join_pathlist_hook_type, pg_sys::join_search_hook_type) = (None, None);

/// # Safety
/// It is called once, from `_PG_init`.
pub unsafe fn install() {
    unsafe {
        (NEXT_SCAN, NEXT_JOIN) = (pg_sys::set_rel_pathlist_hook, pg_sys::set_join_pathlist_hook);
        (NEXT_SEARCH, NEXT_UPPER) = (pg_sys::join_search_hook, pg_sys::create_upper_paths_hook);
        OWN = (Some(size_join), Some(search_joins));
        (pg_sys::set_join_pathlist_hook, pg_sys::join_search_hook) = OWN;
        pg_sys::set_rel_pathlist_hook = Some(size_scan);
        pg_sys::create_upper_paths_hook = Some(size_groups);
        NEXT_STATISTICS = pg_sys::get_relation_stats_hook;
        pg_sys::get_relation_stats_hook = Some(describe_column);
    }
}

/// Calls the planner. Unless there is an `approach`, that is left to itself. The labels say where each node's
/// rows come from.
///
/// # Safety
/// As for [`on_error`].
pub unsafe fn during(
    approach: Option<Approach>,
    plan: impl FnOnce() -> *mut PlannedStmt,
) -> (*mut PlannedStmt, Asking) {
    if approach.is_none() && CALLS.with_borrow(Vec::is_empty) {
        return (plan(), Asking::default());
    }
    let call = |it| Call { planning: Planning::new(it).into(), statistics: RefCell::default() };
    CALLS.with_borrow_mut(|calls| calls.push(approach.map(call).map(Rc::new)));
    let (end, mut made) = (|| CALLS.with_borrow_mut(Vec::pop).flatten(), std::ptr::null_mut());
    unsafe {
        on_error(|| made = plan(), |_| drop(end()));
        let finish = |call: Rc<Call>| {
            let planning = &mut *call.planning.borrow_mut();
            let has_corrections = planning.parts.has_corrections();
            // What was asked depends on who asks, so another role must not be given a cached plan.
            (*made).dependsOnRole |= has_corrections;
            Label::attach_all(
                &planning.parts.labels(&*made),
                planning.approach.last_run,
                &mut *made,
            );
            Asking { has_corrections, ..planning.asking }
        };
        (made, guarded(|| end().map(finish).unwrap_or_default()))
    }
}

fn current() -> Option<Rc<Call>> {
    CALLS.with_borrow(|calls| calls.last()?.clone())
}

fn with_level(root: *mut PlannerInfo, work: impl FnOnce(&mut LevelSizes, &mut Parts)) {
    let Some(call) = current() else { return };
    let Planning { levels, parts, .. } = &mut *call.planning.borrow_mut();
    if let Some(Some(level)) = levels.get_mut(&unsafe { Root::new(root) }) {
        work(level, parts);
    }
}

/// Whether another extension has a say in joins, as pg_hint_plan does.
fn has_company() -> bool {
    let address =
        |(join, search): (pg_sys::set_join_pathlist_hook_type, pg_sys::join_search_hook_type)| {
            (join.map(|it| it as usize), search.map(|it| it as usize))
        };
    // SAFETY: only this thread uses the hooks.
    unsafe {
        address((NEXT_JOIN, NEXT_SEARCH)) != (None, None)
            || address((pg_sys::set_join_pathlist_hook, pg_sys::join_search_hook)) != address(OWN)
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn size_scan(
    root: *mut PlannerInfo,
    relation: *mut RelOptInfo,
    place: pg_sys::Index,
    entry: *mut pg_sys::RangeTblEntry,
) {
    unsafe {
        let key = Root::new(root);
        if let Some(call) = current().filter(|it| !it.planning.borrow().levels.contains_key(&key)) {
            let planning = &mut *call.planning.borrow_mut();
            let mut level = planning.ask(key);
            if let Some(level) = &mut level {
                planning.parts.enter(key);
                scans::correct(level, &mut planning.parts);
                let statistics = columns::statistics(level);
                call.statistics.borrow_mut().extend(statistics);
                indexes::correct(level, place as usize);
            }
            planning.levels.insert(key, level);
        }
        with_level(root, |level, parts| loops::correct(level, parts, &mut *relation));
        if let Some(next) = NEXT_SCAN {
            pg_guard_ffi_boundary(|| next(root, relation, place, entry));
        }
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn size_join(
    root: *mut PlannerInfo,
    join: *mut RelOptInfo,
    outer: *mut RelOptInfo,
    inner: *mut RelOptInfo,
    kind: pg_sys::JoinType::Type,
    extra: *mut JoinPathExtraData,
) {
    unsafe {
        let is_hinted = || {
            let mut copy = *join;
            pg_sys::set_joinrel_size_estimates(
                root,
                &mut copy,
                outer,
                inner,
                (*extra).sjinfo,
                (*extra).restrictlist,
            );
            copy.rows != (*join).rows
        };
        with_level(root, |level, parts| {
            joins::correct(level, parts, join, Some(([&*outer, &*inner], &*extra)), || {
                has_company() && is_hinted()
            })
        });
        if let Some(next) = NEXT_JOIN {
            pg_guard_ffi_boundary(|| next(root, join, outer, inner, kind, extra));
        }
    }
}

/// Before version 17, the hook above is not called for a join that has a pseudo-constant condition. Such
/// a condition is tested as late as it can be, so that is the last join of a search.
unsafe extern "C-unwind" fn search_joins(
    root: *mut PlannerInfo,
    count: i32,
    relations: *mut List,
) -> *mut RelOptInfo {
    type Search = unsafe extern "C-unwind" fn(*mut PlannerInfo, i32, *mut List) -> *mut RelOptInfo;
    unsafe extern "C-unwind" {
        fn geqo(root: *mut PlannerInfo, count: i32, relations: *mut List) -> *mut RelOptInfo;
        fn standard_join_search(
            root: *mut PlannerInfo,
            count: i32,
            relations: *mut List,
        ) -> *mut RelOptInfo;
    }
    unsafe {
        let is_genetic = pg_sys::enable_geqo && count >= pg_sys::geqo_threshold;
        let search: Search =
            NEXT_SEARCH.unwrap_or(if is_genetic { geqo } else { standard_join_search });
        let join = search(root, count, relations);
        if (*root).hasPseudoConstantQuals {
            guarded(|| {
                with_level(root, |level, parts| {
                    joins::correct(level, parts, join, None, has_company)
                })
            });
        }
        join
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn size_groups(
    root: *mut PlannerInfo,
    stage: pg_sys::UpperRelationKind::Type,
    input: *mut RelOptInfo,
    output: *mut RelOptInfo,
    extra: *mut c_void,
) {
    use pg_sys::UpperRelationKind::{UPPERREL_DISTINCT, UPPERREL_GROUP_AGG};
    unsafe {
        if matches!(stage, UPPERREL_GROUP_AGG | UPPERREL_DISTINCT) {
            let aggregation = extra
                .cast::<pg_sys::GroupPathExtraData>()
                .as_ref()
                .filter(|_| stage == UPPERREL_GROUP_AGG);
            with_level(root, |level, parts| {
                groups::correct(level, parts, &*input, &mut *output, aggregation)
            });
        }
        if let Some(next) = NEXT_UPPER {
            pg_guard_ffi_boundary(|| next(root, stage, input, output, extra));
        }
    }
}

unsafe extern "C-unwind" fn describe_column(
    root: *mut PlannerInfo,
    entry: *mut pg_sys::RangeTblEntry,
    number: i16,
    data: *mut pg_sys::VariableStatData,
) -> bool {
    let key = (entry.cast_const(), number);
    match current().and_then(|call| call.statistics.borrow().get(&key).copied()) {
        Some(row) => {
            columns::supply(row, unsafe { &mut *data });
            true
        }
        None => unsafe { NEXT_STATISTICS.is_some_and(|next| next(root, entry, number, data)) },
    }
}
