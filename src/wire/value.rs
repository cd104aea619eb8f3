//! Values and their types.

use super::proto;
use super::proto::value::Kind;
use crate::error::{Error, Result};
use crate::types::{Column, ColumnType, Value};

impl From<ColumnType> for proto::ColumnType {
    fn from(kind: ColumnType) -> Self {
        match kind {
            ColumnType::Int => Self::Int,
            ColumnType::Float => Self::Float,
            ColumnType::Text => Self::Text,
            ColumnType::Bool => Self::Bool,
            ColumnType::Date => Self::Date,
            ColumnType::Timestamp => Self::Timestamp,
            ColumnType::Unknown => Self::Unspecified,
        }
    }
}

impl From<proto::ColumnType> for ColumnType {
    fn from(kind: proto::ColumnType) -> Self {
        match kind {
            proto::ColumnType::Int => Self::Int,
            proto::ColumnType::Float => Self::Float,
            proto::ColumnType::Text => Self::Text,
            proto::ColumnType::Bool => Self::Bool,
            proto::ColumnType::Date => Self::Date,
            proto::ColumnType::Timestamp => Self::Timestamp,
            proto::ColumnType::Unspecified => Self::Unknown,
        }
    }
}

impl ColumnType {
    pub(crate) fn code(self) -> i32 {
        proto::ColumnType::from(self).into()
    }

    pub(crate) fn from_code(code: i32) -> Result<Self> {
        let known = proto::ColumnType::try_from(code);
        known.map(Self::from).map_err(|_| Error::invalid(format!("{code} is not a column type")))
    }
}

impl From<&Column> for proto::Column {
    fn from(column: &Column) -> Self {
        Self {
            name: column.name.clone(),
            r#type: column.kind.code(),
            sql_type: column.sql_type.to_string(),
            ..Self::default()
        }
    }
}

impl From<Value> for proto::Value {
    fn from(value: Value) -> Self {
        let kind = match value {
            Value::Null => None,
            Value::Int(n) => Some(Kind::IntValue(n)),
            Value::Float(x) => Some(Kind::FloatValue(x)),
            Value::Text(text) => Some(Kind::TextValue(text.into())),
            Value::Bool(truth) => Some(Kind::BoolValue(truth)),
            Value::Date(day) => Some(Kind::DateValue(day)),
            Value::Timestamp(micros) => Some(Kind::TimestampValue(micros)),
        };
        Self { kind }
    }
}

impl From<proto::Value> for Value {
    fn from(value: proto::Value) -> Self {
        match value.kind {
            None => Self::Null,
            Some(Kind::IntValue(n)) => Self::Int(n),
            Some(Kind::FloatValue(x)) => Self::Float(x),
            Some(Kind::TextValue(text)) => Self::Text(text.into()),
            Some(Kind::BoolValue(truth)) => Self::Bool(truth),
            Some(Kind::DateValue(day)) => Self::Date(day),
            Some(Kind::TimestampValue(micros)) => Self::Timestamp(micros),
        }
    }
}

impl proto::ColumnValues {
    /// Adds a row. The first value gives a column of no type its type, and later ones must have it.
    pub fn push(&mut self, value: Value) -> Result<()> {
        if self.r#type() == proto::ColumnType::Unspecified {
            self.r#type = value.kind().code();
        }
        match value.stored_as(self.r#type().into())? {
            Value::Null => self.null_rows.push(self.rows() as u32),
            Value::Int(n) | Value::Date(n) | Value::Timestamp(n) => self.ints.push(n),
            Value::Bool(truth) => self.ints.push(truth.into()),
            Value::Float(x) => self.floats.push(x),
            Value::Text(text) => self.texts.push(text.into()),
        }
        Ok(())
    }

    pub(crate) fn rows(&self) -> usize {
        self.null_rows.len() + self.ints.len() + self.floats.len() + self.texts.len()
    }
}
