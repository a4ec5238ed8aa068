"""Where a nightly build has got to in each of its tables. The log itself keeps these places.

Stored databases depend on CURSORS_TABLE: docs/formats.md defines it, and it must stay readable.
"""

import os
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

import apsw

from ocelstream.formats.sqlite.append.preparing import NO_LIMIT
from ocelstream.formats.sqlite.names import CURSORS_TABLE
from ocelstream.formats.sqlite.opening import attach, input_errors
from ocelstream.model.problems import error, naming_file, show
from ocelstream.model.settings import Settings
from ocelstream.model.values.numbers import exact_number
from ocelstream.model.values.time_parsing import TimeParser
from ocelstream.model.values.times import format_time
from ocelstream.storage.sqlite.database import Database
from ocelstream.storage.sqlite.locks import connect_for, file_uri

Place = datetime | Decimal


class Move(NamedTuple):
    """What one run has done for one table."""

    mapping: str  # a fingerprint
    table: str
    column: str
    found: Place | None  # in the log, when the run began
    is_full: bool  # whether it read all rows
    reached: Place | None


class StoredLog:
    """What a night asks of the log before it appends. It holds no lock between questions."""

    def __init__(self, db: Database | None, path: str, settings: Settings) -> None:
        self._db, self._path, self._settings = db, path, settings

    def places(self) -> dict[tuple[str, str], Place]:
        """By mapping and table."""
        with self._errors():
            return {} if self._db is None else _read_places(self._db)

    def objects_among(self, ids: list[str]) -> set[str]:
        sql = f"SELECT ocel_id FROM log.object WHERE ocel_id IN ({','.join('?' * len(ids))})"
        # What is no log, or no id, is refused by the append.
        with self._errors(), suppress(apsw.SQLError, UnicodeEncodeError):
            return {id for (id,) in self._db.execute(sql, ids).fetchall()} if self._db else set()
        return set()

    @contextmanager
    def _errors(self) -> Iterator[None]:
        with naming_file(self._path), input_errors(self._settings):
            yield


@contextmanager
def stored_log(path: str, settings: Settings) -> Iterator[StoredLog]:
    if not os.path.exists(path):
        yield StoredLog(None, path, settings)
        return
    with closing(connect_for(real := os.path.realpath(path), settings.lock_timeout)) as db:
        with naming_file(path), input_errors(settings):
            attach(db, file_uri(real, "mode=rw"), NO_LIMIT)  # to undo what a killed run has left
        yield StoredLog(db, path, settings)


def store_places(db: Database, moves: list[Move]) -> None:
    """In the transaction that adds the rows."""
    if not moves:
        return
    db.execute(f"""CREATE TABLE IF NOT EXISTS log.{CURSORS_TABLE} (
  mapping TEXT, table_name TEXT, column_name TEXT, kind TEXT, place TEXT,
  PRIMARY KEY (mapping, table_name))""")
    stored = _read_places(db)
    for move in moves:
        key = move.mapping, move.table
        place = _new_place(move, stored.get(key))
        db.execute(f"DELETE FROM log.{CURSORS_TABLE} WHERE mapping = ? AND table_name = ?", key)
        if place is not None:
            kind = "time" if isinstance(place, datetime) else "number"
            row = *key, move.column, kind, place_text(place)
            db.execute(f"INSERT INTO log.{CURSORS_TABLE} VALUES (?, ?, ?, ?, ?)", row)


def place_text(place: Place) -> str:
    return format_time(place) if isinstance(place, datetime) else f"{place:f}"


def _new_place(move: Move, stored: Place | None) -> Place | None:
    if stored is None and not move.is_full:
        message = f"the log has lost its place in table {show(move.table)} while this run was "
        raise error("input-changed", message + "reading, so nothing was added; run it again")
    if stored is None or stored == move.found:
        return move.reached
    # Another run came between, and either may have seen older rows. So those are read again.
    is_alike = isinstance(move.reached, datetime) == isinstance(stored, datetime)
    return min(stored, move.reached) if move.reached is not None and is_alike else None


def _read_places(db: Database) -> dict[tuple[str, str], Place]:
    """A place that cannot be read is as good as lost, which is safe."""
    found: dict[tuple[str, str], Place] = {}
    with suppress(apsw.SQLError):
        sql = f"SELECT mapping, table_name, kind, CAST(place AS TEXT) FROM log.{CURSORS_TABLE}"
        for mapping, table, kind, text in db.execute(sql).fetchall():
            with suppress(ValueError):
                place = TimeParser().parse(text or "") if kind == "time" else None
                place_or_number = exact_number(text or "") if kind == "number" else place
                if place_or_number is not None:
                    found[mapping, table] = place_or_number
    return found
