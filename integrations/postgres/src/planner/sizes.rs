//! Gives the planner histune's sizes of scans and inner joins.
//!
//! Both hooks run after paths have been costed. So the first call for a level of a query fetches all
//! of its sizes, and paths that exist already are rescaled or made again.

use std::cell::RefCell;
use std::collections::HashMap;
use std::ptr::null_mut;
use std::time::{Duration, Instant};

use pgrx::pg_sys::{JoinPathExtraData, PlannerInfo, RelOptInfo, RelOptKind};
use pgrx::prelude::*;

use super::ask::{Corrections, corrections};
use super::root::Root;
use crate::server::errors::on_error;
use crate::server::lists::{items, members};
use crate::settings;

/// What came of asking, in one call of the planner.
#[derive(Clone, Copy, Default)]
pub struct Asking {
    pub took: Duration,
    pub has_corrections: bool,
    pub has_failed: bool,
}

#[derive(Default)]
struct Planning {
    asking: Asking,
    levels: HashMap<Root, LevelSizes>,
}

#[derive(Default)]
struct LevelSizes {
    /// Those of joins. The scans' are applied at once.
    corrections: Corrections,
    /// The rows that each join was left with when it was first seen.
    settled: HashMap<Vec<usize>, f64>,
}

thread_local! {
    /// For each call of the planner that is under way, its state if it uses histune. A function that
    /// is run during planning may plan queries of its own.
    static CALLS: RefCell<Vec<Option<Planning>>> = const { RefCell::new(Vec::new()) };
}

static mut NEXT_SCAN: pg_sys::set_rel_pathlist_hook_type = None;
static mut NEXT_JOIN: pg_sys::set_join_pathlist_hook_type = None;

/// # Safety
/// It is called once, from `_PG_init`.
pub unsafe fn install() {
    unsafe {
        (NEXT_SCAN, NEXT_JOIN) = (pg_sys::set_rel_pathlist_hook, pg_sys::set_join_pathlist_hook);
        pg_sys::set_rel_pathlist_hook = Some(size_scan);
        pg_sys::set_join_pathlist_hook = Some(size_join);
    }
}

/// Calls the planner, with histune's estimates if it `asks`.
///
/// # Safety
/// As for [`on_error`].
pub unsafe fn during(asks: bool, plan: impl FnOnce()) -> Asking {
    if !asks && CALLS.with_borrow(Vec::is_empty) {
        plan();
        return Asking::default();
    }
    CALLS.with_borrow_mut(|calls| calls.push(asks.then(Planning::default)));
    let end = || CALLS.with_borrow_mut(Vec::pop).flatten().map(|call| call.asking);
    unsafe { on_error(plan, |_| _ = end()) };
    end().unwrap_or_default()
}

fn with_planning<T>(work: impl FnOnce(&mut Planning) -> Option<T>) -> Option<T> {
    CALLS.with_borrow_mut(|calls| work(calls.last_mut()?.as_mut()?))
}

/// Works on a level that has corrections of joins.
fn with_level<T>(root: Root, work: impl FnOnce(&mut LevelSizes) -> Option<T>) -> Option<T> {
    with_planning(|it| {
        work(it.levels.get_mut(&root).filter(|level| !level.corrections.is_empty())?)
    })
}

#[pg_guard]
unsafe extern "C-unwind" fn size_scan(
    root: *mut PlannerInfo,
    rel: *mut RelOptInfo,
    place: pg_sys::Index,
    entry: *mut pg_sys::RangeTblEntry,
) {
    unsafe {
        let level = Root::new(root);
        if let Some(asking) =
            with_planning(|it| (!it.levels.contains_key(&level)).then_some(it.asking))
        {
            correct_level(level, asking);
        }
        if let Some(next) = NEXT_SCAN {
            pg_sys::ffi::pg_guard_ffi_boundary(|| next(root, rel, place, entry));
        }
    }
}

