//! Reads a database's catalog and rows, and loads them into the daemon. Nothing here writes to it.

mod catalog;
mod connect;
mod rows;
mod source;
mod tables;
mod tls;

pub use tables::Database;
