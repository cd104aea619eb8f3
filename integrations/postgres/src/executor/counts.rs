//! The rows that each node of a run gave, and how far off the planner was.

use std::collections::HashMap;
use std::ffi::c_void;

use histune::postgres::Reading;
use histune::postgres::last_run::Count;
use pgrx::pg_sys::{AggStrategy, JoinType, NodeTag, PlanState, PlannedStmt};
use pgrx::prelude::*;

use crate::server::lists::items;
use crate::server::now;
use crate::server::plans::children;
use crate::shared;
use crate::verdicts::Label;

/// The counts of a statement are kept from the first run in which one is off by this factor.
const WORTH_KEEPING: f64 = 1.5;

struct NodeCount {
    count: Count,
    q_error: f64,
}

/// By the numbers of the nodes.
pub struct Counts(HashMap<i32, NodeCount>);

struct Visit<'a> {
    counts: &'a mut Counts,
    parent: *mut PlanState,
    /// How far the parent was read.
    reading: Reading,
    /// How far the Gather above was, if there is one.
    gathered: Option<Reading>,
}

impl Counts {
    /// # Safety
    /// The plan has stopped, and has not been ended. Its rows were counted.
    pub unsafe fn of(root: *mut PlanState, reading: Reading) -> Self {
        let mut counts = Self(HashMap::new());
        let mut top =
            Visit { counts: &mut counts, parent: std::ptr::null_mut(), reading, gathered: None };
        unsafe { visit(root, (&raw mut top).cast()) };
        counts
    }

    pub fn worst_q_error(&self) -> f64 {
        self.0.values().map(|node| node.q_error).fold(1.0, f64::max)
    }

    /// Keeps them for the statement's next plan. The run took so many milliseconds.
    pub fn remember(&self, plan: &PlannedStmt, milliseconds: f64) {
        let Some(key) = Label::key_of(plan) else { return };
        let labelled = Label::all_of(plan).filter(|label| label.digest != 0);
        let mut nodes: Vec<_> =
            labelled.filter_map(|label| Some((label.digest, self.0.get(&label.node)?))).collect();
        nodes.sort_by(|a, b| b.1.q_error.total_cmp(&a.1.q_error));
        if nodes.first().is_some_and(|(_, worst)| worst.q_error >= WORTH_KEEPING)
            || shared::last_runs().holds(key)
        {
            let counts: Vec<_> = nodes.iter().map(|(digest, node)| (*digest, node.count)).collect();
            shared::last_runs().remember(key, &counts, now(), milliseconds);
        }
    }
}

/// The rows and the loops of a node. The last loop has not been added to its totals yet.
unsafe fn totals(node: *mut PlanState) -> (f64, f64) {
    let counts = unsafe { (*node).instrument.as_ref() };
    counts.map_or((0.0, 0.0), |it| (it.ntuples + it.tuplecount, it.nloops + f64::from(it.running)))
}