fn correct_level(root: Root, mut asking: Asking) {
    let began = Instant::now();
    let answer = corrections(root, began + settings::deadline().saturating_sub(asking.took));
    asking.has_failed |= answer.is_none();
    let mut corrections = answer.unwrap_or_default();
    for (places, correction) in &corrections {
        if let [only] = places[..] {
            resize(root, only, correction.of(root.relation(only).rows));
        }
        // What was asked depends on who asks, so another role must not be given a cached plan.
        unsafe { (*root.info().glob).dependsOnRole = true };
        asking.has_corrections = true;
    }
    corrections.retain(|places, _| places.len() > 1);
    asking.took += began.elapsed();
    with_planning(|planning| {
        planning.asking = asking;
        planning.levels.insert(root, LevelSizes { corrections, ..LevelSizes::default() })
    });
}

/// Sets a table's rows, and scales its paths and its partitions with it.
fn resize(root: Root, place: usize, rows: f64) {
    let table = root.relation(place);
    if table.rows <= 0.0 {
        return;
    }
    // SAFETY: the lists hold paths.
    unsafe {
        let scale = pg_sys::clamp_row_est(rows) / table.rows;
        table.rows = pg_sys::clamp_row_est(rows);
        for path in items::<pg_sys::Path>(table.pathlist).chain(items(table.partial_pathlist)) {
            // A path that takes an outer row's values has a size of its own.
            if path.param_info.is_null() {
                path.rows = pg_sys::clamp_row_est(path.rows * scale);
            }
        }
        for part in root.partitions(place) {
            resize(root, part, root.relation(part).rows * scale);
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
        let (special, clauses) = ((*extra).sjinfo, (*extra).restrictlist);
        let stock_rows = || {
            let mut copy = *join;
            pg_sys::set_joinrel_size_estimates(root, &mut copy, outer, inner, special, clauses);
            copy.rows
        };
        if let Some(rows) = corrected_rows(Root::new(root), &*join, stock_rows) {
            // These are the join's first paths. Making them again comes back here, and goes on below.
            ((*join).rows, (*join).ppilist) = (rows, null_mut());
            ((*join).pathlist, (*join).partial_pathlist) = (null_mut(), null_mut());
            pg_sys::add_paths_to_joinrel(root, join, outer, inner, kind, special, clauses);
        } else if let Some(next) = NEXT_JOIN {
            pg_sys::ffi::pg_guard_ffi_boundary(|| next(root, join, outer, inner, kind, extra));
        }
    }
}

/// The rows of a join that is seen for the first time, if they are to change.
fn corrected_rows(root: Root, join: &RelOptInfo, stock_rows: impl FnOnce() -> f64) -> Option<f64> {
    let places = with_level(root, |level| {
        let places = unsafe { members(join.relids) };
        (level.settled.get(&places) != Some(&join.rows)).then_some(places)
    })?;
    // Rows that another extension has set, as pg_hint_plan does, stand here and in the joins above.
    let is_hinted = stock_rows() != join.rows;
    with_level(root, |level| {
        if is_hinted {
            level.corrections.retain(|above, _| !places.iter().all(|place| above.contains(place)));
        }
        let correction = level.corrections.get(&places).filter(|_| is_inner_join(root, join));
        let rows =
            correction.map_or(join.rows, |it| unsafe { pg_sys::clamp_row_est(it.of(join.rows)) });
        level.settled.insert(places, rows);
        (rows != join.rows).then_some(rows)
    })
}

/// Whether a join lies wholly inside or outside the side that each outer, semi or anti join treats
/// apart. With pseudo-constant conditions the hook misses some paths, so such queries are left alone.
fn is_inner_join(root: Root, join: &RelOptInfo) -> bool {
    // SAFETY: the sets and the list are the planner's.
    unsafe {
        let straddles = |side| {
            pg_sys::bms_overlap(join.relids, side) && !pg_sys::bms_is_subset(join.relids, side)
        };
        let mut special = items::<pg_sys::SpecialJoinInfo>(root.info().join_info_list);
        join.reloptkind == RelOptKind::RELOPT_JOINREL
            && !root.info().hasPseudoConstantQuals
            && !special.any(|other| {
                straddles(other.syn_righthand)
                    || (other.jointype == pg_sys::JoinType::JOIN_FULL
                        && straddles(other.syn_lefthand))
            })
    }
}
