//! The rows of each relation of a level.

use pgrx::pg_sys::{self, RelOptInfo};

use super::state::LevelSizes;
use crate::planner::parts::{Parts, Sized};
use crate::planner::root::Root;
use crate::server::lists::items;

pub fn correct(level: &mut LevelSizes, parts: &mut Parts) {
    for place in level.places.clone().all() {
        correct_one(level, parts, place);
    }
}

fn correct_one(level: &mut LevelSizes, parts: &mut Parts, place: usize) {
    let (root, relation) = (level.root, level.root.relation(place));
    if relation.rows <= 0.0 {
        return;
    }
    let mut unfiltered = relation.tuples;
    if root.is_union(place) {
        let branches = root.children(place);
        branches.iter().for_each(|&branch| correct_one(level, parts, branch));
        relation.rows = branches.iter().map(|&branch| root.relation(branch).rows).sum();
        unfiltered = relation.rows;
    }
    let histune = level.corrections.scans.get(&place).map(|size| {
        // A subquery has been sized at its own level, where more is known. histune gives the share that passes.
        let growth = size.unasked * size.unfiltered.map_or(1.0, |known| unfiltered / known);
        let settled =
            level.corrections.joins.settle(level.places.one(place), growth, relation.rows);
        settled.unwrap_or_else(|| size.answer.times(growth).of(relation.rows))
    });
    let rows = parts.settle(root, Sized::Scan(place), histune, relation.rows);
    resize_with_children(root, place, rows);
}

fn resize_with_children(root: Root, place: usize, rows: f64) {
    let scale = resize(root.relation(place), rows);
    for child in root.children(place).into_iter().filter(|_| scale != 1.0) {
        resize_with_children(root, child, root.relation(child).rows * scale);
    }
}

/// Sets a relation's rows, and scales those of its paths with it. Gives the factor.
pub fn resize(relation: &mut RelOptInfo, rows: f64) -> f64 {
    // SAFETY: the lists hold paths.
    unsafe {
        let scale = pg_sys::clamp_row_est(rows) / relation.rows.max(1.0);
        relation.rows = pg_sys::clamp_row_est(rows);
        let paths =
            items::<pg_sys::Path>(relation.pathlist).chain(items(relation.partial_pathlist));
        // A path that takes an outer row's values has a size of its own.
        for path in paths.filter(|path| scale != 1.0 && path.param_info.is_null()) {
            path.rows = pg_sys::clamp_row_est(path.rows * scale);
        }
        scale
    }
}
