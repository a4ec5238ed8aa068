"""An SQLite log with more types than may have an open cursor, so that rows are read ahead."""

import random
import sqlite3
from contextlib import closing
from datetime import timedelta

import pytest

import ocelstream as ocel
from ocelstream.formats.sqlite.read import fetching
from tests.support import EPOCH, NOON, load

TYPES = 40


def log_of_many_types():
    chance = random.Random(1)
    yield from (ocel.ObjectType(f"O{n}", {"a": "integer"}) for n in range(TYPES))
    yield from (ocel.EventType(f"E{n}", {"a": "integer"}) for n in range(TYPES))
    for n in range(1000):
        history = [("a", EPOCH + timedelta(days), n + days) for days in range(chance.randrange(9))]
        yield ocel.Object(f"o{n}", f"O{chance.randrange(TYPES)}", history)
    for n in range(2000):
        yield ocel.Event(f"e{n}", f"E{chance.randrange(TYPES)}", NOON, {"a": n})


@pytest.mark.parametrize("room", [1, 100_000, 2**23])
@pytest.mark.parametrize("is_shuffled", [False, True])
def test_reading_ahead_cuts_no_record(tmp_path, monkeypatch, no_helpers, room, is_shuffled):
    monkeypatch.setattr(fetching, "_ROOM_FOR_RUNS", max(room, TYPES))
    ocel.write(records := [*log_of_many_types()], path := tmp_path / "log.sqlite")
    with closing(sqlite3.connect(path)) as db, db:
        for table in ("object", "event") if is_shuffled else ():
            db.execute(f"UPDATE {table} SET rowid = 10000 + rowid * 7919 % 10007")
    found, problems = load(path)
    assert (sorted(map(repr, found)), problems) == (sorted(map(repr, records)), [])
