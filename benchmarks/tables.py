"""A table of events to measure `build` on, with ids and times in no order."""

import csv
import random
from datetime import datetime, timedelta
from hashlib import md5
from pathlib import Path
from uuid import UUID

from benchmarks.harness import WORK

_ACTIVITIES = ("Place Order", "Check Credit", "Pick Item", "Pack Item", "Ship Order", "Pay Order")
_ROWS_PER_ORDER = 8
FLAGS = "--activity activity --time time --id id --object order --object item"


def uuid(kind: str, number: int) -> str:
    return str(UUID(bytes=md5(f"{kind}{number}".encode()).digest()))


def table_of(rows: int) -> Path:
    """It is made once, and kept."""
    if (events := WORK / f"events-{rows}.csv").exists():
        return events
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
    return events
