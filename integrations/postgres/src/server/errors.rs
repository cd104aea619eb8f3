//! Lets PostgreSQL's errors pass through a hook untouched.
//!
//! pgrx's guard raises a copy of any error, which loses its context, its constraint and any SQLSTATE
//! of the user's own. So a hook is unguarded, does its own work in [`guarded`], and holds nothing
//! that needs dropping while it calls the functions that it stands in for, which are declared here.
//! So are those that every statement calls, where a guard would take longer than the call.

use std::ffi::{c_char, c_void};
use std::panic::AssertUnwindSafe;

use pgrx::PgTryBuilder;
use pgrx::pg_sys::{self, List, ParamListInfo, PlannedStmt, Query, QueryDesc};

use super::text::Overridden;

unsafe extern "C-unwind" {
    pub fn standard_planner(
        query: *mut Query,
        text: *const c_char,
        options: i32,
        parameters: ParamListInfo,
    ) -> *mut PlannedStmt;
    pub fn standard_ExecutorStart(query: *mut QueryDesc, flags: i32);
    pub fn standard_ExecutorFinish(query: *mut QueryDesc);
    pub fn standard_ExecutorEnd(query: *mut QueryDesc);
    pub fn standard_ProcessUtility(
        statement: *mut PlannedStmt,
        text: *const c_char,
        is_read_only: bool,
        context: pg_sys::ProcessUtilityContext::Type,
        parameters: ParamListInfo,
        environment: *mut pg_sys::QueryEnvironment,
        receiver: *mut pg_sys::DestReceiver,
        completion: *mut pg_sys::QueryCompletion,
    );
    pub fn palloc(bytes: usize) -> *mut c_void;
    pub fn lappend(list: *mut List, item: *mut c_void) -> *mut List;
    fn pg_re_throw() -> !;
    fn ReThrowError(error: *mut pg_sys::ErrorData) -> !;
}

/// The SQLSTATE of a cancel, which a timeout is too.
pub const CANCELLED: [u8; 5] = *b"57014";

/// Runs Rust code that may call PostgreSQL, and raises any panic as an error.
///
/// # Safety
/// No frame between here and PostgreSQL holds anything that needs dropping.
pub unsafe fn guarded<T>(work: impl FnOnce() -> T) -> T {
    unsafe { pg_sys::panic::pgrx_extern_c_guard(work) }
}

/// `PG_TRY`, and a `PG_CATCH` that is told the error's SQLSTATE and then raises it again. A cancel comes
/// only where no buffer is locked, so it is set aside meanwhile, and `catch` may make an [`attempt`].
///
/// # Safety
/// As for [`guarded`], and `work` does not panic.
pub unsafe fn on_error(work: impl FnOnce(), catch: impl FnOnce([u8; 5])) {
    unsafe {
        let outer = (pg_sys::PG_exception_stack, pg_sys::error_context_stack);
        let memory = pg_sys::CurrentMemoryContext;
        let jumped = cee_scape::call_with_sigsetjmp(false, |buffer| {
            pg_sys::PG_exception_stack = std::ptr::from_ref(buffer).cast_mut().cast();
            work();
            0
        });
        (pg_sys::PG_exception_stack, pg_sys::error_context_stack) = outer;
        if jumped == 0 {
            return;
        }
        // Each character takes six bits, the first lowest.
        let code = guarded(|| pg_sys::geterrcode());
        let sqlstate = [0, 6, 12, 18, 24].map(|shift| b'0' + (code >> shift & 63) as u8);
        if sqlstate != CANCELLED {
            guarded(|| catch(sqlstate));
            pg_re_throw();
        }
        ReThrowError(guarded(|| {
            pg_sys::CurrentMemoryContext = memory;
            let cancel = pg_sys::CopyErrorData();
            pg_sys::FlushErrorState();
            catch(sqlstate);
            cancel
        }));
    }
}

/// Runs short work that the user did not ask for, in a subtransaction. An error is rolled back, and
/// gives `None`. A cancel waits until it is done.
///
/// # Safety
/// A transaction is under way, and is not in parallel mode.
pub unsafe fn attempt<T>(work: impl FnOnce() -> T) -> Option<T> {
    unsafe {
        let (context, owner) = (pg_sys::CurrentMemoryContext, pg_sys::CurrentResourceOwner);
        let holds = pg_sys::InterruptHoldoffCount + 1;
        let _held = Overridden::new(&raw mut pg_sys::InterruptHoldoffCount, holds);
        pg_sys::BeginInternalSubTransaction(std::ptr::null());
        let outcome =
            PgTryBuilder::new(AssertUnwindSafe(|| Some(work()))).catch_others(|_| None).execute();
        match outcome {
            Some(_) => pg_sys::ReleaseCurrentSubTransaction(),
            None => pg_sys::RollbackAndReleaseCurrentSubTransaction(),
        }
        (pg_sys::CurrentMemoryContext, pg_sys::CurrentResourceOwner) = (context, owner);
        outcome
    }
}
