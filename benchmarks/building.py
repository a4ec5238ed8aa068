"""`build` on tables with ids in no order: python -m benchmarks.building [--rows N]

It builds one table by flags and two tables with a join, each also at a tenth of the size. Then it
builds a table of a fifth of the size beside pandas and pm4py.
"""

import argparse
import csv
import random
import sys
from datetime import datetime, timedelta
from hashlib import md5
from pathlib import Path
from uuid import UUID

from benchmarks import harness
from benchmarks.harness import WORK, Command, fresh, measure, ours

_ACTIVITIES = ("Place Order", "Check Credit", "Pick Item", "Pack Item", "Ship Order", "Pay Order")
_ROWS_PER_ORDER = 8
FLAGS = "--activity activity --time time --id id --object order --object item"
_JOIN = """
[tables]
events = "{events}"
orders = "{orders}"
lines.sql = 'select * from events join orders using ("order")'

[[event]]
type = "{{activity}}"
from = "lines"
id = "{{id}}"
time = "{{time}}"
attributes = "*"
relations = [{{ type = "order", id = "{{order}}" }}, {{ type = "item", id = "{{item}}" }},
             {{ type = "customer", id = "{{customer}}" }}]
"""
_PM4PY = """import pandas, pm4py, sys
frame = pandas.read_csv(sys.argv[1], parse_dates=["time"])
log = pm4py.convert_log_to_ocel(frame, "activity", "time", ["order", "item"],
                                additional_event_attributes=["amount", "clerk"])
pm4py.write_ocel2_sqlite(log, sys.argv[2])"""


def uuid(kind: str, number: int) -> str:
    return str(UUID(bytes=md5(f"{kind}{number}".encode()).digest()))


def tables(rows: int) -> tuple[Path, Path]:
    """Events in no order of time, and their orders. They are made once, and kept."""
    events, orders = (WORK / f"{name}-{rows}.csv" for name in ("events", "orders"))
    if orders.exists():
        return events, orders
    WORK.mkdir(parents=True, exist_ok=True)
    rng, count, start = random.Random(1), rows // _ROWS_PER_ORDER, datetime(2024, 1, 1)
    with open(events, "w", newline="") as file:
        write = csv.writer(file).writerow
        write(["id", "activity", "time", "order", "item", "amount", "clerk"])
        for number in range(rows):
            order, time = rng.randrange(count), start + timedelta(seconds=rng.randrange(30_000_000))
            ids = uuid("order", order), uuid("item", 3 * order + rng.randrange(3))
            values = f"{rng.uniform(1, 5000):.2f}", f"clerk {rng.randrange(200)}"
            write([uuid("event", number), rng.choice(_ACTIVITIES), time, *ids, *values])
    with open(orders, "w", newline="") as file:
        write = csv.writer(file).writerow
        write(["order", "customer", "channel"])
        for order in range(count):
            write([uuid("order", order), uuid("customer", rng.randrange(count // 10 + 1)), "web"])
    return events, orders


def by_flags(rows: int) -> Command:
    return ours("build", tables(rows)[0], fresh("built.sqlite"), *FLAGS.split())


def with_join(rows: int) -> Command:
    events, orders = tables(rows)
    (mapping := WORK / "join.toml").write_text(_JOIN.format(events=events.name, orders=orders.name))
    return ours("build", mapping, fresh("built.sqlite"))


def by_pm4py(rows: int) -> Command:
    python = harness.python_with("pm4py")
    return [python, "-c", _PM4PY, tables(rows)[0], fresh("built.sqlite")]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=5_000_000)
    rows, targets = parser.parse_args().rows, {}
    harness.heading(["task", "rows", "s", "MB"])

    def run(name: str, command: Command, rows: int) -> harness.Usage:
        usage = measure(command)
        harness.row(name, f"{rows:,}", f"{usage.seconds:.1f}", round(usage.megabytes))
        return usage

    one = run("One table", by_flags(rows // 5), rows // 5)
    other = run("pandas and pm4py", by_pm4py(rows // 5), rows // 5)
    ratio = other.seconds / one.seconds
    targets[f"at least 3 times as fast as pandas and pm4py: {ratio:.1f}"] = ratio >= 3
    for name, command, limit in (("One table", by_flags, 100), ("A join", with_join, 500)):
        small, large = (run(name, command(size), size) for size in (rows // 10, rows))
        growth = large.seconds / small.seconds
        targets[f"{name}: within {limit} MB"] = large.megabytes <= limit
        targets[f"{name}: ten times the rows take at most 12 times as long: {growth:.1f}"] = (
            growth <= 12
        )
    fresh("built.sqlite")
    return harness.verdict(targets)


if __name__ == "__main__":
    sys.exit(main())
