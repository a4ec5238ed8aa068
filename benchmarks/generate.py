"""Logs to measure on: python -m benchmarks.generate EVENTS OUT [--scattered | --like LOG]

The default is a seeded simulation of a parts warehouse. With --scattered, its ids are UUIDs, and an
order's events lie far apart. With --like, a log of your own is repeated with fresh ids until it has
that many events.
"""

import argparse
import random
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from hashlib import md5
from itertools import count, islice
from pathlib import Path

import ocelstream as ocel
from ocelstream import Event, EventType, Object, ObjectType

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
START = datetime(2024, 1, 1, tzinfo=UTC)
EVENTS_PER_ORDER = 8
SUPPLIERS = 500
CLERKS = 40
NOTES = ["in order", "box damaged", 'see "terms" & notes', "Größe prüfen", "partial, rest follows"]
TYPES: list[ocel.Record] = [
    ObjectType("Supplier", {"name": "string", "approved": "time"}),
    ObjectType("Clerk", {"team": "string"}),
    ObjectType("Order", {"value": "float", "state": "string", "urgent": "boolean"}),
    ObjectType("Line", {"part": "string", "count": "integer", "price": "float"}),
    ObjectType("Invoice", {"amount": "float"}),
    EventType("Create Order", {"channel": "string", "value": "float"}),
    EventType("Approve Order", {"level": "integer"}),
    EventType("Receive Line", {"note": "string", "complete": "boolean"}),
    EventType("Book Invoice", {"amount": "float", "due": "time"}),
    EventType("Pay Invoice", {"amount": "float"}),
    EventType("Close Order"),
]


def warehouse(events: int, seed: int = 1, *, interleaved: bool = False) -> Iterator[ocel.Record]:
    orders = range(-(-events // EVENTS_PER_ORDER))
    yield from TYPES
    for n in range(SUPPLIERS):
        yield Object(
            f"supplier-{n}",
            "Supplier",
            [("name", EPOCH, f"Werk Süd {n}"), ("approved", EPOCH, START - timedelta(days=n))],
        )
    for n in range(CLERKS):
        yield Object(f"clerk-{n}", "Clerk", [("team", EPOCH, f"team {n % 6}")])
    rng = random.Random(seed)
    for n in orders:
        yield from _objects(n, rng)
    # Each step is then of an order that lies an eighth of the log away from the last step's.
    stride = len(orders) // EVENTS_PER_ORDER if interleaved else 0
    steps = (event for n in orders for event in _events(n, rng, stride, len(orders)))
    yield from islice(steps, events)


def scattered(events: int) -> Iterator[ocel.Record]:
    for record in warehouse(events, interleaved=True):
        if isinstance(record, Object | Event):
            record.id = _uuid(record.id)
            record.relationships[:] = [
                ocel.Relationship(_uuid(t), q) for t, q in record.relationships
            ]
        yield record


def _uuid(id: str) -> str:
    digits = md5(id.encode(), usedforsecurity=False).hexdigest()
    return f"{digits[:8]}-{digits[8:12]}-{digits[12:16]}-{digits[16:20]}-{digits[20:]}"


def _time(order: int, step: int) -> datetime:
    return START + timedelta(seconds=order * 90 + step * 37)


def _objects(n: int, rng: random.Random) -> Iterator[Object]:
    lines = [f"line-{n}-{k}" for k in range(3)]
    history = [
        ("value", EPOCH, rng.randrange(10**6) / 100),
        ("urgent", EPOCH, rng.random() < 0.1),
        ("state", EPOCH, "open"),
        ("state", _time(n, 7), "closed"),
    ]
    links = [(f"supplier-{n % SUPPLIERS}", "from"), *((line, "holds") for line in lines)]
    yield Object(f"order-{n}", "Order", history, links)
    for line in lines:
        values = {
            "part": f"P{rng.randrange(10**5):05}",
            "count": rng.randrange(1, 50),
            "price": rng.randrange(10**4) / 100,
        }
        yield Object(line, "Line", [(name, EPOCH, value) for name, value in values.items()])
    amount = [("amount", _time(n, 5), rng.randrange(10**6) / 100)]
    yield Object(f"invoice-{n}", "Invoice", amount, [(f"order-{n}", "for")])


def _events(n: int, rng: random.Random, stride: int, orders: int) -> Iterator[Event]:
    amount = rng.randrange(10**6) / 100
    lines = ["line 0", "line 1", "line 2"]
    steps: list[tuple[str, dict[str, object], list[str]]] = [
        (
            "Create Order",
            {"channel": rng.choice(["edi", "mail"]), "value": amount},
            ["supplier", *lines],
        ),
        ("Approve Order", {"level": rng.randrange(4)}, []),
        *(
            ("Receive Line", {"note": rng.choice(NOTES), "complete": rng.random() < 0.9}, [line])
            for line in lines
        ),
        ("Book Invoice", {"amount": amount, "due": _time(n, 70_000)}, ["invoice", "supplier"]),
        ("Pay Invoice", {"amount": amount}, ["invoice"]),
        ("Close Order", {}, lines),
    ]
    for step, (type_name, values, roles) in enumerate(steps):
        order = (n + step * stride) % orders
        links = [(f"order-{order}", "order"), (f"clerk-{rng.randrange(CLERKS)}", "by")]
        links += [_link(role, order) for role in roles]
        number = n * EVENTS_PER_ORDER + step
        yield Event(f"e{number}", type_name, _time(n, step), values, links)  # type: ignore[arg-type]


def _link(role: str, order: int) -> tuple[str, str]:
    if role.startswith("line"):
        return f"line-{order}-{role[-1]}", "line"
    return f"{role}-{order % SUPPLIERS if role == 'supplier' else order}", role


def repeated(path: Path, events: int) -> Iterator[ocel.Record]:
    """The small log at `path`, over and over."""
    records = list(ocel.read(path))
    some_events = [record for record in records if isinstance(record, Event)]
    yield from (record for record in records if isinstance(record, ObjectType | EventType))
    for n in range(-(-events // len(some_events))):
        for record in records:
            if isinstance(record, Object):
                yield Object(f"{record.id}-{n}", record.type, record.attributes, _fresh(record, n))
    copies = (
        Event(f"{e.id}-{n}", e.type, e.time, e.attributes, _fresh(e, n))
        for n in count()
        for e in some_events
    )
    yield from islice(copies, events)


def _fresh(record: Object | Event, n: int) -> list[tuple[str, str]]:
    return [(f"{target}-{n}", qualifier) for target, qualifier in record.relationships]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("events", type=int)
    parser.add_argument("out", type=Path)
    parser.add_argument("--like", type=Path)
    parser.add_argument("--scattered", action="store_true")
    given = parser.parse_args()
    simulate = scattered if given.scattered else warehouse
    log = repeated(given.like, given.events) if given.like else simulate(given.events)
    print(ocel.write(log, given.out, overwrite=True))
