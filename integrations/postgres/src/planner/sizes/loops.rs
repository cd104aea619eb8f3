//! The rows of a scan that is run for each outer row, and what they cost.
//!
//! ```text
//! rows = the relation's rows · the share that one outer row matches
//! cost = PostgreSQL's · that share / the share that PostgreSQL expected
//! ```

use std::ptr::null_mut;

use pgrx::pg_sys::{self, ParamPathInfo, Path, RelOptInfo};

use super::state::LevelSizes;
use crate::planner::parts::Parts;
use crate::server::lists::items;

pub fn correct(level: &LevelSizes, parts: &mut Parts, scan: &mut RelOptInfo) {
    if scan.ppilist.is_null()
        || scan.rtekind != pg_sys::RTEKind::RTE_RELATION
        || !parts.has_corrections()
    {
        return;
    }
    let (root, places) = (level.root, &level.places);
    let own = places.set(if scan.top_parent_relids.is_null() {
        scan.relids
    } else {
        scan.top_parent_relids
    });
    // SAFETY: the lists hold those nodes. A parent's paths are made of its children's, and have no conditions.
    unsafe {
        for given in
            items::<ParamPathInfo>(scan.ppilist).filter(|_| !root.entry(scan.relid as usize).inh)
        {
            let inner = pg_sys::JoinType::JOIN_INNER;
            let stock = pg_sys::clauselist_selectivity(
                root.as_ptr(),
                given.ppi_clauses,
                scan.relid as i32,
                inner,
                null_mut(),
            );
            let share =
                level.corrections.joins.share_for_each(own, places.set(given.ppi_req_outer), stock);
            given.ppi_rows = pg_sys::clamp_row_est(scan.rows * share.unwrap_or(stock));
            let dearer = share.map_or(1.0, |share| cost_factor(scan, stock, share));
            for path in
                items::<Path>(scan.pathlist).filter(|path| std::ptr::eq(path.param_info, given))
            {
                path.rows = given.ppi_rows;
                if path.pathtype != pg_sys::NodeTag::T_SeqScan {
                    path.total_cost =
                        path.startup_cost + dearer * (path.total_cost - path.startup_cost);
                }
            }
            if share.is_some() {
                parts.note_loops(root, scan.relid as usize, given.ppi_rows);
            }
        }
    }
}

/// The share may differ only because the scan's own filter goes with the outer rows, and the index then finds
/// as many as ever. So the cost falls only where there is no filter, and never rises for a unique key.
fn cost_factor(scan: &RelOptInfo, stock: f64, share: f64) -> f64 {
    const ABOUT_ONE: f64 = 1.01;
    match scan.tuples * stock {
        found if found <= ABOUT_ONE => 1.0,
        found if scan.baserestrictinfo.is_null() => (share / stock).max(1.0 / found),
        _ => (share / stock).max(1.0),
    }
}
