//! Finds the plans that read one row by a unique key. They are the commonest of all, and are not followed:
//! there is no other plan to try, and their counts teach nothing.

use pgrx::is_a;
use pgrx::pg_sys::{self, NodeTag, PlannedStmt};

use crate::server::catalog::unique_key_length;
use crate::server::lists::items;

/// Whether a statement's only scan has an equality on each column of a unique index.
pub fn reads_by_key(statement: &PlannedStmt) -> bool {
    // SAFETY: a statement has a plan, and each cast follows a test of the node's tag.
    unsafe {
        let mut plan = statement.planTree;
        while !(*plan).lefttree.is_null() && (*plan).righttree.is_null() {
            plan = (*plan).lefttree;
        }
        let (index, conditions) = match (*plan).type_ {
            _ if (*plan).plan_rows > 1.0 || !statement.subplans.is_null() => return false,
            NodeTag::T_IndexScan => {
                let scan = &*plan.cast::<pg_sys::IndexScan>();
                (scan.indexid, scan.indexqual)
            }
            NodeTag::T_IndexOnlyScan => {
                let scan = &*plan.cast::<pg_sys::IndexOnlyScan>();
                (scan.indexid, scan.indexqual)
            }
            _ => return false,
        };
        let is_fixed =
            |column| items::<pg_sys::Node>(conditions).any(|it| equated_column(it) == Some(column));
        unique_key_length(index).is_some_and(|length| (1..=length).all(is_fixed))
    }
}

/// The planner has put the index's column on the left of each condition.
unsafe fn equated_column(condition: *mut pg_sys::Node) -> Option<i16> {
    unsafe {
        let operation =
            is_a(condition, NodeTag::T_OpExpr).then(|| &*condition.cast::<pg_sys::OpExpr>())?;
        let is_equality = u32::from(pg_sys::get_oprrest(operation.opno)) == pg_sys::F_EQSEL;
        let left = items::<pg_sys::Var>(operation.args).next().filter(|_| is_equality)?;
        Some(left.varattno)
    }
}
