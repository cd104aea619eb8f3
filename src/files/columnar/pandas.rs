//! What pandas keeps of a frame in a file's metadata, and not in its columns.

use std::sync::Arc;

use arrow_array::{Int64Array, RecordBatch};
use arrow_schema::{DataType, Field, Schema, SchemaRef};
use serde::Deserialize;
use serde_json::Value as Json;

use super::arrays::Batches;

/// An index of evenly spaced numbers, for which pandas writes no column.
#[derive(Deserialize)]
struct RangeIndex {
    name: String,
    start: i64,
    step: i64,
}

/// What a column holds, if its values mean nothing outside pandas.
pub fn unusable(column: &Field) -> Option<&'static str> {
    match column.extension_type_name() {
        Some("pandas.period") => Some("periods"),
        _ => column.name().starts_with("__index_level_").then_some("an index with no name"),
    }
}

/// The same columns, and after them any such index that has a name.
pub fn with_range_index((schema, batches): (SchemaRef, Batches)) -> (SchemaRef, Batches) {
    let index = schema.metadata().get("pandas").and_then(|text| {
        RangeIndex::deserialize(&serde_json::from_str::<Json>(text).ok()?["index_columns"][0]).ok()
    });
    let Some(RangeIndex { name, start, step }) =
        index.filter(|index| schema.field_with_name(&index.name).is_err())
    else {
        return (schema, batches);
    };
    let field = Arc::new(Field::new(name, DataType::Int64, false));
    let widened = move |schema: &Schema| {
        Arc::new(Schema::new([schema.fields(), &[field.clone()][..]].concat()))
    };
    let (schema, mut labels) =
        (widened(&schema), std::iter::successors(Some(start), move |n| n.checked_add(step)));
    let batches = batches.map(move |batch| {
        let (schema, mut columns, rows) = batch?.into_parts();
        columns.push(Arc::new(Int64Array::from_iter_values(labels.by_ref().take(rows))));
        RecordBatch::try_new(widened(&schema), columns)
    });
    (schema, Box::new(batches))
}
