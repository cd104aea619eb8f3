//! One table of SQL's operators and functions: their types, their kinds and their values.
//!
//! A new function is one entry in the file of its subject. PostgreSQL's meaning is the only one, and
//! `tests/postgres/meaning` holds each entry to it.
//!
//! | files | job |
//! |---|---|
//! | `types`, `datum` | the types of expressions, and their values |
//! | `function`, `table` | what an entry says, and finding the one that fits a call |
//! | `logic`, `numbers`, `text`, `time`, `json`, `arrays`, `aggregates` | the entries |
//! | `unevaluated` | functions of which only the kind is known |
//! | `cast` | conversions, and the reading of literals |
//! | `decimal`, `calendar`, `interval`, `spelling`, `like`, `regex` | arithmetic, times and patterns |

mod aggregates;
mod arrays;
mod calendar;
mod cast;
mod datum;
mod decimal;
mod function;
mod interval;
mod json;
mod like;
mod logic;
mod numbers;
mod regex;
mod spelling;
mod table;
mod text;
mod time;
mod types;
mod unevaluated;

pub use calendar::{to_instant, to_local, zone};
pub use cast::{can_cast, cast, cast_between};
pub use datum::Datum;
pub use decimal::shortened;
pub use function::{Function, FunctionKind, Operands};
pub use like::Pattern;
pub use logic::IN_SORTED;
pub use spelling::{elements, has_zone, moment};
pub use table::{Argument, kind_of, named, resolve};
pub use time::{INSTANT_OF, LOCAL_TIME};
pub use types::Type;
