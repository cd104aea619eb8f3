//! The nodes of a finished plan.

use pgrx::pg_sys::{self, NodeTag, Plan};

use super::lists::{cells, items};

/// # Safety
/// The statement is the planner's.
pub unsafe fn entry<'a>(statement: &pg_sys::PlannedStmt, place: u32) -> &'a pg_sys::RangeTblEntry {
    unsafe { &*cells(statement.rtable)[place as usize - 1].ptr_value.cast() }
}

/// Those that give a node its rows.
///
/// # Safety
/// The node is one of a plan.
pub unsafe fn children(node: *mut Plan) -> Vec<*mut Plan> {
    // SAFETY: each cast follows a test of the node's tag.
    unsafe {
        let others = match (*node).type_ {
            NodeTag::T_Append => (*node.cast::<pg_sys::Append>()).appendplans,
            NodeTag::T_MergeAppend => (*node.cast::<pg_sys::MergeAppend>()).mergeplans,
            NodeTag::T_BitmapAnd => (*node.cast::<pg_sys::BitmapAnd>()).bitmapplans,
            NodeTag::T_BitmapOr => (*node.cast::<pg_sys::BitmapOr>()).bitmapplans,
            NodeTag::T_CustomScan => (*node.cast::<pg_sys::CustomScan>()).custom_plans,
            NodeTag::T_SubqueryScan => return vec![(*node.cast::<pg_sys::SubqueryScan>()).subplan],
            _ => std::ptr::null_mut(),
        };
        let sides =
            [(*node).lefttree, (*node).righttree].into_iter().filter(|side| !side.is_null());
        sides.chain(items::<Plan>(others).map(std::ptr::from_mut)).collect()
    }
}

/// The place in the range table of the one relation that a node scans.
///
/// # Safety
/// As above.
pub unsafe fn scanned_place(node: *mut Plan) -> Option<usize> {
    // The kinds of scan are numbered in a row.
    let scans = NodeTag::T_SeqScan as u32..=NodeTag::T_CustomScan as u32;
    let is_scan = scans.contains(&unsafe { (*node).type_ as u32 });
    is_scan
        .then(|| unsafe { (*node.cast::<pg_sys::Scan>()).scanrelid as usize })
        .filter(|&place| place > 0)
}
