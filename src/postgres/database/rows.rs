//! Streams a table's rows out of PostgreSQL with a binary COPY.

use anyhow::Result;
use futures_util::{Stream, TryStreamExt, stream};
use itertools::Itertools;
use tokio_postgres::Client;
use tokio_postgres::binary_copy::{BinaryCopyOutRow, BinaryCopyOutStream};
use tokio_postgres::types::Type;

use super::catalog::CatalogTable;
use super::pages::PageSample;
use crate::types::{ColumnType, Value, quote};
use crate::wire::proto;
use crate::wire::proto::load_table_request::Blocks;

/// A batch stops at the end of a page past this many bytes, and past the second number in any case.
const BATCH_BYTES: usize = 512 << 10;
const MOST_BATCH_BYTES: usize = 2 << 20;
/// Text is cut to this many characters, which is within histune's limit in any script.
const LONGEST_TEXT: usize = 16_384;
/// PostgreSQL counts time from 2000-01-01, which is this many days after 1970-01-01.
const EPOCH_DAYS: i64 = 10_957;

/// The rows of a table, or those of a `sample` page by page. Without one, each batch is a single block.
pub async fn copy(
    database: &Client,
    table: &CatalogTable,
    columns: &[proto::Column],
    sample: Option<&PageSample>,
) -> Result<impl Stream<Item = Result<Blocks>> + use<>> {
    let kinds = columns.iter().map(|column| ColumnType::from(column.r#type())).collect_vec();
    let selected = columns.iter().zip(&kinds).map(|(column, kind)| {
        let name = format!("scanned.{}", quote(&column.name));
        match kind {
            ColumnType::Int => (format!("{name}::int8"), Type::INT8),
            // Through text, so that a real is the decimal that queries spell.
            ColumnType::Float => (format!("{name}::text"), Type::TEXT),
            ColumnType::Bool => (format!("{name}::bool"), Type::BOOL),
            // These are sent as whole numbers. The transaction's time zone is UTC.
            ColumnType::Date => (format!("{name}::date"), Type::INT4),
            ColumnType::Timestamp => (format!("{name}::timestamp"), Type::INT8),
            _ => (format!("left({name}::text, {LONGEST_TEXT})"), Type::TEXT),
        }
    });
    let (list, mut types): (Vec<_>, Vec<_>) = selected.unzip();
    let (list, page_column) = (list.join(", "), sample.map(|_| kinds.len()));
    let query = match sample {
        Some(sample) => sample.query(database, table, &list).await?,
        None => format!("SELECT {list} FROM {} scanned", table.own_rows()),
    };
    types.extend(page_column.map(|_| Type::INT8));
    let copy = database.copy_out(&format!("COPY ({query}) TO STDOUT (FORMAT binary)")).await?;
    let mut rows = Box::pin(BinaryCopyOutStream::new(copy, &types));
    Ok(stream::try_unfold(
        (rows.try_next().await?, rows, kinds),
        move |(mut next, mut rows, kinds)| async move {
            let empty = |kind: &ColumnType| proto::ColumnValues {
                r#type: kind.code(),
                ..Default::default()
            };
            let (mut columns, mut bytes) = (kinds.iter().map(empty).collect_vec(), 0);
            let (mut sizes, mut last_page) = (Vec::<u32>::new(), None);
            while let Some(row) = &next {
                let page = page_column.map(|at| row.try_get::<i64>(at)).transpose()?;
                if bytes >= BATCH_BYTES
                    && (page.is_none() || page != last_page || bytes >= MOST_BATCH_BYTES)
                {
                    break;
                }
                match sizes.last_mut().filter(|_| page == last_page) {
                    Some(size) => *size += 1,
                    None => sizes.push(1),
                }
                for (at, (values, &kind)) in columns.iter_mut().zip(&kinds).enumerate() {
                    let value = value(row, at, kind)?.unwrap_or(Value::Null);
                    bytes += if let Value::Text(text) = &value { 2 + text.len() } else { 8 };
                    values.push(value)?;
                }
                (next, last_page) = (rows.try_next().await?, page);
            }
            Ok((bytes > 0).then_some((
                Blocks { rows: Some(proto::RowBatch { columns }), sizes },
                (next, rows, kinds),
            )))
        },
    ))
}

fn value(row: &BinaryCopyOutRow, at: usize, kind: ColumnType) -> Result<Option<Value>> {
    const MICROS_PER_DAY: i64 = 86_400_000_000;
    Ok(match kind {
        ColumnType::Int => row.try_get::<Option<i64>>(at)?.map(Value::Int),
        ColumnType::Float => {
            row.try_get::<Option<&str>>(at)?.map(str::parse).transpose()?.map(Value::Float)
        }
        ColumnType::Bool => row.try_get::<Option<bool>>(at)?.map(Value::Bool),
        ColumnType::Date => row.try_get::<Option<i32>>(at)?.map(|days| match days {
            i32::MIN => Value::Date(i64::MIN),
            i32::MAX => Value::Date(i64::MAX),
            _ => Value::Date(i64::from(days) + EPOCH_DAYS),
        }),
        ColumnType::Timestamp => row.try_get::<Option<i64>>(at)?.map(|micros| match micros {
            i64::MIN => Value::Timestamp(micros),
            _ => Value::Timestamp(micros.saturating_add(EPOCH_DAYS * MICROS_PER_DAY)),
        }),
        _ => row.try_get::<Option<&str>>(at)?.map(|text| Value::Text(text.into())),
    })
}
