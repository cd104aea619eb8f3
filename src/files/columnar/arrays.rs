//! Arrow's types as histune's.

use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{Array, ArrowPrimitiveType, RecordBatch};
use arrow_schema::{ArrowError, DataType, Schema, TimeUnit};
use itertools::Itertools;

use super::pandas;
use crate::files::records::Field;
use crate::types::{ColumnType, MICROS_PER_DAY, Value};

pub type Batches = Box<dyn Iterator<Item = Result<RecordBatch, ArrowError>> + Send>;

/// An int holds every number of this many digits.
const INT_DIGITS: u8 = 18;

/// The type that holds a column's values, or else what to call them.
pub fn kind(column: &arrow_schema::Field) -> Result<ColumnType, &'static str> {
    pandas::unusable(column).map_or_else(|| kind_of(column.data_type()), Err)
}

fn kind_of(of: &DataType) -> Result<ColumnType, &'static str> {
    use DataType::*;
    Ok(match of {
        // Its values show whether an int can hold them.
        Null | UInt64 => ColumnType::Unknown,
        Boolean => ColumnType::Bool,
        Int8 | Int16 | Int32 | Int64 | UInt8 | UInt16 | UInt32 => ColumnType::Int,
        Decimal32(_, 0) | Decimal64(_, 0) | Decimal128(..=INT_DIGITS, 0) => ColumnType::Int,
        Decimal128(_, 0) | Decimal256(_, 0) => ColumnType::Unknown,
        Decimal32(..) | Decimal64(..) | Decimal128(..) | Decimal256(..) => ColumnType::Float,
        Float16 | Float32 | Float64 => ColumnType::Float,
        Date32 | Date64 => ColumnType::Date,
        Timestamp(..) => ColumnType::Timestamp,
        Utf8 | LargeUtf8 | Utf8View | Time32(_) | Time64(_) => ColumnType::Text,
        Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => ColumnType::Text,
        Dictionary(_, values) => kind_of(values)?,
        Duration(_) | Interval(_) => return Err("intervals"),
        List(_) | LargeList(_) | ListView(_) | LargeListView(_) | FixedSizeList(..) => {
            return Err("lists");
        }
        Struct(_) | Map(..) | Union(..) => return Err("nested values"),
        RunEndEncoded(..) => return Err("values encoded in runs"),
    })
}

/// The places of the columns that have a [`kind`].
pub fn usable(schema: &Schema) -> Vec<usize> {
    schema.fields().iter().positions(|field| kind(field).is_ok()).collect()
}

/// One column of a batch.
pub trait Fields: Send {
    fn get(&self, row: usize) -> Field<'_>;
}

/// An array, and how to read a row of it that is not NULL.
struct Read<A, F>(A, F);

impl<A: Array, F: for<'a> Fn(&'a A, usize) -> Field<'a> + Send> Fields for Read<A, F> {
    fn get(&self, row: usize) -> Field<'_> {
        if self.0.is_null(row) { Field::NULL } else { self.1(&self.0, row) }
    }
}

fn read<A: Array + Clone + 'static>(
    array: &A,
    field: impl for<'a> Fn(&'a A, usize) -> Field<'a> + Send + 'static,
) -> Box<dyn Fields> {
    Box::new(Read(array.clone(), field))
}

fn values<T: ArrowPrimitiveType>(
    array: &dyn Array,
    value: impl Fn(T::Native) -> Value + Send + 'static,
) -> Box<dyn Fields> {
    primitives::<T>(array, move |native| Field::Value(value(native)))
}

fn primitives<T: ArrowPrimitiveType>(
    array: &dyn Array,
    field: impl Fn(T::Native) -> Field<'static> + Send + 'static,
) -> Box<dyn Fields> {
    read(array.as_primitive::<T>(), move |array, row| field(array.value(row)))
}

/// For each row, its place among a dictionary's values, unless it is NULL.
struct Coded(Vec<Option<usize>>, Box<dyn Fields>);

impl Fields for Coded {
    fn get(&self, row: usize) -> Field<'_> {
        self.0[row].map_or(Field::NULL, |code| self.1.get(code))
    }
}

struct Nulls;

impl Fields for Nulls {
    fn get(&self, _: usize) -> Field<'_> {
        Field::NULL
    }
}

