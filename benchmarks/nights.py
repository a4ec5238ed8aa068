"""A night of 1,000 new rows in a small and a large indexed table: python -m benchmarks.nights

Both tables span the same year, and each log has all the earlier rows of its table.
"""

import shutil
import sqlite3
import sys
from contextlib import closing
from pathlib import Path
from statistics import median

from benchmarks import harness
from benchmarks.harness import fresh, measure, ours

_SIZES = (200_000, 2_000_000)
_NEW_ROWS, _NIGHTS, _YEAR = 1000, 5, 30_000_000
_MAPPING = """
database = "erp.db"
tables.orders.cursor = "changed"

[[event]]
type = "Place"
id = "{id}"
time = "{changed}"
attributes = ["total"]
relations = [{ type = "Customer", id = "{customer}", single = true }]
"""
_INSERT = """
WITH RECURSIVE numbers(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < :rows)
INSERT INTO orders SELECT lower(hex(randomblob(8))), abs(random() % 50000), random() % 1000 / 10.0,
    datetime('2024-01-01', (:start + n * :step) || ' seconds') FROM numbers"""


def add_rows(folder: Path, rows: int, start: int, step: int) -> None:
    with closing(sqlite3.connect(folder / "erp.db")) as db, db:
        db.execute("PRAGMA cache_size = -20000")
        db.execute("CREATE TABLE IF NOT EXISTS orders (id PRIMARY KEY, customer, total, changed)")
        db.execute("CREATE INDEX IF NOT EXISTS by_change ON orders (changed)")
        db.execute(_INSERT, {"rows": rows, "start": start, "step": step})


def night(folder: Path) -> float:
    return measure(ours("build", folder / "m.toml", folder / "log.sqlite", "--append")).seconds


def main() -> int:
    folders = [fresh(f"nights-{size}") for size in _SIZES]
    for folder, size in zip(folders, _SIZES):
        folder.mkdir(parents=True)
        (folder / "m.toml").write_text(_MAPPING)
        add_rows(folder, size, 0, _YEAR // size)
        night(folder)
    seconds: list[list[float]] = [[], []]
    for number in range(_NIGHTS):
        for folder, own in zip(folders, seconds):
            add_rows(folder, _NEW_ROWS, _YEAR + number * 86_400, 60)
            own.append(night(folder))
    harness.heading(["rows in the table", "s for a night"])
    for folder, size, own in zip(folders, _SIZES, seconds):
        harness.row(f"{size:,}", median(own))
        shutil.rmtree(folder)
    ratio = median(seconds[1]) / median(seconds[0])
    return harness.verdict(
        {f"ten times the table takes at most 1.5 times: {ratio:.2f}": ratio <= 1.5}
    )


if __name__ == "__main__":
    sys.exit(main())
