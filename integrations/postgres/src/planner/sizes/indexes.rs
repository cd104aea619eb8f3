//! The rows that an index finds, on which the cost of its scan rests.
//!
//! The planner takes them from the selectivity that it has cached for each condition, and those are set here.

use std::collections::HashSet;
use std::ptr::null_mut;

use pgrx::pg_sys::{self, NodeTag, RelOptInfo};

use super::state::LevelSizes;
use crate::planner::answers::Search;
use crate::planner::root::Root;
use crate::server::lists::items;

/// A search that PostgreSQL has right to within this factor is left alone.
const CLOSE_ENOUGH: f64 = 1.1;
/// Each step takes a selectivity down by a factor of e at least.
const MOST_STEPS: usize = 32;

/// The relation at the place `costed` is the only one that has been given its paths.
pub fn correct(level: &LevelSizes, costed: usize) {
    let (mut fixed, mut is_stale) = (HashSet::new(), false);
    for search in &level.corrections.searches {
        // A longer search takes the conditions of a shorter one as they are, so its others get their
        // selectivities given those.
        let free: Vec<_> =
            search.clauses.iter().copied().filter(|&clause| fixed.insert(clause)).collect();
        let found = || level.root.stock_rows(search.place, search.clauses.iter().copied()).max(1.0);
        let is_off = |rows: f64| (rows / search.rows.max(1.0)).ln().abs() > CLOSE_ENOUGH.ln();
        if !free.is_empty() && is_off(found()) {
            fit(search, &free, found);
            is_stale |= search.place == costed;
        }
    }
    if is_stale {
        remake_paths(level.root, level.root.relation(costed));
    }
}

/// Gives the `free` conditions the one selectivity s at which the planner finds the search's rows. It
/// multiplies selectivities, but takes a pair of bounds as s + s − 1. Either way the rows are convex in s, so
/// Newton's method comes down to them from s = 1.
fn fit(search: &Search, free: &[*mut pg_sys::RestrictInfo], found: impl Fn() -> f64) {
    let found_at = |selectivity: f64| {
        // SAFETY: the conditions are the planner's.
        free.iter().for_each(|&clause| unsafe { (*clause).norm_selec = selectivity });
        found()
    };
    let (wanted, mut selectivity) = (search.rows.max(1.0), 1.0);
    for _ in 0..MOST_STEPS {
        let step = 1e-9 * selectivity;
        let (below, rows) = (found_at(selectivity - step), found_at(selectivity));
        // Extended statistics pass the cache by, and then nothing moves.
        if rows <= 1.01 * wanted || rows <= below {
            break;
        }
        selectivity = (selectivity - (rows - wanted) * step / (rows - below)).max(1e-12);
    }
}

fn remake_paths(root: Root, table: &mut RelOptInfo) {
    const PLAIN: [NodeTag; 4] = [
        NodeTag::T_SeqScan,
        NodeTag::T_IndexScan,
        NodeTag::T_IndexOnlyScan,
        NodeTag::T_BitmapHeapScan,
    ];
    // SAFETY: these are the planner's own steps for a plain table.
    unsafe {
        if !items::<pg_sys::Path>(table.pathlist).all(|path| PLAIN.contains(&path.pathtype))
            || !table.lateral_relids.is_null()
        {
            return;
        }
        (table.pathlist, table.partial_pathlist) = (null_mut(), null_mut());
        pg_sys::add_path(table, pg_sys::create_seqscan_path(root.as_ptr(), table, null_mut(), 0));
        let workers = pg_sys::compute_parallel_worker(
            table,
            table.pages.into(),
            -1.0,
            pg_sys::max_parallel_workers_per_gather,
        );
        if table.consider_parallel && workers > 0 {
            pg_sys::add_partial_path(
                table,
                pg_sys::create_seqscan_path(root.as_ptr(), table, null_mut(), workers),
            );
        }
        pg_sys::create_index_paths(root.as_ptr(), table);
    }
}
