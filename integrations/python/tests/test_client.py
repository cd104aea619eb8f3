"""Tests against the real daemon, which HISTUNE_PROGRAM names or `cargo build` has made."""

import json
import os
import pickle
import re
import subprocess
import sys
from datetime import date, datetime, timedelta, timezone
from decimal import Decimal
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from histune import Client, Column, HistuneError

HERE = Path(__file__).parent
PROGRAM = os.environ.get("HISTUNE_PROGRAM", HERE / "../../../target/debug/histune")


class Daemon:
    def __init__(self, folder):
        self.folder, self.address = folder, "127.0.0.1:0"
        self.env = {"HISTUNE_TOKENS": "admin:hush", "HISTUNE_TOKEN": "hush"}
        self.start()

    def start(self):
        command = [PROGRAM, "serve", "--listen", self.address, "--http-listen", "127.0.0.1:0"]
        self.process = subprocess.Popen(
            command, cwd=self.folder, env=self.env, stderr=subprocess.PIPE, text=True
        )
        self.env["HISTUNE_SERVER"] = self.address = re.search(
            r"grpc=(\S+)", self.process.stderr.readline()
        )[1]

    def kill(self):
        self.process.kill()
        self.process.wait()

    def reports(self):
        status = subprocess.check_output([PROGRAM, "status", "--format", "json"], env=self.env)
        return json.loads(status)["tables"][0]["feedback_count"]


@pytest.fixture
def daemon(tmp_path):
    started = Daemon(tmp_path)
    yield started
    started.kill()


@pytest.fixture
def client(daemon):
    with Client(daemon.address, token="hush") as connected:
        connected.declare("t", 9000, [Column("x", "int", low=0, high=899)])
        yield connected


def rows(client, condition):
    return round(client.estimate(f"SELECT * FROM t WHERE {condition}").rows)


def test_a_blind_table_learns(client):
    assert client.estimate("SELECT * FROM t WHERE x < 90").basis == "rule-of-thumb"
    with client.feedback() as feedback:
        feedback.report("SELECT * FROM t WHERE x < 90", 12)
        feedback.report("SELECT * FROM t WHERE y < 90", 12)
    assert (feedback.accepted, feedback.rejected, feedback.last_error.code) == (
        1,
        1,
        "INVALID_ARGUMENT",
    )
    assert rows(client, "x < 90") == 12


def test_a_new_declaration_keeps_what_was_learnt_unless_it_is_afresh(client):
    with client.feedback() as feedback:
        feedback.report("SELECT * FROM t WHERE x < 90", 12)
    for afresh, basis in [(False, "observed"), (True, "rule-of-thumb")]:
        client.declare("t", 1000, [Column("x", "int")], afresh=afresh)
        assert client.estimate("SELECT * FROM t WHERE x < 90").basis == basis


def test_a_query_has_its_time_and_its_zone(client):
    sql = "SELECT * FROM t WHERE x < extract(hour FROM now())"
    noon = datetime(2025, 1, 1, 12, tzinfo=timezone.utc)
    assert round(client.estimate(sql, now=noon, time_zone="Asia/Tokyo").rows) == 210
    with client.feedback() as feedback:
        feedback.report(sql, 7, now=noon)
    assert rows(client, "x < 12") == 7


def test_rows_keep_their_types(client):
    noon = datetime(2025, 1, 1, 12, tzinfo=timezone(timedelta(hours=2)))
    table = [
        (1, Decimal("1.5"), "é", True, date(1969, 1, 1), noon),
        (None, 2, "", False, None, None),
    ]
    assert client.load("t", table * 40_000, list("abcdef")) == 80_000
    conditions = [
        "a IS NULL",
        "b = 1.5",
        "c = ''",
        "d",
        "e = '1969-01-01'",
        "f = '2025-01-01 10:00'",
    ]
    assert [rows(client, condition) for condition in conditions] == [40_000] * 6


