//! Values, names and rows.

use super::stored::{
    Stored, damaged, empty_is_none, known, records, same_fields, same_variants, store_all,
    unflatten,
};
use crate::error::Result;
use crate::store::format::v2::{self, key, row_batch, value};
use crate::types::{
    BoundForeignKey, Column, ColumnType, Interval, Key, Name, RowBatch, Rows, Schema, TableName,
    TableRef, Value,
};

same_variants!(ColumnType { Unknown, Int, Float, Text, Bool, Date, Timestamp });

same_fields! {
    Interval { low, high }
    Name { text, quoted }
    Column { name, kind, sql_type }
    BoundForeignKey { columns, table, references }
    Schema { name, columns, key, foreign_keys, annotations }
}

records!(Key, Value, TableName, TableRef, RowBatch);

empty_is_none!(Key => v2::Key);

impl Stored<v2::Key> for Key {
    fn store(&self) -> v2::Key {
        let kind = match self {
            Self::Ordinal(n) => key::Kind::Ordinal(*n),
            Self::Text(text) => key::Kind::Text(text.store()),
            Self::End => key::Kind::End(true),
        };
        v2::Key { kind: Some(kind) }
    }

    fn restore(message: v2::Key) -> Result<Self> {
        Ok(match known(message.kind)? {
            key::Kind::Ordinal(n) => Self::Ordinal(n),
            key::Kind::Text(text) => Self::Text(text.into()),
            key::Kind::End(_) => Self::End,
        })
    }
}

impl Stored<v2::Value> for Value {
    fn store(&self) -> v2::Value {
        let kind = match *self {
            Self::Null => None,
            Self::Int(n) => Some(value::Kind::Int(n)),
            Self::Float(x) => Some(value::Kind::Float(x)),
            Self::Text(ref text) => Some(value::Kind::Text(text.store())),
            Self::Bool(truth) => Some(value::Kind::Bool(truth)),
            Self::Date(day) => Some(value::Kind::Date(day)),
            Self::Timestamp(micros) => Some(value::Kind::Timestamp(micros)),
        };
        v2::Value { kind }
    }

    fn restore(message: v2::Value) -> Result<Self> {
        Ok(match message.kind {
            None => Self::Null,
            Some(value::Kind::Int(n)) => Self::Int(n),
            Some(value::Kind::Float(x)) => Self::Float(x),
            Some(value::Kind::Text(text)) => Self::Text(text.into()),
            Some(value::Kind::Bool(truth)) => Self::Bool(truth),
            Some(value::Kind::Date(day)) => Self::Date(day),
            Some(value::Kind::Timestamp(micros)) => Self::Timestamp(micros),
        })
    }
}

impl Stored<Vec<u8>> for Vec<std::ops::Range<u8>> {
    fn store(&self) -> Vec<u8> {
        self.iter().flat_map(|range| [range.start, range.end]).collect()
    }

    fn restore(ends: Vec<u8>) -> Result<Self> {
        Ok(unflatten(&ends)?.iter().map(|&[start, end]| start..end).collect())
    }
}

impl Stored<f64> for Rows {
    fn store(&self) -> f64 {
        self.get()
    }

    fn restore(rows: f64) -> Result<Self> {
        Self::new(rows).map_err(damaged)
    }
}

impl Stored<v2::TableName> for TableName {
    fn store(&self) -> v2::TableName {
        v2::TableName { parts: self.0.store() }
    }

    fn restore(message: v2::TableName) -> Result<Self> {
        Stored::restore(message.parts).map(Self)
    }
}

impl Stored<v2::TableRef> for TableRef {
    fn store(&self) -> v2::TableRef {
        v2::TableRef { parts: store_all(self.parts()) }
    }

    fn restore(message: v2::TableRef) -> Result<Self> {
        Stored::restore(message.parts).map(Self)
    }
}

impl Stored<v2::RowBatch> for RowBatch {
    fn store(&self) -> v2::RowBatch {
        let columns = self.kinds().iter().zip(self.columns());
        let columns = columns
            .map(|(kind, cells)| row_batch::Cells { kind: kind.store(), cells: cells.store() });
        v2::RowBatch { columns: columns.collect() }
    }

    fn restore(message: v2::RowBatch) -> Result<Self> {
        let column = |row_batch::Cells { kind, cells }| {
            Ok((Stored::restore(kind)?, Stored::restore(cells)?))
        };
        Self::from_columns(message.columns.into_iter().map(column).collect::<Result<_>>()?)
            .map_err(damaged)
    }
}
