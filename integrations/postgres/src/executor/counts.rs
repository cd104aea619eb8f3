//! How far off the planner was in a run whose rows were counted.

use std::ffi::c_void;

use pgrx::pg_sys::{NodeTag, PlanState};
use pgrx::prelude::*;

/// The greatest q-error among the nodes that ran.
///
/// # Safety
/// The plan has stopped, and has not been ended.
pub unsafe fn worst_q_error(root: *mut PlanState) -> f64 {
    let mut worst = 1.0_f64;
    unsafe { visit(root, (&raw mut worst).cast()) };
    worst
}

#[pg_guard]
unsafe extern "C-unwind" fn visit(node: *mut PlanState, worst: *mut c_void) -> bool {
    const UNCOUNTED: [NodeTag; 3] =
        [NodeTag::T_BitmapAnd, NodeTag::T_BitmapOr, NodeTag::T_ModifyTable];
    unsafe {
        let plan = &*(*node).plan;
        if let Some(counts) =
            (*node).instrument.as_ref().filter(|_| !UNCOUNTED.contains(&plan.type_))
        {
            // The last loop has not been added to the totals yet.
            let loops = counts.nloops + f64::from(counts.running);
            if loops > 0.0 {
                let ratio = ((counts.ntuples + counts.tuplecount) / loops).max(1.0)
                    / plan.plan_rows.max(1.0);
                *worst.cast::<f64>() = ratio.max(1.0 / ratio).max(*worst.cast());
            }
        }
        pg_sys::planstate_tree_walker(node, Some(visit), worst)
    }
}
