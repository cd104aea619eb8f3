//! Values, predicates and queries, and the reading of SQL into them.
//!
//! A [`Query`] names its tables and columns. Binding it to a [`Schema`] gives a [`Predicate`] in
//! canonical form, which is all that the estimators see.

mod batch;
mod bind;
mod count;
mod error;
mod eval;
mod expr;
mod interval;
mod key;
mod name;
mod pattern;
mod plain;
mod predicate;
mod relation;
mod schema;
mod sql;
mod typing;
mod value;

pub use batch::{Cell, RowBatch};
pub use bind::bind;
pub use count::{Rows, Selectivity, q_error};
pub use error::{Error, ErrorKind, Result};
pub use expr::{Arithmetic, ColumnRef, Comparison, Expr, Operator};
pub use interval::{Interval, ValueSet};
pub use key::Key;
pub use name::{Name, TableName, TableRef, quote, suggestion};
pub use plain::bind_plainly;
pub use predicate::{Predicate, Term};
pub use relation::{Item, JoinKind, JoinOn, Limit, Query, Relation, SetOperation};
pub use schema::{Column, Schema};
pub use typing::type_of;
pub use value::{ColumnType, Value};
