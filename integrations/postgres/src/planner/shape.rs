//! A digest of what a plan does, without its estimates and its constants.

use std::hash::{Hash, Hasher};

use pgrx::pg_sys::{self, NodeTag, Plan, PlannedStmt};
use xxhash_rust::xxh3::Xxh3;

use crate::server::lists::items;
use crate::server::plans::children;

pub fn shape(statement: &PlannedStmt) -> u32 {
    let mut digest = Xxh3::new();
    // SAFETY: the statement is the planner's, and each cast follows a test of the node's tag.
    unsafe {
        let mut pending = Vec::from_iter(items::<Plan>(statement.subplans).map(std::ptr::from_mut));
        pending.push(statement.planTree);
        while let Some(node) = pending.pop() {
            let (tag, below) = ((*node).type_, children(node));
            (tag as u32, (*node).parallel_aware, choices(tag, node), below.len()).hash(&mut digest);
            pending.extend(below);
        }
    }
    digest.finish() as u32
}

/// What the planner chose for a node, beside its kind.
unsafe fn choices(tag: NodeTag, node: *mut Plan) -> (u32, u32) {
    unsafe {
        let table = || (*node.cast::<pg_sys::Scan>()).scanrelid;
        match tag {
            NodeTag::T_SeqScan | NodeTag::T_BitmapHeapScan | NodeTag::T_CteScan => (table(), 0),
            NodeTag::T_FunctionScan | NodeTag::T_ValuesScan | NodeTag::T_ForeignScan => {
                (table(), 0)
            }
            NodeTag::T_IndexScan => (table(), (*node.cast::<pg_sys::IndexScan>()).indexid.into()),
            NodeTag::T_IndexOnlyScan => {
                (table(), (*node.cast::<pg_sys::IndexOnlyScan>()).indexid.into())
            }
            NodeTag::T_BitmapIndexScan => {
                (table(), (*node.cast::<pg_sys::BitmapIndexScan>()).indexid.into())
            }
            NodeTag::T_NestLoop | NodeTag::T_HashJoin | NodeTag::T_MergeJoin => {
                ((*node.cast::<pg_sys::Join>()).jointype, 0)
            }
            NodeTag::T_Agg => ((*node.cast::<pg_sys::Agg>()).aggstrategy, 0),
            NodeTag::T_SetOp => ((*node.cast::<pg_sys::SetOp>()).strategy, 0),
            _ => (0, 0),
        }
    }
}
