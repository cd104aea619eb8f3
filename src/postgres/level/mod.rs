//! One level of a query as PostgreSQL's planner has it: which of its joins to ask about, in what
//! words, and what the answers say of the others.

mod graph;
mod sizes;
mod sql;
#[cfg(test)]
mod tests;

pub use graph::{JoinGraph, JoinKind, Link, NonInnerJoin, Set, members};
pub use sizes::{JoinSizes, Side, hedged};
pub use sql::FromItem;
