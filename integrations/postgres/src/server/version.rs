//! All that differs between the versions of PostgreSQL, other than what their plans say.

use std::ffi::c_char;

use pgrx::pg_sys::{self, QueryDesc, ScanDirection};

/// Before 18, `ExecutorRun` has one more argument.
macro_rules! executor_run {
    ($($once:ident)?) => {
        unsafe extern "C-unwind" {
            fn standard_ExecutorRun(
                query: *mut QueryDesc,
                direction: ScanDirection::Type,
                count: u64,
                $($once: bool)?
            );
        }

        unsafe extern "C-unwind" fn run(
            query: *mut QueryDesc,
            direction: ScanDirection::Type,
            count: u64,
            $($once: bool)?
        ) {
            unsafe {
                let next = NEXT_RUN.unwrap_or(standard_ExecutorRun);
                AROUND_RUN(query, direction, count, &|| next(query, direction, count, $($once)?));
            }
        }
    };
}
#[cfg(not(feature = "pg18"))]
executor_run!(once);
#[cfg(feature = "pg18")]
executor_run!();

/// Stands in for `ExecutorRun`, whose work its last argument does.
pub type AroundRun = unsafe fn(*mut QueryDesc, ScanDirection::Type, u64, &dyn Fn());

static mut NEXT_RUN: pg_sys::ExecutorRun_hook_type = None;
static mut AROUND_RUN: AroundRun = |_, _, _, run| run();

/// # Safety
/// It is called once, from `_PG_init`.
pub unsafe fn install_around_run(hook: AroundRun) {
    unsafe {
        (NEXT_RUN, AROUND_RUN) = (pg_sys::ExecutorRun_hook, hook);
        pg_sys::ExecutorRun_hook = Some(run);
    }
}

/// Sets a query's id. Before 18, one inside a `CREATE TABLE AS` or a `DECLARE` is given none.
///
/// # Safety
/// These are arguments of the planner, and query ids are enabled.
pub unsafe fn compute_query_id(query: *mut pg_sys::Query, _text: *const c_char) {
    #[cfg(feature = "pg15")]
    let _ = unsafe { pg_sys::JumbleQuery(query, _text) };
    #[cfg(not(feature = "pg15"))]
    let _ = unsafe { pg_sys::JumbleQuery(query) };
}

/// A query id, which is signed from 18.
pub fn query_id(id: impl Into<i128>) -> i64 {
    id.into() as i64
}

/// How often the server has counted an `ANALYZE` of a table.
pub fn analyses(counts: &pg_sys::PgStat_StatTabEntry) -> i64 {
    #[cfg(feature = "pg15")]
    let automatic = counts.autovac_analyze_count;
    #[cfg(not(feature = "pg15"))]
    let automatic = counts.autoanalyze_count;
    counts.analyze_count + automatic
}

/// From 16, an outer join has a place in the range table, and is named in sets of relations.
pub fn place_of_join(_join: &pg_sys::SpecialJoinInfo) -> Option<i32> {
    #[cfg(feature = "pg15")]
    return None;
    #[cfg(not(feature = "pg15"))]
    Some(_join.ojrelid as i32).filter(|&place| place > 0)
}

/// From 16, an outer join's condition has a copy for each order in which such joins may be made.
pub fn is_clone(_clause: &pg_sys::RestrictInfo) -> bool {
    #[cfg(feature = "pg15")]
    return false;
    #[cfg(not(feature = "pg15"))]
    _clause.is_clone
}
