//! A digest of a statement with its constants, which says whether an earlier run's counts hold for it.

use std::ffi::c_void;

use pgrx::pg_sys::{Node, NodeTag, ParamListInfo, Query};
use pgrx::prelude::*;
use xxhash_rust::xxh3::Xxh3;

use crate::server::values::{add_parameters, add_value};
use crate::shared::Key;

/// Row security can give each role other rows. A generic plan has no parameters, and so goes by its last run with any.
///
/// # Safety
/// These are arguments of the planner, which has yet to change the query.
pub unsafe fn with_constants(
    key: Key,
    query: *mut Query,
    parameters: ParamListInfo,
) -> Option<u64> {
    let mut digest = Xxh3::with_seed(key.digest());
    unsafe {
        digest.update(&u32::from(pg_sys::GetUserId()).to_le_bytes());
        add_constants(query.cast(), (&raw mut digest).cast());
        add_parameters(&mut digest, parameters)?;
    }
    Some(digest.digest().max(1))
}

#[pg_guard]
unsafe extern "C-unwind" fn add_constants(node: *mut Node, digest: *mut c_void) -> bool {
    unsafe {
        match node.as_ref().map(|node| node.type_) {
            None | Some(NodeTag::T_Var) => false,
            Some(NodeTag::T_Const) => {
                let constant = &*node.cast::<pg_sys::Const>();
                let value = (!constant.constisnull).then_some(constant.constvalue);
                add_value(&mut *digest.cast(), value, constant.constbyval, constant.constlen);
                false
            }
            Some(NodeTag::T_Query) => pg_sys::query_tree_walker(
                node.cast(),
                Some(add_constants),
                digest,
                pg_sys::QTW_IGNORE_JOINALIASES as i32,
            ),
            Some(_) => pg_sys::expression_tree_walker(node, Some(add_constants), digest),
        }
    }
}
