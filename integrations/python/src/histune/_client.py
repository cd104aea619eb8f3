"""The connection to a daemon."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import grpc

from histune import _rows
from histune._errors import translated
from histune._feedback import FeedbackStream
from histune._query import query
from histune.v1 import histune_pb2, histune_pb2_grpc, table_pb2

CHANNEL_OPTIONS = [
    ("grpc.max_receive_message_length", 64 << 20),
    # gRPC's own limit is two minutes, for which a daemon that is back would go unused.
    ("grpc.max_reconnect_backoff_ms", 2000),
]


@dataclass(frozen=True)
class Column:
    """A column, and whatever is known of its values.

    Its type is "int", "float", "text", "bool", "date" or "timestamp".
    """

    name: str
    type: str
    distinct: float | None = None
    nulls: float | None = None
    low: object = None
    high: object = None


@dataclass(frozen=True)
class Estimate:
    """How many rows a query is expected to return."""

    rows: float
    selectivity: float
    basis: str
    """One of "observed", "histogram", "sample", "self-tuning" or "rule-of-thumb"."""
    likely: tuple[float, float]
    """A range that holds the true count about nine times in ten."""


def _file(variable: str) -> bytes:
    """The contents of the file that a variable names, if it is set."""
    path = os.environ.get(f"HISTUNE_{variable}")
    return Path(path).read_bytes() if path else b""


def _names(names: Sequence[str]) -> Sequence[str]:
    return [names] if isinstance(names, str) else names


class Client:
    """A connection to a daemon, which threads may share. A call that fails raises `HistuneError`.

    The address is host:port, a URL or unix:PATH. `ca` is the authority of the daemon's
    certificate, and `identity` is this client's certificate chain and key, all in PEM. What is not
    given comes from the command line's variables, such as HISTUNE_SERVER and HISTUNE_TOKEN.
    `timeout` is the seconds that an estimate may take.
    """

    def __init__(
        self,
        address: str | None = None,
        *,
        token: str | None = None,
        ca: bytes | None = None,
        identity: tuple[bytes, bytes] | None = None,
        timeout: float | None = 10,
    ) -> None:
        address = address or os.environ.get("HISTUNE_SERVER", "127.0.0.1:7433")
        token = token or _file("TOKEN_FILE").decode("utf-8-sig") or os.environ.get("HISTUNE_TOKEN")
        token, ca = (token or "").strip(), ca or _file("SERVER_CA") or None
        chain, key = identity or (_file("CLIENT_CERT") or None, _file("CLIENT_KEY") or None)
        target = address.removeprefix("http://").removeprefix("https://").rstrip("/")
        if address.startswith("https://") or ((ca or chain) and not address.startswith("unix:")):
            credentials = grpc.ssl_channel_credentials(ca, key, chain)
            self._channel = grpc.secure_channel(target, credentials, CHANNEL_OPTIONS)
        else:
            self._channel = grpc.insecure_channel(target, CHANNEL_OPTIONS)
        self._stub = histune_pb2_grpc.HistuneStub(self._channel)
        self._metadata = [("authorization", f"Bearer {token}")] if token else []
        self._timeout = timeout
        self._streams: list[FeedbackStream] = []

    def declare(
        self,
        table: str,
        rows: float,
        columns: Iterable[Column],
        *,
        key: Sequence[str] = (),
        afresh: bool = False,
    ) -> None:
        """Starts a table blind, in place of any of the same name.

        What was learnt of that one is kept where it still holds, unless `afresh` is set.
        """
        described = (
            table_pb2.Column(
                name=column.name,
                type=_rows.type_code(column.type),
                distinct=column.distinct,
                nulls=column.nulls,
                low=_rows.to_value(column.low),
                high=_rows.to_value(column.high),
            )
            for column in columns
        )
        request = histune_pb2.DeclareTableRequest(
            table=table, rows=rows, columns=described, key=_names(key), afresh=afresh
        )
        self._call(self._stub.DeclareTable, request)

    def load(
        self,
        table: str,
        rows: Iterable[Sequence[Any] | Mapping[str, Any]] | Any,
        columns: Sequence[str] | None = None,
        *,
        types: Mapping[str, str] | None = None,
        key: Sequence[str] = (),
        afresh: bool = False,
    ) -> int:
        """Starts a table from a frame, or from rows and their columns' names.

        A frame is pandas's, or anything with Arrow's stream interface, as those of polars, pyarrow
        and DuckDB have. `columns` then picks some of its own. A row is a sequence or a mapping.
        A column that is not in `types` takes that of its first values. None is NULL.

        Returns the number of rows. If it fails, the table stays as it was. What was learnt of it is
        kept where it still holds, unless `afresh` is set.
        """
        columns = None if columns is None else _names(columns)
        marks = ("itertuples", "__arrow_c_stream__", "to_arrow_reader", "arrow")
        if any(hasattr(type(rows), mark) for mark in marks):
            # Arrow is slow to import, and a front end has no need of it.
            from histune import _frames

            columns, batches = _frames.read(rows, columns, types or {})
        elif columns is None:
            raise ValueError("rows need the names of their columns; collect a lazy frame first")
        else:
            batches = _rows.batches(columns, rows, types or {})
        codes = {name: _rows.type_code(kind) for name, kind in (types or {}).items()}
        if unknown := codes.keys() - set(columns):
            raise ValueError(f"there is no column {min(unknown)!r} to give a type")
        named = [table_pb2.Column(name=name, type=codes.get(name)) for name in columns]
        step, faults = histune_pb2.LoadTableRequest, []

        def steps() -> Iterator[histune_pb2.LoadTableRequest]:
            yield step(start=step.Start(table=table, columns=named, key=_names(key), afresh=afresh))
            # gRPC would swallow an error. A stream that ends without its finish loads nothing.
            try:
                yield from (step(rows=batch) for batch in batches)
                yield step(finish=step.Finish())
            except Exception as fault:
                faults.append(fault)

        try:
            return round(float(self._call(self._stub.LoadTable, steps()).rows))
        finally:
            if faults:
                raise faults[0] from None

    def estimate(self, sql: str, *, now: datetime | None = None, time_zone: str = "") -> Estimate:
        """How many rows a SELECT is expected to return, at some time and in a session's zone."""
        request = histune_pb2.EstimateRequest(query=query(sql, now, time_zone))
        answer = self._call(self._stub.Estimate, request, self._timeout)
        basis = histune_pb2.Basis.Name(answer.basis).removeprefix("BASIS_")
        likely = (answer.likely_low, answer.likely_high)
        return Estimate(answer.rows, answer.selectivity, basis.lower().replace("_", "-"), likely)

    def feedback(self, capacity: int = 100_000) -> FeedbackStream:
        """Opens a stream of reports, of which up to `capacity` may be waiting."""
        stream = FeedbackStream(lambda batch: self._call(self._stub.Feedback, batch, 30), capacity)
        self._streams.append(stream)
        return stream

    def tune(self) -> None:
        """Has the daemon do its pending background work now."""
        self._call(self._stub.Tune, histune_pb2.TuneRequest())

    def drop(self, table: str) -> None:
        """Has the daemon forget a table."""
        self._call(self._stub.DropTable, histune_pb2.DropTableRequest(table=table))

    def close(self) -> None:
        """Closes its streams of feedback, and then the connection."""
        for stream in self._streams:
            stream.close()
        self._channel.close()

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _call(self, method: Any, request: object, timeout: float | None = None) -> Any:
        with translated():
            return method(request, metadata=self._metadata, timeout=timeout)
