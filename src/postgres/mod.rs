//! Turns the plans that PostgreSQL has run into reports.
//!
//! The log follower and the planner extension both come here, and so share one judgement of which
//! counts to trust.

mod plan;
mod shape;
mod trust;

use std::fmt;

pub use plan::Plan;
pub use trust::{Lessons, Reading};

use crate::query::{ColumnType, quote};

/// The annotation in which an import lists a table's partial indexes, one to a line.
pub const PARTIAL_INDEXES: &str = "postgres.partial_indexes";

/// Why a plan, a scan or a join taught nothing.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Skip {
    NotJson,
    NotAnalyzed,
    NotVerbose,
    NeverRun,
    Parameterised,
    Placeholder,
    Reread,
    Modified,
    Inexpressible,
    NoRows,
    SystemTable,
}

impl fmt::Display for Skip {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(match self {
            Self::NotJson => "the plan is not JSON; set auto_explain.log_format = json",
            Self::NotAnalyzed => "the plan has no counts; set auto_explain.log_analyze = on",
            Self::NotVerbose => "the plan names no schemas; set auto_explain.log_verbose = on",
            Self::NeverRun => "never run",
            Self::Parameterised => "filtered by the values of an outer row",
            Self::Placeholder => "filtered by a parameter or a subplan",
            Self::Reread => "may have been read twice, by a merge join or a cursor",
            Self::Modified => "its statement changed the rows that it counted",
            Self::Inexpressible => "joins something other than tables",
            Self::NoRows => "stopped before it showed anything",
            Self::SystemTable => "a system or temporary table",
        })
    }
}

/// The type that stands for a built-in type of PostgreSQL, by its OID in `pg_type.dat`.
pub fn column_type(oid: u32) -> Option<ColumnType> {
    Some(match oid {
        16 => ColumnType::Bool,
        // bigint, smallint, integer
        20 | 21 | 23 => ColumnType::Int,
        // real, double precision, numeric
        700 | 701 | 1700 => ColumnType::Float,
        // name, text, char(n), varchar, uuid
        19 | 25 | 1042 | 1043 | 2950 => ColumnType::Text,
        1082 => ColumnType::Date,
        1114 | 1184 => ColumnType::Timestamp,
        _ => return None,
    })
}

/// A table as a query names it. A name that needs no quotes also finds one loaded in mixed case.
pub fn table_name(schema: &str, table: &str) -> String {
    let part = |name: &str| {
        let plain = name.starts_with(|c: char| c.is_ascii_lowercase())
            && name.chars().all(|c| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '_');
        if plain { name.to_owned() } else { quote(name) }
    };
    format!(
        "{}.{}",
        if schema == "public" { "public".to_owned() } else { quote(schema) },
        part(table)
    )
}
