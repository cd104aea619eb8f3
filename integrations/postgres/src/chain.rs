//! PostgreSQL's own functions that the hooks stand in for, without pgrx's guard.
//!
//! The guard raises a copy of any error, which loses its context, its constraint and any SQLSTATE
//! of the user's own. So a hook is unguarded, does its own work in guarded functions, and holds
//! nothing that needs dropping while it calls these. An error then jumps straight over it.

use std::ffi::c_char;

use pgrx::pg_sys::{ParamListInfo, PlannedStmt, Query, QueryDesc, ScanDirection};

unsafe extern "C-unwind" {
    pub fn standard_planner(
        query: *mut Query,
        text: *const c_char,
        options: i32,
        parameters: ParamListInfo,
    ) -> *mut PlannedStmt;
    pub fn standard_ExecutorStart(query: *mut QueryDesc, flags: i32);
    pub fn standard_ExecutorRun(
        query: *mut QueryDesc,
        direction: ScanDirection::Type,
        count: u64,
        once: bool,
    );
    pub fn standard_ExecutorEnd(query: *mut QueryDesc);
}
