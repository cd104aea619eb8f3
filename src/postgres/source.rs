//! Where a table's statistics came from, and when. An import leaves this in an annotation.
//!
//! It is stored, as JSON. A new field must be optional, and none may change its name or its meaning.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::wire::proto;

const ANNOTATION: &str = "postgres.source";
/// The annotations of a table have 64 KiB in all.
const MOST_BYTES: usize = 63 << 10;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Source {
    pub table: TableId,
    pub database: String,
    /// In the order of the daemon's columns.
    pub columns: Vec<ColumnId>,
    /// The table's own, or else one for each partition in order of OID. `None` if they are too many.
    pub heaps: Option<Vec<Heap>>,
    /// The moment that the statistics describe, in seconds since 1970 by the server's clock.
    pub taken_at: f64,
    /// The first transaction that had not begun at the import.
    pub next_xid: u32,
    pub log: LogSettings,
    /// By the number of each column that leads an index, the pages that a search for one value visits for each row
    /// that it finds. That is 1 where equal values lie apart, and less where they lie together.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub clustering: BTreeMap<i16, f32>,
    /// A digest of the table's columns, keys, indexes and partitions.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub structure: Option<i64>,
    /// The share of its pages that were read, unless that is all or none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sampled_share: Option<f64>,
    /// What the import was asked to do, and a sync goes on doing.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub all_rows: bool,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub excluded: Vec<Excluded>,
}

/// The number and the name of a column that was left out.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Excluded(pub i16, pub String);

/// What tells a table from any other that has had its name.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct TableId {
    /// The server's system identifier, which its standbys share, if the role could read it.
    pub system: Option<i64>,
    pub database: u32,
    pub oid: u32,
}

/// A column's number, the OID of its base type, and its collation.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct ColumnId(pub i16, pub u32, pub Collation);

/// How a column's values compare. histune compares text by code point.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Collation {
    #[serde(rename = "same")]
    Same,
    /// Equal values are the same, but the order is a language's, an encoding's or an enum's.
    #[serde(rename = "order")]
    OtherOrder,
    /// Values that are spelt differently may be equal.
    #[serde(rename = "equality")]
    OtherEquality,
}

/// The state of the file that holds a table's rows, or a partition's.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(from = "HeapRow", into = "HeapRow")]
pub struct Heap {
    pub oid: u32,
    /// `relfilenode`, which changes whenever the table is truncated or rewritten.
    pub file: u32,
    pub pages: u32,
    /// PostgreSQL's estimate, if it has one.
    pub rows: Option<u64>,
    pub counters: Counters,
}

/// The rows that the server has counted as written, since its statistics were last reset.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Counters {
    pub inserted: u64,
    pub updated: u64,
    pub deleted: u64,
}

/// A heap is stored without the names of its fields, since a table may have thousands.
type HeapRow = (u32, u32, u32, Option<u64>, u64, u64, u64);

/// The settings that a reader of the server's log needs.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct LogSettings {
    pub line_prefix: String,
    pub is_terse: bool,
    /// The abbreviations of `log_timezone`, each with its seconds east of Greenwich.
    pub zones: BTreeMap<String, i32>,
}

impl Source {
    /// `None` for a table that was loaded from a file or declared, or that release 0.1.0 imported.
    pub fn of(table: &proto::Table) -> Option<Self> {
        serde_json::from_str(table.annotations.get(ANNOTATION)?).ok()
    }

    /// Whether a column of the table with this OID was left out, under this name or another.
    pub fn excludes(&self, table: u32, column: &Excluded) -> bool {
        self.excluded
            .iter()
            .any(|it| it.1 == column.1 || (table == self.table.oid && it.0 == column.0))
    }

    /// Whether both are of one database, though it may have been renamed, or dropped and made again.
    pub fn shares_database(&self, other: &Self) -> bool {
        let (has_oid, has_name) =
            (self.table.database == other.table.database, self.database == other.database);
        match self.table.system.zip(other.table.system) {
            Some((ours, theirs)) => ours == theirs && (has_oid || has_name),
            None => has_oid && has_name,
        }
    }

    /// The table's other annotations have `taken` so many bytes.
    pub fn annotation(mut self, taken: usize) -> serde_json::Result<(String, String)> {
        let json = serde_json::to_string(&self)?;
        if taken + json.len() > MOST_BYTES && self.heaps.take().is_some() {
            return self.annotation(taken);
        }
        Ok((ANNOTATION.to_owned(), json))
    }
}

impl TableId {
    pub fn is(&self, other: &Self) -> bool {
        (self.database, self.oid) == (other.database, other.oid)
            && self.system.zip(other.system).is_none_or(|(ours, theirs)| ours == theirs)
    }
}

impl ColumnId {
    /// A new collation leaves the values as they were.
    pub fn is(&self, other: &Self) -> bool {
        (self.0, self.1) == (other.0, other.1)
    }
}

impl Collation {
    /// That of text. Every language puts `a` before `B`, and the bytes put `B` first.
    pub fn of_text(is_deterministic: bool, puts_capitals_first: bool, encoding: &str) -> Self {
        let bytes_follow_code_points = matches!(encoding, "UTF8" | "LATIN1" | "SQL_ASCII");
        match (is_deterministic, puts_capitals_first && bytes_follow_code_points) {
            (false, _) => Self::OtherEquality,
            (true, false) => Self::OtherOrder,
            (true, true) => Self::Same,
        }
    }
}

impl From<HeapRow> for Heap {
    fn from((oid, file, pages, rows, inserted, updated, deleted): HeapRow) -> Self {
        Self { oid, file, pages, rows, counters: Counters { inserted, updated, deleted } }
    }
}

impl From<Heap> for HeapRow {
    fn from(Heap { oid, file, pages, rows, counters }: Heap) -> Self {
        (oid, file, pages, rows, counters.inserted, counters.updated, counters.deleted)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stored_source_is_read_and_written_back_the_same() {
        let stored = concat!(
            r#"{"table":{"system":7,"database":5,"oid":16384},"database":"shop","#,
            r#""columns":[[1,23,"same"],[3,25,"order"],[4,25,"equality"]],"#,
            r#""heaps":[[16384,16390,12,1000,1100,5,100]],"taken_at":1700000000.5,"next_xid":731,"#,
            r#""log":{"line_prefix":"%m ","is_terse":true,"zones":{"CET":3600}}}"#
        );
        let source: Source = serde_json::from_str(stored).unwrap();
        assert_eq!(source.heaps.as_ref().unwrap()[0].counters.deleted, 100);
        assert_eq!(source.annotation(0).unwrap().1, stored);
    }

    #[test]
    fn partitions_that_do_not_fit_are_left_out() {
        let source = Source { heaps: Some(vec![Heap::default(); 9000]), ..Source::default() };
        assert!(source.annotation(0).unwrap().1.contains(r#""heaps":null"#));
    }
}
