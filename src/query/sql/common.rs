//! What the readers of all clauses share: names, refusals and the bound on depth.

use sqlparser::ast;

use crate::error::{Error, Result};
use crate::types::Name;

/// How deeply expressions and subqueries may nest. A chain of AND or OR counts as one level.
pub const DEEPEST: usize = 100;

pub fn too_deep() -> Error {
    Error::invalid(format!("the query nests past the limit of {DEEPEST} levels"))
}

/// The depth one level down.
pub fn deeper(depth: usize) -> Result<usize> {
    if depth < DEEPEST { Ok(depth + 1) } else { Err(too_deep()) }
}

pub fn name(ident: &ast::Ident) -> Name {
    Name { text: ident.value.as_str().into(), quoted: ident.quote_style.is_some() }
}

/// Fails on the first of the `constructs` that is present.
pub fn refuse<const N: usize>(constructs: [(bool, &str); N]) -> Result<()> {
    match constructs.into_iter().find(|(present, _)| *present) {
        Some((_, construct)) => Err(Error::unsupported(construct)),
        None => Ok(()),
    }
}

pub fn names(parts: &ast::ObjectName) -> Vec<Name> {
    parts.0.iter().filter_map(|part| part.as_ident()).map(name).collect()
}