def test_rows_may_be_mappings_and_hold_bytes(client):
    assert client.load("t", [{"b": b"\x01", "id": 7}], ["id", "b"], key="id") == 1
    assert rows(client, r"id = 7 AND b = '\x01'") == 1


def test_a_data_frame_loads_with_its_gaps_as_null(client):
    frame = pd.DataFrame(
        {
            "n": pd.array([1, None, 3], dtype="Int64"),
            "x": [0.5, float("nan"), 2.0],
            "seen": pd.to_datetime(["2025-01-01", None, "2025-01-03"]),
            "kind": pd.Categorical(["a", "b", None]),
            "ok": pd.array([True, False, None], dtype="boolean"),
        }
    )
    assert client.load("t", frame) == 3
    assert [rows(client, f"{name} IS NULL") for name in frame] == [1] * 5
    assert rows(client, "seen > '2025-01-02' AND n = 3") == rows(client, "ok") == 1


TYPED = """
    SELECT n AS id, (n / 10)::FLOAT AS f, (n / 4)::DECIMAL(6, 2) AS price, n = 1 AS ok,
        ['a', 'b', NULL][n]::ENUM ('a', 'b') AS kind, ['', 'é', NULL][n] AS text,
        DATE '1969-12-30' + n::INT AS day, TIMESTAMP '2025-01-01' + to_hours(n) AS seen,
        NULL::BLOB AS gap
    FROM range(1, 4) t(n)
"""


@pytest.mark.parametrize(
    "make",
    [
        duckdb.sql,
        duckdb.execute,
        lambda sql: duckdb.sql(sql).df(),
        lambda sql: duckdb.sql(sql).df().set_index(["id", "day"]),
        lambda sql: pl.DataFrame(duckdb.sql(sql)),
        lambda sql: pa.table(duckdb.sql(sql)),
        lambda sql: pa.table(duckdb.sql(sql)).to_reader(max_chunksize=1),
    ],
)
def test_every_kind_of_frame_gives_the_same_table(client, make):
    assert client.load("t", make(TYPED), key="id") == 3
    first = "id = 1 AND f = 0.1 AND price = 0.25 AND ok AND kind = 'a' AND text = ''"
    assert rows(client, f"{first} AND day = '1969-12-31' AND seen = '2025-01-01 01:00'") == 1
    assert [rows(client, f"{name} IS NULL") for name in ("kind", "text", "gap")] == [1, 1, 3]


def test_a_frame_keeps_whole_numbers_and_the_ends_of_time(client):
    client.load("t", duckdb.sql("SELECT sum(9007199254740993) n, TIME '10:00:00.5' t"))
    assert rows(client, "n > 9007199254740992 AND t = '10:00:00.5'") == 1
    frame = pd.DataFrame({"n": [1, None], "t": [pd.Timestamp.min, None], "big": [1, 2**64 - 1]})
    client.load("t", frame, types={"n": "int"})
    assert rows(client, "n / 2 = 0 AND t < '1700-01-01'") == rows(client, "big > 1e19") == 1
    assert client.load("t", frame[["big"]].astype(float).to_records(), ["at", "big"]) == 2
    with pytest.raises(ValueError, match="mixes date and timestamp"):
        client.load("t", pd.DataFrame({"d": [date(2025, 1, 1), datetime(2025, 1, 1, 10)]}))
    for column, kind in [(np.int32(20250131), "date"), (pd.Timestamp("2025-01-31"), "int")]:
        with pytest.raises(HistuneError, match="cannot read"):
            client.load("t", pd.DataFrame({"x": [column]}), types={"x": kind})
    with pytest.raises(ValueError, match="to_frame"):
        client.load("t", pl.Series([1]))


def test_a_frame_gives_the_columns_that_are_named(client):
    for frame in (pl.DataFrame, pd.DataFrame):
        assert client.load("t", frame({"a": [1, 2], "b": [3, 4]}), ["b"]) == 2
        assert rows(client, "b = 4") == 1
        with pytest.raises(HistuneError, match='no column "a"'):
            rows(client, "a = 1")
    with pytest.raises(ValueError, match="no column 'c'"):
        client.load("t", pl.DataFrame({"a": [1]}), ["c"])


