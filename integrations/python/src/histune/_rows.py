"""Python's values as histune's."""

import numbers
from collections.abc import Iterable, Iterator, Mapping, Sequence, Sized
from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal
from typing import Any, cast

from histune.v1 import query_pb2, table_pb2

EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)
# A batch stops at about this many bytes.
BATCH_BYTES = 1 << 20
PLAIN_TYPES = {"int": "int", "float": "float", "str": "text"}

# What `plain` makes of a value, or None for NULL.
Cell = tuple[str, Any] | None


def type_code(name: str) -> query_pb2.ColumnType:
    known = ("int", "float", "text", "bool", "date", "timestamp")
    if name not in known:
        raise ValueError(f"no type {name!r}; the types are {', '.join(known)}")
    code: query_pb2.ColumnType = getattr(query_pb2, f"COLUMN_TYPE_{name.upper()}")
    return code


def plain(value: Any) -> Cell:
    """A value's type, and the number or the text that stands for it. A naive time is in UTC."""
    # The types of numpy and pandas are told by name, so that neither need be installed.
    name = type(value).__name__
    if name in PLAIN_TYPES:
        return PLAIN_TYPES[name], value
    if value is None or name in ("NaTType", "NAType"):
        return None
    if name == "datetime64":
        is_day = value.dtype.str.endswith("[D]")
        return plain((value if is_day else value.astype("datetime64[us]")).item())
    if name in ("float32", "float16"):
        # Through the shortest decimal, which is how a query spells the number.
        return "float", float(str(value))
    if name in ("bool", "bool_"):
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
    if isinstance(value, time) and value.microsecond and not value.tzinfo:
        return "text", value.isoformat().rstrip("0")
    if isinstance(value, bytes | bytearray | memoryview):
        # As PostgreSQL writes bytea.
        return "text", "\\x" + value.hex()
    return "text", str(value)


def to_value(value: Any) -> query_pb2.Value | None:
    cell = plain(value)
    return query_pb2.Value(**{f"{cell[0]}_value": cell[1]}) if cell else None


def kind_of(name: str, cells: Sequence[Cell]) -> str | None:
    """The type that holds all of a column's cells, unless they are all NULL."""
    kinds = {cell[0] for cell in cells if cell}
    if kinds == {"int", "float"}:
        return "float"
    if len(kinds) > 1:
        raise ValueError(f"column {name!r} mixes {' and '.join(sorted(kinds))}")
    return next(iter(kinds), None)


def extend(column: table_pb2.ColumnValues, kind: str, values: Iterable[Any]) -> None:
    column.type = type_code(kind)
    getattr(column, {"float": "floats", "text": "texts"}.get(kind, "ints")).extend(values)


def to_column(name: str, cells: Sequence[Cell]) -> table_pb2.ColumnValues:
    column = table_pb2.ColumnValues(null_rows=[at for at, cell in enumerate(cells) if not cell])
    if kind := kind_of(name, cells):
        extend(column, kind, [int(it[1]) if kind == "bool" else it[1] for it in cells if it])
    return column


def batches(
    names: Sequence[str], rows: Iterable[Any], given: Mapping[str, str]
) -> Iterator[table_pb2.RowBatch]:
    """The columns in `given` have their types already."""
    ints: dict[str, bool] = {}

    def batch(held: list[list[Cell]]) -> table_pb2.RowBatch:
        columns = list(map(to_column, names, zip(*held, strict=True)))
        for name, column in zip(names, columns, strict=True):
            typed = column.type and name not in given
            if typed and ints.setdefault(name, column.type == type_code("int")) and column.floats:
                raise ValueError(f"column {name!r} has floats after many ints; give it in `types`")
        return table_pb2.RowBatch(columns=columns)

    held: list[list[Cell]] = []
    size = 0
    for number, row in enumerate(rows, 1):
        cells = [plain(value) for value in values_of(row, number, names)]
        held.append(cells)
        size += sum(4 * len(cell[1]) + 4 if cell and cell[0] == "text" else 16 for cell in cells)
        if size >= BATCH_BYTES:
            yield batch(held)
            held, size = [], 0
    if held:
        yield batch(held)


def values_of(row: Any, number: int, names: Sequence[str]) -> Iterable[Any]:
    if isinstance(row, Mapping):
        if missing := [name for name in names if name not in row]:
            raise ValueError(f"row {number} has no {missing[0]!r}")
        return [row[name] for name in names]
    if isinstance(row, str | bytes) or not isinstance(row, Iterable | Sized):
        raise ValueError(f"row {number} is a single value; make it a tuple")
    values = list(cast(Iterable[Any], row))
    if len(values) != len(names):
        raise ValueError(f"row {number} has {len(values)} values, not {len(names)}")
    return values
