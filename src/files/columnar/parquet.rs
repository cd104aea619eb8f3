//! Opens a Parquet file so that a few pages of it are in memory at a time.

use std::fs::File;
use std::sync::Arc;

use anyhow::{Result, ensure};
use arrow_schema::{DataType, Field, FieldRef, Schema, SchemaRef, TimeUnit};
use itertools::izip;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder,
};
use parquet::arrow::{ProjectionMask, parquet_to_arrow_schema};
use parquet::basic::Type;

use super::arrays::{Batches, usable};
use crate::files::source::UNPACKED_BYTES;

/// A row group past [`UNPACKED_BYTES`] has many pages, unless it has shrunk by more than this.
const MOST_SHRINKING: f64 = 100.0;

pub fn open(file: File) -> Result<(SchemaRef, Batches)> {
    let stored =
        ArrowReaderMetadata::load(&file, ArrowReaderOptions::new().with_skip_arrow_metadata(true))?;
    for group in stored.metadata().row_groups() {
        let (packed, unpacked) =
            group.columns().iter().fold((0.0, 0.0), |(packed, unpacked), it| {
                (packed + it.compressed_size() as f64, unpacked + it.uncompressed_size() as f64)
            });
        ensure!(
            unpacked <= (UNPACKED_BYTES as f64).max(MOST_SHRINKING * packed),
            "a row group unpacks to more than the limit of {UNPACKED_BYTES} bytes; write smaller ones"
        );
    }
    // Only the writer's own schema tells a duration or a period from a number.
    let notes = stored.metadata().file_metadata().key_value_metadata();
    let meant = parquet_to_arrow_schema(stored.parquet_schema(), notes);
    let meant = meant.map_or_else(|_| stored.schema().clone(), Arc::new);
    let roots = stored.parquet_schema().root_schema().get_fields();
    let fields =
        izip!(stored.schema().fields(), meant.fields(), roots).map(|(field, meant, root)| {
            let is_int96 = root.is_primitive() && root.get_physical_type() == Type::INT96;
            as_read(field, meant.data_type(), is_int96)
        });
    let schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
    let options = ArrowReaderOptions::new().with_schema(schema);
    let metadata = ArrowReaderMetadata::try_new(stored.metadata().clone(), options)?;
    let columns = ProjectionMask::roots(metadata.parquet_schema(), usable(&meant));
    let reader = ParquetRecordBatchReaderBuilder::new_with_metadata(file, metadata);
    Ok((meant, Box::new(reader.with_projection(columns).build()?)))
}

/// A view does not copy a long value for each row that has it. Spark's INT96 holds times that
/// nanoseconds since 1970 do not reach, such as 9999-12-31.
fn as_read(field: &FieldRef, meant: &DataType, is_int96: bool) -> Field {
    Field::clone(field).with_data_type(match field.data_type() {
        DataType::Utf8 => DataType::Utf8View,
        DataType::Binary => DataType::BinaryView,
        DataType::Timestamp(..) if is_int96 => DataType::Timestamp(TimeUnit::Microsecond, None),
        DataType::Int64 if matches!(meant, DataType::Date64 | DataType::Timestamp(..)) => {
            meant.clone()
        }
        other => other.clone(),
    })
}
