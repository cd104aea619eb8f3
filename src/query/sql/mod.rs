//! Reads SQL text, in PostgreSQL's dialect, into a relation.

mod array;
mod common;
mod expr;
mod from;
mod parse;
mod plain;
mod select;

pub use parse::parse;
