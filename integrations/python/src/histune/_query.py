"""A query as the daemon takes it."""

from datetime import datetime

from histune.v1 import query_pb2


def query(sql: str, now: datetime | None, time_zone: str) -> query_pb2.Query:
    """A `now` with no zone is a local time of this machine, as it is to Python."""
    micros = None if now is None else round(now.timestamp() * 1e6)
    return query_pb2.Query(sql=sql, now=micros, time_zone=time_zone)
