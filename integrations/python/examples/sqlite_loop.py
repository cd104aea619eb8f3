"""Closes the loop around SQLite: estimate, run, report. It needs `histune serve`."""

import random
import sqlite3
import statistics

from histune import Client, Column

random.seed(1)
database = sqlite3.connect(":memory:")
database.execute("CREATE TABLE people (age, salary)")
ages = [int(random.triangular(18, 70, 25)) for _ in range(20_000)]
database.executemany(
    "INSERT INTO people VALUES (?, ?)", [(a, int(a * random.gauss(1, 0.1))) for a in ages]
)

with Client() as histune, histune.feedback() as feedback:
    # The daemon is told the table's size and ranges, and sees none of its rows.
    histune.declare(
        "people", 20_000, [Column(name, "int", low=0, high=99) for name in ("age", "salary")]
    )
    for done in range(200, 1001, 200):
        errors = []
        for _ in range(200):
            age, salary = random.randint(18, 60), random.randint(20, 70)
            sql = f"SELECT COUNT(*) FROM people WHERE age > {age} AND salary < {salary}"
            estimate = max(histune.estimate(sql).rows, 1)
            (count,) = database.execute(sql).fetchone()
            feedback.report(sql, count)
            errors.append(max(estimate / max(count, 1), count / estimate))
        print(f"{done:4} queries: off by a factor of {statistics.geometric_mean(errors):.2f}")
        feedback.flush()
        histune.tune()
