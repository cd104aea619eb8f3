//! Values, keys, intervals, names, schemas and counts: the words that every other folder uses.
//!
//! Nothing here knows of a query or a statistic. Input is checked once, into these types, which then
//! cannot be wrong.

mod batch;
mod count;
mod digest;
mod document;
mod interpolate;
mod interval;
mod key;
mod name;
mod schema;
mod value;

pub use batch::{Cell, RowBatch};
pub use count::{Rows, Selectivity, q_error};
pub use digest::{combine_digests, digest};
pub use document::{is_abridged, is_left_out};
pub use interval::{Interval, ValueSet};
pub use key::Key;
pub use name::{Name, TableName, TableRef, quote, suggestion};
pub use schema::{BoundForeignKey, Column, MOST_COLUMNS, Schema};
pub use value::{ColumnType, MICROS_PER_DAY, Value};
