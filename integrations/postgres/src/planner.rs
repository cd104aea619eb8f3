//! Gives the planner histune's sizes of scans and inner joins.
//!
//! Both hooks run after paths have been costed. So the first call for a level of a query fetches all
//! of its sizes, and paths that exist already are rescaled or made again.

use std::cell::RefCell;
use std::collections::HashMap;
use std::ffi::c_char;
use std::ptr::null_mut;
use std::time::{Duration, Instant};

use histune::{ErrorKind, proto};
use pgrx::pg_sys::{PlannerInfo, RelOptInfo, RelOptKind};
use pgrx::prelude::*;

use crate::chain;
use crate::link::{self, Question};
use crate::lists::{items, members};
use crate::question::{Level, Scan, relation};
use crate::settings;

/// The sub-plans of a join of more tables are too many to wait for, so only its scans are asked.
const MOST_JOINED: usize = 8;
/// A table that the daemon does not know is not asked about again for this long.
const UNKNOWN_FOR: Duration = Duration::from_secs(10);

/// The rows of each set of places in the range table.
type Sizes = HashMap<Vec<usize>, f64>;

/// The state of one call of the planner.
struct Planning {
    query: *mut pg_sys::Query,
    /// What is left of the deadline.
    patience: Duration,
    levels: HashMap<*mut PlannerInfo, Sizes>,
}

thread_local! {
    /// The latest last. A function that is run during planning may plan queries of its own.
static PLANNING: RefCell<Vec<Planning>> = const { RefCell::new(Vec::new()) };
    static UNKNOWN: RefCell<HashMap<pg_sys::Oid, Instant>> = RefCell::default();
}

static mut NEXT_PLANNER: pg_sys::planner_hook_type = None;
static mut NEXT_SCAN: pg_sys::set_rel_pathlist_hook_type = None;
static mut NEXT_JOIN: pg_sys::set_join_pathlist_hook_type = None;

/// # Safety
/// It is called once, from `_PG_init`.
pub unsafe fn install() {
    unsafe {
        NEXT_PLANNER = pg_sys::planner_hook;
        pg_sys::planner_hook = Some(plan);
        NEXT_SCAN = pg_sys::set_rel_pathlist_hook;
        pg_sys::set_rel_pathlist_hook = Some(size_scan);
        NEXT_JOIN = pg_sys::set_join_pathlist_hook;
        pg_sys::set_join_pathlist_hook = Some(size_join);
    }
}

unsafe extern "C-unwind" fn plan(
    query: *mut pg_sys::Query,
    text: *const c_char,
    options: i32,
    parameters: pg_sys::ParamListInfo,
) -> *mut pg_sys::PlannedStmt {
    /// A call that fails leaves its state behind, so there is a bound on how many are kept.
    const DEEPEST: usize = 32;
    let patience = if settings::estimates() { settings::deadline() } else { Duration::ZERO };
    PLANNING.with_borrow_mut(|calls| {
        calls.drain(..calls.len().saturating_sub(DEEPEST));
        calls.push(Planning { query, patience, levels: HashMap::new() });
    });
    let planned = unsafe {
        NEXT_PLANNER.unwrap_or(chain::standard_planner)(query, text, options, parameters)
    };
    PLANNING.with_borrow_mut(|calls| {
        calls.truncate(calls.iter().rposition(|call| call.query == query).unwrap_or(0))
    });
    planned
}

#[pg_guard]
unsafe extern "C-unwind" fn size_scan(
    root: *mut PlannerInfo,
    rel: *mut RelOptInfo,
    place: pg_sys::Index,
    entry: *mut pg_sys::RangeTblEntry,
) {
    let is_new =
        |planning: &Planning| !planning.patience.is_zero() && !planning.levels.contains_key(&root);
    let patience =
        PLANNING.with_borrow(|planning| planning.last().filter(|p| is_new(p)).map(|p| p.patience));
    unsafe {
        if let Some(mut patience) = patience {
            let sizes =
                if link::is_paused() { Sizes::new() } else { fetch(&mut *root, &mut patience) };
            for (places, &rows) in &sizes {
                if let [only] = places[..] {
                    resize(&*root, only, pg_sys::clamp_row_est(rows));
                }
            }
            PLANNING.with_borrow_mut(|planning| {
                if let Some(planning) = planning.last_mut() {
                    planning.patience = patience;
                    planning.levels.insert(root, sizes);
                }
            });
        }
        if let Some(next) = NEXT_SCAN {
            pg_sys::ffi::pg_guard_ffi_boundary(|| next(root, rel, place, entry));
        }
    }
}

/// Sets a table's rows, and scales its paths and its partitions with it.
unsafe fn resize(root: &PlannerInfo, place: usize, rows: f64) {
    unsafe {
        let Some(rel) = relation(root, place).filter(|rel| rel.rows > 0.0) else { return };
        let scale = rows / std::mem::replace(&mut rel.rows, rows);
        for path in items::<pg_sys::Path>(rel.pathlist).chain(items(rel.partial_pathlist)) {
            // A path that takes an outer row's values has a size of its own.
            if path.param_info.is_null() {
                path.rows = pg_sys::clamp_row_est(path.rows * scale);
            }
        }
        let parts = items::<pg_sys::AppendRelInfo>(root.append_rel_list)
            .filter(|part| part.parent_relid as usize == place);
        for part in parts.map(|part| part.child_relid as usize) {
            if let Some(before) = relation(root, part).map(|rel| rel.rows) {
                resize(root, part, pg_sys::clamp_row_est(before * scale));
            }
        }
    }
}