def test_a_frame_may_hold_long_text_and_any_objects(client):
    frame = pd.DataFrame(
        {
            "long": [f"{n % 2}" * 30_000 for n in range(200)],
            "mixed": [Decimal("0.5"), 1.5] * 100,
            "lists": [[1], None] * 100,
            "months": pd.PeriodIndex(["2025-01", "2025-02"] * 100, freq="M"),
            "zoned": pd.to_datetime(["1969-12-31 23:59:59.9999995+00:00"] * 200),
        }
    )
    assert client.load("t", frame) == 200
    assert rows(client, "mixed = 0.5 AND lists = '[1]' AND months = '2025-01'") == 100
    assert rows(client, "zoned = '1969-12-31 23:59:59.999999'") == 200


def test_rows_may_hold_the_values_of_numpy_and_pandas(client):
    first = (np.datetime64("2025-01-01T10:00", "ns"), np.datetime64("2025-01-02"), np.float32(0.1))
    table = [first, (pd.NaT, np.datetime64("NaT"), pd.NA)]
    assert client.load("t", table, ["seen", "day", "f"]) == 2
    assert rows(client, "seen = '2025-01-01 10:00' AND day < '2025-01-03' AND f = 0.1") == 1
    assert rows(client, "seen IS NULL AND day IS NULL AND f IS NULL") == 1


def test_a_failed_load_raises_its_cause_and_changes_nothing(client):
    with pytest.raises(ValueError, match="column 'x' mixes int and text"):
        client.load("t", [(1,), ("one",)], ["x"])
    with pytest.raises(HistuneError, match='cannot read "one" as int'):
        client.load("t", [("one",)], ["x"], types={"x": "int"})
    with pytest.raises(ValueError, match="row 1 is a single value"):
        client.load("t", ["ab"], ["x", "y"])
    with pytest.raises(ValueError, match="floats after many ints"):
        client.load("t", [(1,)] * 70_000 + [(1.5,)], ["x"])
    assert rows(client, "TRUE") == 9000


def test_a_call_without_a_token_is_refused(daemon):
    with Client(daemon.address, token="wrong") as stranger, pytest.raises(HistuneError) as refusal:
        stranger.estimate("SELECT * FROM t")
    assert pickle.loads(pickle.dumps(refusal.value)).code == "UNAUTHENTICATED"


def test_the_token_may_come_from_a_file(daemon, client, tmp_path, monkeypatch):
    (tmp_path / "token").write_text("hush\n")
    monkeypatch.setenv("HISTUNE_TOKEN_FILE", str(tmp_path / "token"))
    with Client(daemon.address) as other:
        assert rows(other, "TRUE") == 9000


def test_each_report_counts_once_through_crashes(daemon, client):
    with client.feedback() as feedback:
        for _ in range(3):
            for n in range(2000):
                assert feedback.report(f"SELECT * FROM t WHERE x < {n}", min(10 * n, 9000))
            daemon.kill()
            daemon.start()
        assert feedback.flush(60)
    assert feedback.accepted == daemon.reports() == 6000


def test_a_full_queue_drops_reports_and_does_not_wait(daemon, client):
    daemon.kill()
    feedback = client.feedback(capacity=2)
    assert [feedback.report("SELECT * FROM t", 1) for _ in range(3)] == [True, True, False]
    feedback.close(timeout=0)
    assert (feedback.accepted, feedback.dropped) == (0, 3)


def test_the_example_learns(daemon):
    said = subprocess.check_output(
        [sys.executable, HERE / "../examples/sqlite_loop.py"], env=daemon.env, text=True
    )
    errors = [float(line.split()[-1]) for line in said.splitlines()]
    assert errors[-1] < 1.5 and errors[-1] < errors[0]
