//! The rows of each join. Its own paths cost much the same for any, so they are only rescaled.

use histune::postgres::level::Side;
use pgrx::pg_sys::{
    JoinPathExtraData, JoinType, RelOptInfo, RelOptKind, RestrictInfo, clauselist_selectivity,
};

use super::scans::resize;
use super::state::{LevelSizes, SeenJoin};
use crate::planner::parts::{Parts, Sized};
use crate::server::lists::{items, list_of};

/// Sizes a join that is seen for the first time. The genetic search makes each one many times.
///
/// # Safety
/// `join` is the planner's, and is made of the `inputs` by those conditions.
pub unsafe fn correct(
    level: &mut LevelSizes,
    parts: &mut Parts,
    join: *mut RelOptInfo,
    inputs: Option<([&RelOptInfo; 2], &JoinPathExtraData)>,
    is_hinted: impl FnOnce() -> bool,
) {
    let (set, kind, postgres) =
        unsafe { (level.places.set((*join).relids), (*join).reloptkind, (*join).rows) };
    let is_join = matches!(kind, RelOptKind::RELOPT_JOINREL | RelOptKind::RELOPT_OTHER_JOINREL);
    if !is_join || postgres <= 0.0 {
        return;
    }
    // A join that has been made again may have the old one's rows by chance, and even its address. So it is marked,
    // in a field that means nothing for a join and starts as zero.
    let is_marked = unsafe { std::mem::replace(&mut (*join).allvisfrac, 1.0) } == 1.0;
    // The join of two partitions comes after that of their tables, and is scaled as that was.
    if kind == RelOptKind::RELOPT_OTHER_JOINREL {
        let whole = level.seen.get(&level.places.set(unsafe { (*join).top_parent_relids }));
        if let Some(whole) = whole.filter(|_| !is_marked) {
            resize(unsafe { &mut *join }, postgres * whole.scale);
        }
        return;
    }
    if is_marked && level.seen.get(&set).is_some_and(|seen| seen.rows == postgres) {
        return;
    }
    // Rows that another extension has set stand, here and in the joins above.
    level.hinted.extend(is_hinted().then_some(set));
    if level.hinted.iter().all(|&hinted| hinted & !set != 0) {
        let side =
            |input: &RelOptInfo| Side { set: level.places.set(input.relids), rows: input.rows };
        let histune = match inputs {
            Some((inputs, extra)) => {
                let (root, origins) = (level.root.as_ptr(), &level.corrections.origins);
                let share_passing = |classes: &[usize]| unsafe {
                    let all = items::<RestrictInfo>(extra.restrictlist);
                    let own = all.filter(|it| classes.iter().any(|&class| origins.has(class, it)));
                    let own = list_of(own.map(std::ptr::from_mut));
                    clauselist_selectivity(root, own, 0, JoinType::JOIN_INNER, extra.sjinfo)
                };
                level.corrections.joins.of_join(inputs.map(side), postgres, share_passing)
            }
            None => level.corrections.joins.of_whole(set, postgres),
        };
        resize(
            unsafe { &mut *join },
            parts.settle(level.root, Sized::Join(set), histune, postgres),
        );
    }
    let rows = unsafe { (*join).rows };
    level.seen.insert(set, SeenJoin { rows, scale: rows / postgres });
}
