//! Reads SQL text, in PostgreSQL's dialect, into a relation.

mod array;
mod common;
mod dialect;
mod expr;
mod from;
mod parse;
mod select;

pub use parse::parse;