/// The array must have a [`kind`].
pub fn fields(array: &dyn Array) -> Box<dyn Fields> {
    use DataType::*;
    use TimeUnit::*;
    fn int(n: impl Into<i64>) -> Value {
        Value::Int(n.into())
    }
    let instant = |unit| move |n| Value::Timestamp(micros(n, unit));
    match *array.data_type() {
        Boolean => read(array.as_boolean(), |it, row| Field::Value(Value::Bool(it.value(row)))),
        Int8 => values::<Int8Type>(array, int),
        Int16 => values::<Int16Type>(array, int),
        Int32 => values::<Int32Type>(array, int),
        Int64 => values::<Int64Type>(array, int),
        UInt8 => values::<UInt8Type>(array, int),
        UInt16 => values::<UInt16Type>(array, int),
        UInt32 => values::<UInt32Type>(array, int),
        UInt64 => primitives::<UInt64Type>(array, |n| decimal(n, 0)),
        Float16 => values::<Float16Type>(array, |x| real(x.to_f32())),
        Float32 => values::<Float32Type>(array, real),
        Float64 => values::<Float64Type>(array, Value::Float),
        Decimal32(_, scale) => primitives::<Decimal32Type>(array, move |n| decimal(n, scale)),
        Decimal64(_, scale) => primitives::<Decimal64Type>(array, move |n| decimal(n, scale)),
        Decimal128(_, scale) => primitives::<Decimal128Type>(array, move |n| decimal(n, scale)),
        Decimal256(_, scale) => primitives::<Decimal256Type>(array, move |n| decimal(n, scale)),
        Date32 => values::<Date32Type>(array, |days| Value::Date(days.into())),
        Date64 => values::<Date64Type>(array, |n| Value::Date(n.div_euclid(MICROS_PER_DAY / 1000))),
        Timestamp(Second, _) => values::<TimestampSecondType>(array, instant(Second)),
        Timestamp(Millisecond, _) => {
            values::<TimestampMillisecondType>(array, instant(Millisecond))
        }
        Timestamp(Microsecond, _) => {
            values::<TimestampMicrosecondType>(array, instant(Microsecond))
        }
        Timestamp(Nanosecond, _) => values::<TimestampNanosecondType>(array, instant(Nanosecond)),
        Time32(Second) => primitives::<Time32SecondType>(array, |n| time(n.into(), Second)),
        Time32(_) => primitives::<Time32MillisecondType>(array, |n| time(n.into(), Millisecond)),
        Time64(Nanosecond) => primitives::<Time64NanosecondType>(array, |n| time(n, Nanosecond)),
        Time64(_) => primitives::<Time64MicrosecondType>(array, |n| time(n, Microsecond)),
        Utf8 => read(array.as_string::<i32>(), |it, row| Field::Text(it.value(row).into())),
        LargeUtf8 => read(array.as_string::<i64>(), |it, row| Field::Text(it.value(row).into())),
        Utf8View => read(array.as_string_view(), |it, row| Field::Text(it.value(row).into())),
        Binary => read(array.as_binary::<i32>(), |it, row| bytes(it.value(row))),
        LargeBinary => read(array.as_binary::<i64>(), |it, row| bytes(it.value(row))),
        BinaryView => read(array.as_binary_view(), |it, row| bytes(it.value(row))),
        FixedSizeBinary(16) => read(array.as_fixed_size_binary(), |it, row| uuid(it.value(row))),
        FixedSizeBinary(_) => read(array.as_fixed_size_binary(), |it, row| bytes(it.value(row))),
        Dictionary(..) if !array.as_any_dictionary().values().is_empty() => {
            let coded = array.as_any_dictionary();
            let codes = coded.normalized_keys().into_iter().enumerate();
            let codes = codes.map(|(row, code)| array.is_valid(row).then_some(code));
            Box::new(Coded(codes.collect(), fields(coded.values())))
        }
        _ => Box::new(Nulls),
    }
}

/// The shortest decimal that gives this number, which is how a query spells it.
fn real(x: f32) -> Value {
    Value::Float(format!("{x:e}").parse().unwrap_or(x.into()))
}

/// digits × 10^−scale, rounded once.
fn decimal(digits: impl std::fmt::Display, scale: i8) -> Field<'static> {
    let digits = digits.to_string();
    match scale {
        0 => digits.parse().map_or(Field::Digits(digits), |n| Field::Value(Value::Int(n))),
        _ => Field::Value(
            format!("{digits}e{}", -i16::from(scale)).parse().map_or(Value::Null, Value::Float),
        ),
    }
}

fn micros(n: i64, unit: TimeUnit) -> i64 {
    match unit {
        TimeUnit::Second => n.saturating_mul(1_000_000),
        TimeUnit::Millisecond => n.saturating_mul(1000),
        TimeUnit::Microsecond => n,
        TimeUnit::Nanosecond => n.div_euclid(1000),
    }
}

/// A time of day, as PostgreSQL writes it.
fn time(n: i64, unit: TimeUnit) -> Field<'static> {
    let since_midnight = jiff::SignedDuration::from_micros(micros(n, unit));
    Field::Text(jiff::civil::Time::midnight().saturating_add(since_midnight).to_string().into())
}

/// Older writers do not mark text as such. Other bytes are written as PostgreSQL writes `bytea`.
fn bytes(bytes: &[u8]) -> Field<'_> {
    let is_text = |text: &&str| !text.contains(|c: char| c.is_control() && !c.is_whitespace());
    Field::Text(match str::from_utf8(bytes).ok().filter(is_text) {
        Some(text) => text.into(),
        None => format!("\\x{:02x}", bytes.iter().format("")).into(),
    })
}

fn uuid(bytes: &[u8]) -> Field<'_> {
    let groups = [0..4, 4..6, 6..8, 8..10, 10..16].map(|group| bytes[group].iter().format(""));
    Field::Text(format!("{:02x}", groups.into_iter().format("-")).into())
}
