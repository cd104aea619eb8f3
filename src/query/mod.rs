//! Expressions, predicates and relations, and the reading of SQL into them.
//!
//! A [`Query`] names its tables and columns. Binding it to a table's columns gives a [`Predicate`] in
//! canonical form, which is all that the estimators see. What is no set of values is evaluated by a [`Program`].

mod bind;
mod clock;
mod expr;
mod functions;
mod monotone;
mod operator;
mod plain;
mod predicate;
mod program;
mod relation;
mod shape;
mod sql;
mod statement;
mod typing;

pub use bind::bind;
pub use clock::{Clock, UTC};
pub use expr::{ColumnRef, Expr};
pub use functions::{FunctionKind, kind_of as function_kind};
pub use monotone::Monotone;
pub use operator::{Arithmetic, Comparison, Operator};
pub use plain::bind_plainly;
pub use predicate::{Predicate, Term};
pub use program::{Aggregate, Program, common_column};
pub use relation::{Item, JoinKind, JoinOn, Limit, Relation, SetOperation};
pub use statement::Query;