#[pg_guard]
unsafe extern "C-unwind" fn visit(node: *mut PlanState, above: *mut c_void) -> bool {
    const UNCOUNTED: [NodeTag; 3] =
        [NodeTag::T_BitmapAnd, NodeTag::T_BitmapOr, NodeTag::T_ModifyTable];
    unsafe {
        let (above, plan) = (&mut *above.cast::<Visit>(), &*(*node).plan);
        let (rows, loops) = totals(node);
        let own = if above.parent.is_null() {
            above.reading
        } else {
            reading_of(node, above.parent, above.reading)
        };
        // A worker that was still running when its Gather stopped is left out of the counts.
        let reading = own.min(above.gathered.unwrap_or(own));
        if loops > 0.0 && reading != Reading::Repeated && !UNCOUNTED.contains(&plan.type_) {
            let ratio = (rows / loops).max(1.0) / plan.plan_rows.max(1.0);
            let rows = if above.gathered.is_some() && is_partial((*node).plan) {
                rows
            } else {
                rows / loops
            };
            let counted = match reading {
                Reading::Whole => {
                    NodeCount { count: Count::Exact(rows), q_error: ratio.max(1.0 / ratio) }
                }
                _ => NodeCount { count: Count::AtLeast(rows), q_error: ratio.max(1.0) },
            };
            above.counts.0.insert(plan.plan_node_id, counted);
        }
        // EXPLAIN refuses a node whose timer is running, as it is after a cancel.
        if let Some(counts) = (*node).instrument.as_mut() {
            counts.starttime = Default::default();
        }
        let gathered = match plan.type_ {
            NodeTag::T_Gather | NodeTag::T_GatherMerge => {
                Some(if loops > 1.0 { Reading::Repeated } else { reading })
            }
            _ => above.gathered,
        };
        let mut here = Visit { counts: above.counts, parent: node, reading, gathered };
        pg_sys::planstate_tree_walker(node, Some(visit), (&raw mut here).cast())
    }
}

/// Whether each process of a parallel plan sees only a share of a node's rows.
unsafe fn is_partial(plan: *mut pg_sys::Plan) -> bool {
    unsafe { (*plan).parallel_aware || children(plan).first().is_some_and(|&it| is_partial(it)) }
}

/// How far a node was read by a parent that was itself read so far.
unsafe fn reading_of(node: *mut PlanState, parent: *mut PlanState, reading: Reading) -> Reading {
    unsafe {
        let (state, at_most_part) = (&*parent, reading.min(Reading::Part));
        let mut subplans =
            items::<pg_sys::SubPlanState>(state.initPlan).chain(items(state.subPlan));
        // Such a parent gives no row until it has read all of its input.
        let blocking = if totals(parent).1 > 0.0 { Reading::Whole } else { Reading::Part };
        let is_inner = node == state.righttree;
        match (*state.plan).type_ {
            _ if subplans.any(|it| it.planstate == node) => Reading::Part,
            NodeTag::T_Sort | NodeTag::T_Hash => blocking,
            NodeTag::T_Agg
                if (*state.plan.cast::<pg_sys::Agg>()).aggstrategy != AggStrategy::AGG_SORTED =>
            {
                if (*state.plan.cast::<pg_sys::Agg>()).aggstrategy == AggStrategy::AGG_MIXED {
                    reading
                } else {
                    blocking
                }
            }
            NodeTag::T_Material => reading.max(Reading::Part),
            NodeTag::T_MergeJoin if is_inner => Reading::Repeated,
            NodeTag::T_NestLoop if is_inner => {
                let join = &*state.plan.cast::<pg_sys::Join>();
                let stops = join.inner_unique
                    || matches!(join.jointype, JoinType::JOIN_SEMI | JoinType::JOIN_ANTI);
                if stops { at_most_part } else { reading }
            }
            // With nothing to match, it stops.
            NodeTag::T_HashJoin if !is_inner && totals(state.righttree).0 == 0.0 => at_most_part,
            NodeTag::T_WindowAgg
                if (*state.plan.cast::<pg_sys::WindowAgg>()).runCondition.is_null() =>
            {
                reading
            }
            NodeTag::T_HashJoin
            | NodeTag::T_NestLoop
            | NodeTag::T_Agg
            | NodeTag::T_Group
            | NodeTag::T_Unique
            | NodeTag::T_Append
            | NodeTag::T_MergeAppend
            | NodeTag::T_Gather
            | NodeTag::T_GatherMerge
            | NodeTag::T_IncrementalSort
            | NodeTag::T_SubqueryScan
            | NodeTag::T_BitmapHeapScan
            | NodeTag::T_Memoize
            | NodeTag::T_ProjectSet
            | NodeTag::T_Result
            | NodeTag::T_LockRows
            | NodeTag::T_ModifyTable => reading,
            _ => at_most_part,
        }
    }
}
