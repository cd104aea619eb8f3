//! Reads SQL text, in PostgreSQL's dialect, into a relation.
//!
//! Every node that is read of the parser's tree is taken apart without `..`, so that no clause can be dropped unseen. A
//! field is used, or refused by name, or bound to `_` because it cannot change a count.

mod array;
mod call;
mod expr;
mod from;
mod group;
mod limit;
mod literal;
mod parse;
mod plain;
mod reader;
mod select;
mod with;

pub use parse::parse;
