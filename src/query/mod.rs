//! Expressions, predicates and relations, and the reading of SQL into them.
//!
//! A [`Query`] names its tables and columns. Binding it to a table's columns gives a [`Predicate`] in
//! canonical form, which is all that the estimators see.

mod bind;
mod eval;
mod expr;
mod pattern;
mod plain;
mod predicate;
mod relation;
mod sql;
mod typing;

pub use bind::bind;
pub use expr::{Arithmetic, ColumnRef, Comparison, Expr, Operator};
pub use plain::bind_plainly;
pub use predicate::{Predicate, Term};
pub use relation::{Item, JoinKind, JoinOn, Limit, Query, Relation, SetOperation};
pub use typing::type_of;
