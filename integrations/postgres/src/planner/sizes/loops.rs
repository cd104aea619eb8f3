//! The rows of a scan that is run for each outer row, and what they cost.
//!
//! ```text
//! rows   = the relation's rows · the share that one outer row matches
//! growth = that share / the share that PostgreSQL expected
//! ```
//!
//! Its cost grows by that factor, unless the import has measured how the rows that it searches for are clustered.

use std::ptr::null_mut;

use histune::postgres::level::members;
use pgrx::is_a;
use pgrx::pg_sys::{self, IndexPath, NodeTag, ParamPathInfo, Path, RelOptInfo};

use super::state::LevelSizes;
use crate::planner::parts::Parts;
use crate::server::lists::{cells, items};

/// What PostgreSQL charges for a visit to a cached page of an index, in operators.
const OPERATORS_PER_PAGE: f64 = 50.0;
/// A search that finds no more rows than this is by a unique key.
const ABOUT_ONE: f64 = 1.01;

pub fn correct(level: &LevelSizes, parts: &mut Parts, scan: &mut RelOptInfo) {
    let (root, places) = (level.root, &level.places);
    // A parent's paths are made of its children's, and have no conditions.
    if scan.rtekind != pg_sys::RTEKind::RTE_RELATION
        || root.entry(scan.relid as usize).inh
        || !parts.has_corrections()
    {
        return;
    }
    let own = places.set(if scan.top_parent_relids.is_null() {
        scan.relids
    } else {
        scan.top_parent_relids
    });
    // SAFETY: the lists hold those nodes.
    unsafe {
        for given in items::<ParamPathInfo>(scan.ppilist) {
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
            let growth = share.map_or(1.0, |share| growth(scan, given, stock, share));
            for path in
                items::<Path>(scan.pathlist).filter(|path| std::ptr::eq(path.param_info, given))
            {
                path.rows = given.ppi_rows;
                let grown = if path.pathtype == NodeTag::T_SeqScan { 1.0 } else { growth };
                let run = clustered_cost(level, scan, path, growth)
                    .unwrap_or(grown * (path.total_cost - path.startup_cost));
                path.total_cost = path.startup_cost + run;
            }
            if share.is_some() {
                parts.note_loops(root, scan.relid as usize, given.ppi_rows);
            }
        }
    }
}

/// The share may be lower only because of a condition that is tested after the search, which then finds as many rows
/// as ever. So the cost falls only where there is one condition, and never rises for a unique key.
fn growth(scan: &RelOptInfo, given: &ParamPathInfo, stock: f64, share: f64) -> f64 {
    let conditions = unsafe { cells(scan.baserestrictinfo).len() + cells(given.ppi_clauses).len() };
    match scan.tuples * stock {
        found if found <= ABOUT_ONE => 1.0,
        found if conditions == 1 => (share / stock).max(1.0 / found),
        _ => (share / stock).max(1.0),
    }
}

/// What it costs, once started, to search an index for one value of its first column.
///
/// PostgreSQL knows only how the index's order goes with the table's. It so takes rows that were written together, such
/// as the lines of an order, to lie on a page each. And it charges nothing for coming back to a cached page, which
/// makes a million scattered rows look cheaper than a scan. With Mackert and Lohman's formula for the reads:
///
/// ```text
/// visits = the rows found · the column's clustering factor
/// cost   = the index's own · growth + the rows found · the cost of a row
///          + reads(visits · loops) / loops · random_page_cost + (visits − 1) · the cost of a cached page
/// ```
unsafe fn clustered_cost(
    level: &LevelSizes,
    scan: &RelOptInfo,
    path: &Path,
    growth: f64,
) -> Option<f64> {
    unsafe {
        let whole = std::ptr::from_ref(path);
        let search = match path.type_ {
            NodeTag::T_BitmapHeapPath => (*whole.cast::<pg_sys::BitmapHeapPath>()).bitmapqual,
            _ => whole.cast_mut(),
        };
        let search =
            is_a(search.cast(), NodeTag::T_IndexPath).then(|| &*search.cast::<IndexPath>())?;
        let ([only], index) = (&*cells(search.indexclauses), &*search.indexinfo) else {
            return None;
        };
        let only = &*only.ptr_value.cast::<pg_sys::IndexClause>();
        let column = (scan.relid as usize, *index.indexkeys as i16);
        let factor = level.corrections.clustering.get(&column)?;
        let found = growth * search.indexselectivity * scan.tuples;
        if only.indexcol != 0 || (*only.rinfo).mergeopfamilies.is_null() || found <= ABOUT_ONE {
            return None;
        }
        let fetched =
            if path.pathtype == NodeTag::T_IndexOnlyScan { 1.0 - scan.allvisfrac } else { 1.0 };
        let visits = fetched * (found * factor).max(1.0);
        // As the planner has it, there is a loop for each row of the smallest outer relation.
        let outer = members(level.places.set((*path.param_info).ppi_req_outer));
        let loops = outer
            .map(|at| level.root.relation(level.places.at(at)).rows.max(1.0))
            .reduce(f64::min)?;
        let reads = pg_sys::index_pages_fetched(
            visits * loops,
            scan.pages,
            index.pages.into(),
            level.root.as_ptr(),
        );
        let (mut random_page_cost, mut tests) = (0.0, pg_sys::QualCost::default());
        pg_sys::get_tablespace_page_costs(scan.reltablespace, &mut random_page_cost, null_mut());
        pg_sys::cost_qual_eval(&mut tests, (*path.param_info).ppi_clauses, level.root.as_ptr());
        // The index has made one of the tests.
        let of_row = pg_sys::cpu_tuple_cost + scan.baserestrictcost.per_tuple + tests.per_tuple
            - pg_sys::cpu_operator_cost;
        Some(
            growth * (search.indextotalcost - path.startup_cost).max(0.0)
                + found * of_row
                + reads / loops * random_page_cost
                + (visits - 1.0).max(0.0) * OPERATORS_PER_PAGE * pg_sys::cpu_operator_cost,
        )
    }
}
