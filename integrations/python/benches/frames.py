"""Times `load` from frames against `histune load` of the same rows, on a running daemon.

    python integrations/python/benches/frames.py target/release/histune TABLE.csv

It makes the table `frames_bench`, and drops it.
"""

import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial

import duckdb
import polars

from histune import Client

TABLE = "frames_bench"
ROUNDS = 7


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def main(program: str, path: str) -> None:
    command = [program, "load", TABLE, path, "--afresh"]
    from_file = partial(subprocess.run, command, check=True, capture_output=True)
    rows = duckdb.read_csv(path).to_arrow_table()
    frames = {
        "pandas": rows.to_pandas(),
        "polars": polars.from_arrow(rows),
        "pyarrow": rows,
        "DuckDB": duckdb.from_arrow(rows),
    }
    with Client() as client:
        for name, frame in frames.items():
            from_frame = partial(client.load, TABLE, frame, afresh=True)
            pairs = [(seconds(from_frame), seconds(from_file)) for _ in range(ROUNDS)]
            ours, file = (statistics.median(times) for times in zip(*pairs, strict=True))
            print(f"{name}: {ours:.2f} s against {file:.2f} s, or {ours / file:.2f} times")
        client.drop(TABLE)


if __name__ == "__main__":
    main(*sys.argv[1:])
