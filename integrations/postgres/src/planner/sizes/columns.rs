//! The distinct values of a subquery's columns, which PostgreSQL would take to be 200.
//!
//! Rows alone do not settle a plan's cost. These say how many are left when `IN` makes the subquery unique, how full
//! the buckets of a hash join are, and how often a cache of inner rows is hit.

use std::collections::HashMap;

use pgrx::is_a;
use pgrx::pg_sys::{self, Datum, HeapTuple, NodeTag, RangeTblEntry, Var, VariableStatData};

use super::state::LevelSizes;
use crate::server::lists::items;

/// A subquery that has over this multiple of the rows that histune knows of has values that it does not know, too.
const MOST_GROWTH: f64 = 2.0;

/// A row of `pg_statistic` for each, by its relation's entry and its number.
pub type Statistics = HashMap<(*const RangeTblEntry, i16), HeapTuple>;

/// Those of a level's columns of which histune knows something, and PostgreSQL nothing.
pub fn statistics(level: &LevelSizes) -> Statistics {
    let (root, mut statistics) = (level.root, Statistics::new());
    for place in level.places.all().filter(|_| !level.corrections.distinct.is_empty()) {
        let relation = root.relation(place);
        let (rows, scan) =
            (relation.tuples.max(relation.rows), level.corrections.scans.get(&place));
        if scan.and_then(|it| it.unfiltered).is_none_or(|known| rows > MOST_GROWTH * known) {
            continue;
        }
        // SAFETY: the list holds expressions, and a column's is cast only after a test of its tag.
        unsafe {
            for node in items::<pg_sys::Node>((*relation.reltarget).exprs) {
                let number = is_a(node, NodeTag::T_Var)
                    .then(|| (*std::ptr::from_mut(node).cast::<Var>()).varattno);
                let distinct = number.and_then(|it| level.corrections.distinct.get(&(place, it)));
                if let (Some(number), Some(distinct)) = (number, distinct)
                    && is_unknown(level, node)
                {
                    let distinct = distinct.min(rows).max(1.0);
                    statistics.insert((root.entry(place), number), row_with(distinct));
                }
            }
        }
    }
    statistics
}

/// Hands one to the planner. It lasts as long as the plan, and shows no value.
pub fn supply(row: HeapTuple, data: &mut VariableStatData) {
    unsafe extern "C-unwind" fn keep(_: HeapTuple) {}
    data.statsTuple = row;
    data.freefunc = Some(keep);
}

unsafe fn is_unknown(level: &LevelSizes, column: *mut pg_sys::Node) -> bool {
    let (mut data, mut is_default) = (VariableStatData::default(), false);
    unsafe {
        pg_sys::examine_variable(level.root.as_ptr(), column, 0, &mut data);
        pg_sys::get_variable_numdistinct(&mut data, &mut is_default);
        if let Some(free) = data.freefunc.filter(|_| !data.statsTuple.is_null()) {
            pg_sys::ffi::pg_guard_ffi_boundary(|| free(data.statsTuple));
        }
    }
    is_default
}

/// It has no common values and no histogram, and the NULLs that PostgreSQL assumes of an unknown column.
unsafe fn row_with(distinct: f64) -> HeapTuple {
    const COLUMNS: usize = pg_sys::Natts_pg_statistic as usize;
    let mut values = [Datum::from(0); COLUMNS];
    let mut set =
        |number: u32, value: f64| values[number as usize - 1] = (value as f32).to_bits().into();
    set(pg_sys::Anum_pg_statistic_stadistinct, distinct);
    set(pg_sys::Anum_pg_statistic_stanullfrac, pg_sys::DEFAULT_UNK_SEL);
    let mut are_null: [bool; COLUMNS] =
        std::array::from_fn(|at| at + 1 >= pg_sys::Anum_pg_statistic_stanumbers1 as usize);
    unsafe {
        let lock = pg_sys::AccessShareLock as i32;
        let catalog = pg_sys::table_open(pg_sys::StatisticRelationId, lock);
        let row =
            pg_sys::heap_form_tuple((*catalog).rd_att, values.as_mut_ptr(), are_null.as_mut_ptr());
        pg_sys::table_close(catalog, lock);
        row
    }
}
