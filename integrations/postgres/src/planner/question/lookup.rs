//! Finds the levels that only look rows up by unique keys. No estimate could change their plans.

use pgrx::is_a;
use pgrx::pg_sys::{self, NodeTag};

use crate::planner::root::{Root, sides};
use crate::server::lists::{items, members};

/// Whether each table has one row at most: its key equals constants, or columns of other such tables.
pub fn is_lookup(root: Root) -> bool {
    let (mut open, mut single) = (root.places(), Vec::new());
    while let Some(at) = open.iter().position(|&place| has_fixed_key(root, place, &single)) {
        single.push(open.swap_remove(at));
    }
    open.is_empty()
}

fn has_fixed_key(root: Root, place: usize, single: &[usize]) -> bool {
    let is_fixed = |column: i32| {
        let is_known = |side: &pg_sys::EquivalenceMember| {
            side.em_is_const
                || unsafe { members(side.em_relids) }.iter().all(|it| single.contains(it))
        };
        root.classes().any(|class| {
            sides(class).any(|side| is_column(side.em_expr, place, column))
                && sides(class).any(is_known)
        })
    };
    // SAFETY: the list holds indexes, each with a number for each column of its key.
    unsafe {
        items::<pg_sys::IndexOptInfo>(root.relation(place).indexlist).any(|index| {
            let key = std::slice::from_raw_parts(index.indexkeys, index.nkeycolumns as usize);
            index.unique
                && (index.indpred.is_null() || index.predOK)
                && key.iter().all(|&it| is_fixed(it))
        })
    }
}

fn is_column(expression: *mut pg_sys::Expr, place: usize, column: i32) -> bool {
    // SAFETY: each cast follows a test of the node's tag.
    unsafe {
        if is_a(expression.cast(), NodeTag::T_RelabelType) {
            return is_column((*expression.cast::<pg_sys::RelabelType>()).arg, place, column);
        }
        let found =
            is_a(expression.cast(), NodeTag::T_Var).then(|| &*expression.cast::<pg_sys::Var>());
        found.is_some_and(|it| (it.varno as usize, i32::from(it.varattno)) == (place, column))
    }
}
