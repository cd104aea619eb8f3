//! The groups of GROUP BY and of DISTINCT, and what it costs to make them.

use std::ptr::{null, null_mut};

use histune::postgres::level::Side;
use pgrx::is_a;
use pgrx::pg_sys::{
    self, AggPath, AggSplit, AggStrategy, GroupPathExtraData, List, NodeTag, Path, RelOptInfo,
};

use super::state::LevelSizes;
use crate::planner::parts::{Parts, Sized};
use crate::planner::root::Root;
use crate::server::lists::{cells, items};

/// There is an `aggregation` for GROUP BY.
///
/// # Safety
/// These are the planner's, and the output has its paths.
pub unsafe fn correct(
    level: &mut LevelSizes,
    parts: &mut Parts,
    input: &RelOptInfo,
    output: &mut RelOptInfo,
    aggregation: Option<&GroupPathExtraData>,
) {
    // The groups of one partition are left to PostgreSQL.
    if output.reloptkind == pg_sys::RelOptKind::RELOPT_OTHER_UPPER_REL {
        return;
    }
    let (root, having) =
        (level.root, aggregation.map_or(null_mut(), |it| it.havingQual.cast::<List>()));
    let is_total = aggregation.is_some() && root.query().groupClause.is_null();
    let first = unsafe { items::<Path>(output.pathlist) }
        .next()
        .filter(|path| path.rows > 0.0 && !is_total);
    let Some(postgres) = first.map(|path| path.rows) else { return };
    let stock_kept = unsafe {
        pg_sys::clauselist_selectivity(
            root.as_ptr(),
            having,
            0,
            pg_sys::JoinType::JOIN_INNER,
            null_mut(),
        )
    };
    let stock_groups = postgres / stock_kept.max(f64::MIN_POSITIVE);
    let histune = level.corrections.groups.take().and_then(|groups| {
        let input = Side { set: groups.of, rows: input.rows };
        let count = level.corrections.joins.of_groups(input, groups.count, stock_groups)?;
        Some((count, count * groups.kept.unwrap_or(stock_kept)))
    });
    let sized = if aggregation.is_some() { Sized::Groups } else { Sized::Distinct };
    let rows = parts.settle(root, sized, histune.map(|it| it.1), postgres);
    if rows == postgres {
        return;
    }
    let groups = if having.is_null() {
        rows
    } else {
        histune.map_or(stock_groups.min(input.rows), |it| it.0).max(rows)
    };
    unsafe {
        let aggregator = Aggregator {
            root,
            output,
            groups: pg_sys::clamp_row_est(groups),
            has_aggregates: aggregation.is_some(),
        };
        let hashed = aggregation.and_then(|it| aggregator.hashed(input, it));
        for cell in cells(aggregator.output.pathlist) {
            cell.ptr_value = aggregator.costed_again(cell.ptr_value.cast()).cast();
        }
        hashed.into_iter().for_each(|path| pg_sys::add_path(output, path));
        items::<Path>(output.pathlist).for_each(|path| path.rows = rows);
    }
}

struct Aggregator<'a> {
    root: Root,
    output: &'a RelOptInfo,
    groups: f64,
    has_aggregates: bool,
}

impl Aggregator<'_> {
    unsafe fn costed_again(&self, path: *mut Path) -> *mut Path {
        match unsafe { is_a(path.cast(), NodeTag::T_AggPath) } {
            true => unsafe { self.path(*path.cast()) },
            false => path,
        }
    }

    /// The planner may have dropped hashing for a number of groups that was too high.
    unsafe fn hashed(
        &self,
        input: &RelOptInfo,
        aggregation: &GroupPathExtraData,
    ) -> Option<*mut Path> {
        unsafe {
            let can_hash = aggregation.flags & pg_sys::GROUPING_CAN_USE_HASH as i32 != 0;
            let keys = items::<Path>(self.output.pathlist).find_map(|path| match path.type_ {
                NodeTag::T_AggPath => {
                    Some((*std::ptr::from_mut(path).cast::<AggPath>()).groupClause)
                }
                NodeTag::T_GroupPath => {
                    Some((*std::ptr::from_mut(path).cast::<pg_sys::GroupPath>()).groupClause)
                }
                _ => None,
            });
            let like = AggPath {
                path: Path { pathtarget: self.output.reltarget, ..Path::default() },
                subpath: input.cheapest_total_path,
                aggstrategy: AggStrategy::AGG_HASHED,
                aggsplit: AggSplit::AGGSPLIT_SIMPLE,
                groupClause: keys.filter(|keys| {
                    can_hash && !keys.is_null() && self.root.query().groupingSets.is_null()
                })?,
                qual: aggregation.havingQual.cast(),
                ..AggPath::default()
            };
            Some(self.path(like))
        }
    }

    unsafe fn path(&self, like: AggPath) -> *mut Path {
        unsafe extern "C-unwind" {
            fn get_agg_clause_costs(
                root: *mut pg_sys::PlannerInfo,
                split: AggSplit::Type,
                costs: *mut pg_sys::AggClauseCosts,
            );
        }
        let (root, mut costs) = (self.root.as_ptr(), pg_sys::AggClauseCosts::default());
        unsafe {
            pg_sys::ffi::pg_guard_ffi_boundary(|| {
                get_agg_clause_costs(root, like.aggsplit, &mut costs)
            });
            let path = pg_sys::create_agg_path(
                root,
                std::ptr::from_ref(self.output).cast_mut(),
                like.subpath,
                like.path.pathtarget,
                like.aggstrategy,
                like.aggsplit,
                like.groupClause,
                like.qual,
                if self.has_aggregates { &costs } else { null() },
                self.groups,
            );
            path.cast()
        }
    }
}
