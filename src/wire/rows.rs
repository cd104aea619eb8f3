//! Batches of rows.

use itertools::Itertools;

use super::proto;
use crate::error::{Error, Result};
use crate::types::{Cell, ColumnType, Key, RowBatch};

impl TryFrom<proto::RowBatch> for RowBatch {
    type Error = Error;

    fn try_from(batch: proto::RowBatch) -> Result<Self> {
        let columns = (1..).zip(batch.columns).map(|(number, values): (usize, _)| {
            cells(values).map_err(|error| error.at(format_args!("column {number} of a batch")))
        });
        Self::from_columns(columns.try_collect()?)
    }
}

fn cells(values: proto::ColumnValues) -> Result<(ColumnType, Vec<Cell>)> {
    let (kind, rows) = (ColumnType::from_code(values.r#type)?, values.rows());
    let nulls = values.null_rows;
    if !nulls.is_sorted_by(|a, b| a < b) || nulls.last().is_some_and(|&last| last as usize >= rows)
    {
        return Err(Error::invalid(format!("null_rows must ascend and be below the {rows} rows")));
    }
    let cells = match kind {
        ColumnType::Unknown => interleave(&nulls, rows, [].into_iter()),
        ColumnType::Float => interleave(&nulls, rows, values.floats.into_iter().map(Key::float)),
        ColumnType::Text => {
            interleave(&nulls, rows, values.texts.into_iter().map(|t| Key::Text(t.into())))
        }
        ColumnType::Bool => {
            interleave(&nulls, rows, values.ints.into_iter().map(|n| Key::Ordinal((n != 0).into())))
        }
        _ => interleave(&nulls, rows, values.ints.into_iter().map(Key::Ordinal)),
    };
    let cells = cells.ok_or_else(|| {
        Error::invalid(format!("its type is {kind}, but it has values of another"))
    })?;
    Ok((kind, cells))
}

/// `None` if the keys run out.
fn interleave(
    nulls: &[u32],
    rows: usize,
    mut keys: impl Iterator<Item = Key>,
) -> Option<Vec<Cell>> {
    let mut nulls = nulls.iter().peekable();
    let mut cells = Vec::with_capacity(rows);
    for row in 0..rows {
        let is_null = nulls.next_if(|&&null| null as usize == row).is_some();
        cells.push(if is_null { None } else { Some(keys.next()?) });
    }
    Some(cells)
}