/// The sizes that histune knows better than a rule of thumb does. That takes one call, unless some
/// table fails it: the scans are then asked alone, and the joins of those that succeed.
unsafe fn fetch(root: &mut PlannerInfo, patience: &mut Duration) -> Sizes {
    UNKNOWN.with_borrow_mut(|unknown| unknown.retain(|_, since| since.elapsed() < UNKNOWN_FOR));
    let level = unsafe {
        Level::of(root, |oid| UNKNOWN.with_borrow(|unknown| !unknown.contains_key(&oid)))
    };
    let mut scans: Vec<_> = level.scans.iter().collect();
    let joins = |scans: &[&Scan], patience: &mut Duration| {
        let request = proto::EstimateSubplansRequest {
            query: Some(level.sql(scans).into()),
            own_filters_only: true,
            ..Default::default()
        };
        let joinable = (2..=MOST_JOINED).contains(&scans.len());
        let answers = joinable.then(|| link::ask(Question::Subplans(request), patience))??.ok()?;
        let places = |aliases: Vec<String>| {
            aliases.iter().filter_map(|alias| alias.get(1..)?.parse().ok()).collect()
        };
        Some(
            answers
                .into_iter()
                .filter_map(|(aliases, estimate)| Some((places(aliases), estimate.ok()?)))
                .collect::<Vec<_>>(),
        )
    };
    // With nothing to filter or to join, PostgreSQL's count is as good.
    if scans.len() < 2 && scans.iter().all(|scan| scan.conditions.is_empty()) {
        return Sizes::new();
    }
    let estimates = joins(&scans, patience).or_else(|| {
        let requests = scans.iter().map(|scan| level.sql(&[scan]).into()).collect();
        let answers =
            link::ask(Question::Scans(proto::BatchEstimateRequest { requests }), patience)?.ok()?;
        let mut alone = Vec::new();
        for (scan, (_, answer)) in scans.iter().zip(answers) {
            match answer {
                Ok(estimate) => alone.push((vec![scan.place], estimate)),
                Err(error) if error.kind() == ErrorKind::NotFound => drop(
                    UNKNOWN.with_borrow_mut(|unknown| unknown.insert(scan.oid, Instant::now())),
                ),
                Err(_) => {}
            }
        }
        scans.retain(|scan| alone.iter().any(|(places, _)| *places == [scan.place]));
        (scans.len() < level.scans.len()).then(|| joins(&scans, patience)).flatten().or(Some(alone))
    });
    let sizes =
        estimates.into_iter().flatten().filter_map(|(places, estimate): (Vec<usize>, _)| {
            let unasked = level.links.iter().any(|link| {
                link.sql.is_none() && link.places.iter().all(|place| places.contains(place))
            });
            let held = level.scans.iter().filter(|scan| places.contains(&scan.place));
            let rows = estimate.rows * held.map(|scan| scan.unasked).product::<f64>();
            (estimate.basis() != proto::Basis::RuleOfThumb && !unasked).then_some((places, rows))
        });
    sizes.collect()
}

#[pg_guard]
unsafe extern "C-unwind" fn size_join(
    root: *mut PlannerInfo,
    join: *mut RelOptInfo,
    outer: *mut RelOptInfo,
    inner: *mut RelOptInfo,
    kind: pg_sys::JoinType::Type,
    extra: *mut pg_sys::JoinPathExtraData,
) {
    unsafe {
        let size = |planning: &Vec<Planning>| {
            planning.last()?.levels.get(&root)?.get(&members((*join).relids)).copied()
        };
        let rows = PLANNING.with_borrow(size).map(|rows| pg_sys::clamp_row_est(rows));
        if let Some(rows) =
            rows.filter(|&rows| rows != (*join).rows && is_inner_join(&*root, &*join))
        {
            // These are the join's first paths. Making them again comes back here, and goes on below.
            ((*join).rows, (*join).pathlist, (*join).partial_pathlist) =
                (rows, null_mut(), null_mut());
            (*join).ppilist = null_mut();
            pg_sys::add_paths_to_joinrel(
                root,
                join,
                outer,
                inner,
                kind,
                (*extra).sjinfo,
                (*extra).restrictlist,
            );
        } else if let Some(next) = NEXT_JOIN {
            pg_sys::ffi::pg_guard_ffi_boundary(|| next(root, join, outer, inner, kind, extra));
        }
    }
}

/// Whether a join lies wholly inside or outside the side that each outer, semi or anti join treats
/// apart. With pseudo-constant conditions the hook misses some paths, so such queries are left alone.
unsafe fn is_inner_join(root: &PlannerInfo, join: &RelOptInfo) -> bool {
    unsafe {
        let straddles = |side| {
            pg_sys::bms_overlap(join.relids, side) && !pg_sys::bms_is_subset(join.relids, side)
        };
        let mut special = items::<pg_sys::SpecialJoinInfo>(root.join_info_list);
        join.reloptkind == RelOptKind::RELOPT_JOINREL
            && !root.hasPseudoConstantQuals
            && !special.any(|other| {
                straddles(other.syn_righthand)
                    || (other.jointype == pg_sys::JoinType::JOIN_FULL
                        && straddles(other.syn_lefthand))
            })
    }
}
