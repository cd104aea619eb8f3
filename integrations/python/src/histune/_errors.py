"""The one error of the client."""

from collections.abc import Iterator
from contextlib import contextmanager

import grpc

from histune.v1 import histune_pb2


class HistuneError(Exception):
    """A call failed. `code` is its gRPC status, such as "NOT_FOUND"."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code = code

    def __str__(self) -> str:
        return str(self.args[1])


def from_failure(failure: histune_pb2.Failure) -> HistuneError:
    names = (status.name for status in grpc.StatusCode if status.value[0] == failure.code)
    return HistuneError(next(names, "UNKNOWN"), failure.message)


@contextmanager
def translated() -> Iterator[None]:
    try:
        yield
    except grpc.RpcError as error:
        raise HistuneError(error.code().name, error.details() or "") from None
