"""Writes fixtures/bikes.*: one small log, in each format, that uses the whole metamodel."""

from datetime import UTC, datetime
from pathlib import Path

import ocelstream as ocel
from ocelstream import Event, EventType, Object, ObjectType

START = datetime(1970, 1, 1, tzinfo=UTC)
at = datetime.fromisoformat


def trip(bike: str, rider: str, station: str, role: str) -> list[tuple[str, str]]:
    return [(bike, "bike"), (rider, "rider"), (station, role)]


RECORDS: list[ocel.Record] = [
    ObjectType("Bike", {"electric": "boolean", "state": "string"}),
    ObjectType("Rider", {"name": "string", "member since": "time"}),
    ObjectType("Station", {"docks": "integer"}),
    ObjectType("Truck"),
    EventType("Rent Bike", {"channel": "string"}),
    EventType("Return Bike", {"minutes": "integer", "price": "float"}),
    EventType("Repair Bike", {"note": "string", "under warranty": "boolean"}),
    EventType("Close Day"),
    EventType("Report Theft"),
    Object(
        "b1",
        "Bike",
        [
            ("electric", START, False),
            ("state", START, "good"),
            ("state", at("2025-03-03T08:25:00+01:00"), "flat tyre"),
            ("state", at("2025-04-02T10:00:00+02:00"), "good"),
        ],
        [("s1", "home")],
    ),
    Object("b2", "Bike", [("electric", START, True), ("state", START, "good")], [("s2", "home")]),
    Object("b3", "Bike"),
    Object(
        "r1", "Rider", [("name", START, "Zoë"), ("member since", START, at("2024-06-01T00:00Z"))]
    ),
    Object("r2", "Rider", [("name", START, "007")]),
    Object("s1", "Station", [("docks", START, 12)]),
    Object("s2", "Station", [("docks", START, 20)]),
    Event(
        "e1",
        "Rent Bike",
        at("2025-03-03T08:00:00+01:00"),
        {"channel": "app"},
        trip("b1", "r1", "s1", "from"),
    ),
    Event(
        "e2",
        "Return Bike",
        at("2025-03-03T08:25:00+01:00"),
        {"minutes": 25, "price": 2.5},
        trip("b1", "r1", "s2", "to"),
    ),
    Event("e3", "Rent Bike", at("2025-04-01T17:10:00+02:00"), {}, trip("b2", "r2", "s2", "from")),
    Event(
        "e4",
        "Return Bike",
        at("2025-04-01T18:45:00.250+02:00"),
        {"minutes": 95, "price": 14.25},
        trip("b2", "r2", "s1", "to"),
    ),
    Event(
        "e5",
        "Repair Bike",
        at("2025-04-02T10:00:00+02:00"),
        {"note": 'tube & tyre, 28"', "under warranty": False},
        [("b1", "bike")],
    ),
    Event("e6", "Close Day", at("2025-04-01T22:00:00Z")),
]

if __name__ == "__main__":
    folder = Path(__file__).resolve().parent.parent / "fixtures"
    for suffix in ("json", "xml", "sqlite", "jsonl", "ocel.zip"):
        ocel.write(RECORDS, folder / f"bikes.{suffix}", overwrite=True)
