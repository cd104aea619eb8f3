//! PostgreSQL's types and tables, as histune names them.

use crate::types::{ColumnType, quote};

/// The annotation in which an import lists a table's partial indexes, one to a line.
pub const PARTIAL_INDEXES: &str = "postgres.partial_indexes";

/// The same for its other indexes, unless they are too many.
pub const WHOLE_INDEXES: &str = "postgres.whole_indexes";

/// The one in which it gives a partitioned table's schema and name, and then its partitions', as JSON.
pub const PARTITIONS: &str = "postgres.partitions";

pub const DATE: u32 = 1082;
pub const TIMESTAMP: u32 = 1114;
pub const TIMESTAMPTZ: u32 = 1184;

/// The type that stands for a built-in type of PostgreSQL, by its OID in `pg_type.dat`, and the name that a
/// column then has to say more by.
pub fn column_type(oid: u32) -> Option<(ColumnType, &'static str)> {
    let text = |sql_type| (ColumnType::Text, sql_type);
    Some(match oid {
        16 => (ColumnType::Bool, ""),
        // bigint, smallint, integer
        20 | 21 | 23 => (ColumnType::Int, ""),
        // real, double precision
        700 | 701 => (ColumnType::Float, "float8"),
        // numeric
        1700 => (ColumnType::Float, ""),
        // name, text, char(n), varchar, uuid
        19 | 25 | 1042 | 1043 | 2950 => text(""),
        DATE => (ColumnType::Date, ""),
        TIMESTAMP => (ColumnType::Timestamp, "timestamp"),
        TIMESTAMPTZ => (ColumnType::Timestamp, ""),
        // json, jsonb
        114 | 3802 => text("jsonb"),
        // Arrays of the same, but for those of char(n), whose elements are padded.
        1000 => text("bool[]"),
        1005 | 1007 | 1016 => text("int8[]"),
        1021 | 1022 => text("float8[]"),
        1231 => text("numeric[]"),
        1003 | 1009 | 1015 | 2951 => text("text[]"),
        1182 => text("date[]"),
        1115 => text("timestamp[]"),
        1185 => text("timestamptz[]"),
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

/// A table under the name of its database too, which tells it from its namesakes in others.
pub fn qualified_name(database: &str, schema: &str, table: &str) -> String {
    format!("{}.{}.{}", quote(database), quote(schema), quote(table))
}
