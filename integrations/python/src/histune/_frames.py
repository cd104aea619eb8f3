"""Data frames and query results as histune's rows, by way of Arrow and a column at a time."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from histune import _rows
from histune.v1 import table_pb2

# A batch starts with this many values, and is halved while it is too long.
BATCH_VALUES = 1 << 16
MICROSECONDS = {"s": 1_000_000, "ms": 1000, "us": 1}
ARROW_TYPES = {
    "int": pa.int64(),
    "float": pa.float64(),
    "text": pa.large_string(),
    "bool": pa.bool_(),
    "date": pa.date32(),
    "timestamp": pa.timestamp("us"),
}


def read(
    frame: Any, columns: Sequence[str] | None, given: Mapping[str, str]
) -> tuple[Sequence[str], Iterator[table_pb2.RowBatch]]:
    """The names of a frame's `columns`, or of all, and their rows. Some types may be `given`."""
    if hasattr(type(frame), "itertuples"):
        frame = of_pandas(frame, columns)
    elif not hasattr(type(frame), "__arrow_c_stream__"):
        # What DuckDB's `execute` returns. Its earlier versions have only the second name.
        frame = frame.to_arrow_reader() if hasattr(frame, "to_arrow_reader") else frame.arrow()
    try:
        reader = pa.RecordBatchReader.from_stream(frame)
    except pa.ArrowInvalid as error:
        raise ValueError(f"this is no frame; make a series one with to_frame(): {error}") from None
    names = reader.schema.names if columns is None else [str(name) for name in columns]
    if missing := [name for name in names if name not in reader.schema.names]:
        raise ValueError(f"there is no column {missing[0]!r}")
    step = max(1, BATCH_VALUES // max(1, len(names)))
    whole = (batch if columns is None else batch.select(names) for batch in reader)
    parts = (batch.slice(at, step) for batch in whole for at in range(0, len(batch), step))
    return names, (batch for part in parts for batch in batches(part, given))


def of_pandas(frame: Any, columns: Sequence[str] | None) -> Any:
    """An index that has a name is a column too. What pandas takes to be missing is NULL."""
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(level=named) if named else frame
    frame = frame if columns is None else frame[list(columns)]
    arrays = [of_series(str(name), series) for name, series in frame.items()]
    return pa.Table.from_arrays(arrays, names=[str(name) for name in frame.columns])


def of_series(name: str, series: Any) -> Any:
    try:
        array = pa.array(series, from_pandas=True)
        # Arrow would change such objects, or keep only the numbers behind them.
        stored = getattr(array.type, "value_type", array.type)
        is_odd = pa.types.is_nested(array.type) or isinstance(stored, pa.BaseExtensionType)
        has_times = pa.types.is_date(stored) and any(
            isinstance(it, datetime) for it in series.dropna()
        )
        if not (is_odd or has_times):
            return array
    except (pa.ArrowException, TypeError, OverflowError):
        pass
    gaps = zip(series, series.isna(), strict=True)
    return of_objects(name, [None if gap else value for value, gap in gaps])


def of_objects(name: str, values: Sequence[Any]) -> Any:
    cells = [_rows.plain(value) for value in values]
    kind = _rows.kind_of(name, cells)
    return pa.array([cell and cell[1] for cell in cells], kind and ARROW_TYPES[kind])


def batches(part: Any, given: Mapping[str, str]) -> Iterator[table_pb2.RowBatch]:
    batch = table_pb2.RowBatch()
    for name, array in zip(part.schema.names, part.columns, strict=True):
        fill(batch.columns.add(), name, converted(array, given.get(name)))
    if len(part) == 1 or batch.ByteSize() <= _rows.BATCH_BYTES:
        yield batch
    else:
        yield from batches(part.slice(0, len(part) // 2), given)
        yield from batches(part.slice(len(part) // 2), given)


def converted(array: Any, kind: str | None) -> Any:
    """Makes the conversions that the daemon would refuse, such as that of 1.0 to an int."""
    # Arrow would also take a number for a date, and a time for a number.
    misread = {"date": pa.types.is_integer, "int": pa.types.is_temporal}
    if kind == "text" or (kind in misread and not misread[kind](array.type)):
        with suppress(pa.ArrowException):
            return array.cast(ARROW_TYPES[kind])
    return array


def fill(column: table_pb2.ColumnValues, name: str, array: Any) -> None:
    kind, values = typed(name, array)
    if values.null_count:
        column.null_rows.extend(pc.indices_nonzero(values.is_null()).to_pylist())
    if kind:
        _rows.extend(column, kind, values.drop_null().to_pylist())


def typed(name: str, array: Any) -> tuple[str | None, Any]:
    """An array's type in histune, and the numbers or the text that stand for its values."""
    of, types = array.type, pa.types
    if types.is_null(of):
        return None, array
    if types.is_dictionary(of):
        values = array.dictionary
        # Arrow cannot pick from a view of strings, which is what polars has.
        values = values.cast(pa.large_string()) if types.is_string_view(values.type) else values
        return typed(name, values.take(array.indices))
    if types.is_boolean(of):
        return "bool", array.cast(pa.int64())
    if types.is_integer(of) or (types.is_decimal(of) and of.scale == 0):
        # What is too long for an int is a float.
        with suppress(pa.ArrowInvalid):
            return "int", array.cast(pa.int64())
    if types.is_float64(of):
        return "float", array
    if types.is_floating(of) or types.is_decimal(of) or types.is_integer(of):
        # Through the shortest decimal, which is how a query spells the number.
        return "float", array.cast(pa.string()).cast(pa.float64())
    if types.is_date(of):
        return "date", array.cast(pa.date32(), safe=False).cast(pa.int32())
    if types.is_timestamp(of) and of.unit == "ns":
        # Division rounds toward zero, which is up for a time before 1970.
        nanos = array.cast(pa.int64())
        micros = pc.divide(nanos, 1000)
        is_late = pc.greater(pc.multiply(micros, 1000), nanos)
        return "timestamp", pc.subtract(micros, is_late.cast(pa.int64()))
    if types.is_timestamp(of):
        return "timestamp", pc.multiply_checked(array.cast(pa.int64()), MICROSECONDS[of.unit])
    if types.is_string(of) or types.is_large_string(of) or types.is_string_view(of):
        return "text", array.cast(pa.large_string())
    return typed(name, of_objects(name, array.to_pylist()))
