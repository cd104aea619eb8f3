//! Resolves a query's names against the catalog, and gathers its filters and joins into trees.

mod binder;
mod join;
mod scalar;
mod scope;
mod subquery;
mod tree;

pub use binder::{Alias, bind_relation, bind_with_aliases};
pub use scalar::{Attr, Inputs, Scalar, members, rank};
pub use scope::{Block, Columns, Scope};
pub use tree::{NonInnerJoin, Tree};
