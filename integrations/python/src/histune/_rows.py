"""Python's values as histune's."""

import numbers
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime, timedelta, timezone
from decimal import Decimal
from typing import Any

from histune.v1 import query_pb2, table_pb2

EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)
# A batch stops at about this many bytes.
BATCH_BYTES = 1 << 20


def type_code(name: str) -> query_pb2.ColumnType:
    known = ("int", "float", "text", "bool", "date", "timestamp")
    if name not in known:
        raise ValueError(f"no type {name!r}; the types are {', '.join(known)}")
    code: query_pb2.ColumnType = getattr(query_pb2, f"COLUMN_TYPE_{name.upper()}")
    return code


def plain(value: Any) -> tuple[str, Any]:
    """A value's type, and the number or the text that stands for it. A naive time is in UTC."""
    if isinstance(value, bool) or type(value).__name__ in ("bool", "bool_"):
        return "bool", bool(value)
    if isinstance(value, numbers.Integral):
        return "int", int(value)
    if isinstance(value, numbers.Real | Decimal):
        return "float", float(value)
    if isinstance(value, datetime):
        instant = value if value.tzinfo else value.replace(tzinfo=timezone.utc)
        return "timestamp", (instant - EPOCH) // timedelta(microseconds=1)
    if isinstance(value, date):
        return "date", (value - EPOCH.date()).days
    return "text", str(value)


def to_value(value: Any) -> query_pb2.Value | None:
    if value is None:
        return None
    kind, content = plain(value)
    return query_pb2.Value(**{f"{kind}_value": content})


def to_column(name: str, values: Sequence[Any]) -> table_pb2.ColumnValues:
    nulls = [at for at, value in enumerate(values) if value is None]
    typed = [plain(value) for value in values if value is not None]
    kinds = {kind for kind, _ in typed}
    if kinds == {"int", "float"}:
        kinds = {"float"}
    if len(kinds) > 1:
        raise ValueError(f"column {name!r} mixes {' and '.join(sorted(kinds))}")
    column = table_pb2.ColumnValues(null_rows=nulls)
    for kind in kinds:
        column.type = type_code(kind)
        field = getattr(column, {"float": "floats", "text": "texts"}.get(kind, "ints"))
        field.extend(int(content) if kind == "bool" else content for _, content in typed)
    return column


def batches(names: Sequence[str], rows: Iterable[Sequence[Any]]) -> Iterator[table_pb2.RowBatch]:
    def batch(held: list[Sequence[Any]]) -> table_pb2.RowBatch:
        return table_pb2.RowBatch(columns=map(to_column, names, zip(*held, strict=True)))

    held: list[Sequence[Any]] = []
    size = 0
    for number, row in enumerate(rows, 1):
        if len(row) != len(names):
            raise ValueError(f"row {number} has {len(row)} values, not {len(names)}")
        held.append(row)
        size += sum(4 * len(value) + 4 if isinstance(value, str) else 16 for value in row)
        if size >= BATCH_BYTES:
            yield batch(held)
            held, size = [], 0
    if held:
        yield batch(held)


def of_frame(frame: Any) -> Iterator[Sequence[Any]]:
    """The rows of a pandas DataFrame, with None for whatever pandas takes to be missing."""
    values, gaps = (part.itertuples(index=False, name=None) for part in (frame, frame.isna()))
    for row, missing in zip(values, gaps, strict=True):
        yield [None if gap else value for value, gap in zip(row, missing, strict=True)]
