"""Where a nightly build has got to in each of its tables. The log itself keeps these places.

Stored databases depend on CURSORS_TABLE: docs/formats.md defines it, and it must stay readable.
"""

import json
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from decimal import Decimal
from typing import Any, NamedTuple

import apsw

from ocelstream.formats.sqlite.append.preparing import NO_LIMIT
from ocelstream.formats.sqlite.names import CURSORS_TABLE
from ocelstream.formats.sqlite.opening import attach, input_errors
from ocelstream.model.problems import Problem, error, naming_file, show
from ocelstream.model.records import Kind
from ocelstream.model.settings import Settings
from ocelstream.model.values.numbers import exact_number
from ocelstream.model.values.time_parsing import TimeParser
from ocelstream.model.values.times import format_time
from ocelstream.storage.sqlite.database import Database, quote
from ocelstream.storage.sqlite.locks import connect_for, file_uri

CursorPlace = datetime | Decimal

_RULES = 2  # by which cursors are read; the first had no column for this
_COLUMNS = {
    **dict.fromkeys(["mapping", "table_name", "column_name", "kind", "place"], "TEXT"),
    "rules": "INTEGER",
    **dict.fromkeys(["dropped_place", "rejected_at", "behind_at"], "TEXT"),
}


class Bookmark(NamedTuple):
    """What the log knows of one table of one mapping."""

    place: CursorPlace | None = None
    is_checked: bool = True  # false for a place that was read by earlier rules
    dropped_place: CursorPlace | None = None  # what it was, if another run has dropped it
    rejected_at: str | None = None  # when rows were first set aside
    behind_at: str | None = None  # when the table first ended before its place


class Move(NamedTuple):
    """What one run has done for one table."""

    table: str
    column: str
    found: CursorPlace | None  # in the log, when the run began
    reached: CursorPlace | None
    is_checked: bool
    has_rejects: bool
    is_behind: bool


@dataclass
class Moves:
    """What one run has done. It is filled while the records are made."""

    mapping: str = ""  # a fingerprint
    tables: list[Move] = field(default_factory=list)
    read_whole: set[str] = field(default_factory=set)  # with tables that have no cursor
    has_rejected_conflicts: bool = False
    # Whether the rows of all these records have changed since this mapping last read them.
    are_corrections: Callable[[Iterable[str]], bool] = lambda ids: True


class StoredLog:
    """What a night asks of the log before it appends. It holds no lock between questions."""

    def __init__(self, db: Database | None, path: str, settings: Settings) -> None:
        self._db, self._path, self._settings = db, path, settings
        self.exists = db is not None

    def bookmarks(self) -> dict[tuple[str, str], Bookmark]:
        """By mapping and table."""
        with self._errors():
            return {} if self._db is None else _read_bookmarks(self._db)

    def type_names(self, kind: Kind) -> list[str]:
        sql = f"SELECT ocel_type FROM log.{kind}_map_type WHERE typeof(ocel_type) = 'text'"
        return [name for (name,) in self._ask(sql)]

    def ids_among(self, kind: Kind, ids: list[str]) -> set[str]:
        wanted = "SELECT value FROM main.json_each(?)"
        sql = f"SELECT ocel_id FROM log.{kind} WHERE ocel_id IN ({wanted})"
        return {id for (id,) in self._ask(sql, json.dumps(ids))}

    def event_types_of(self, keys: list[str]) -> dict[str, set[str]]:
        """For each key, the types of the events whose id is that type, a colon and the key."""
        sql = """SELECT k.value, m.ocel_type FROM main.json_each(?) k
            CROSS JOIN log.event_map_type m
            CROSS JOIN log.event e ON e.ocel_id = m.ocel_type || ':' || k.value"""
        found: dict[str, set[str]] = {}
        for key, type_name in self._ask(sql, json.dumps(keys)):
            found.setdefault(key, set()).add(type_name)
        return found

    def time_of_event(self, type_name: str, id: str) -> datetime | None:
        sql = "SELECT ocel_type_map FROM log.event_map_type WHERE ocel_type = ?"
        for (type_map,) in self._ask(sql, type_name):
            sql = f"SELECT ocel_time FROM log.{quote(f'event_{type_map}')} WHERE ocel_id = ?"
            for (text,) in self._ask(sql, id):
                with suppress(ValueError):
                    return TimeParser().parse(text)
        return None

    def _ask(self, sql: str, *values: str) -> list[Any]:
        # What is no log is refused by the append.
        with self._errors(), suppress(apsw.SQLError):
            return self._db.execute(sql, values).fetchall() if self._db else []
        return []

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


def store_places(db: Database, moves: Moves, settled: Callable[[], Iterable[Problem]]) -> None:
    """In the transaction that adds the rows. `settled` gives its conflicts with the log."""
    replaced = (str(p.record_id) for p in settled() if p.code == "replaced-earlier")
    drops_others = not moves.are_corrections(replaced)
    if not moves.tables and not drops_others:
        return
    _complete_table(db)
    stored = _read_bookmarks(db)
    now = format_time(datetime.now(UTC).replace(microsecond=0))
    has_conflicts = moves.has_rejected_conflicts or any(
        problem.code == "rejected-later" for problem in settled()
    )
    for move in moves.tables:
        before = stored.get((moves.mapping, move.table), Bookmark())
        is_whole = move.table in moves.read_whole
        place, kept = _new_place(move, before.place, is_whole), Bookmark() if is_whole else before
        rejected_at = kept.rejected_at or (now if move.has_rejects or has_conflicts else None)
        behind_at = kept.behind_at or (now if move.is_behind else None)
        bookmark = Bookmark(place, move.is_checked, None, rejected_at, behind_at)
        _write_bookmark(db, moves.mapping, move, bookmark)
    if drops_others:
        for table in sorted(moves.read_whole):
            sql = f"""UPDATE log.{CURSORS_TABLE} SET dropped_place = place, place = NULL
                WHERE table_name = ? AND mapping != ? AND place NOTNULL"""
            db.execute(sql, (table, moves.mapping))


def place_text(place: CursorPlace) -> str:
    return format_time(place) if isinstance(place, datetime) else f"{place:f}"


def _new_place(move: Move, stored: CursorPlace | None, is_whole: bool) -> CursorPlace | None:
    if stored is None and not is_whole:
        message = f"the log has lost its place in table {show(move.table)} while this run was "
        raise error("input-changed", message + "reading, so nothing was added; run it again")
    if stored is None or stored == move.found:
        return move.reached
    # Another run came between, and either may have seen older rows. So those are read again.
    is_alike = isinstance(move.reached, datetime) == isinstance(stored, datetime)
    return min(stored, move.reached) if move.reached is not None and is_alike else None


def _complete_table(db: Database) -> None:
    definitions = {name: f"{name} {column_type}" for name, column_type in _COLUMNS.items()}
    db.execute(f"""CREATE TABLE IF NOT EXISTS log.{CURSORS_TABLE} (
  {", ".join(definitions.values())},
  PRIMARY KEY (mapping, table_name))""")
    present = _stored_columns(db)
    for name, definition in definitions.items():
        if name not in present:
            db.execute(f"ALTER TABLE log.{CURSORS_TABLE} ADD COLUMN {definition}")


def _stored_columns(db: Database) -> set[str]:
    sql = "SELECT name FROM pragma_table_info(?, 'log')"
    return {name for (name,) in db.execute(sql, (CURSORS_TABLE,)).fetchall()}


def _write_bookmark(db: Database, mapping: str, move: Move, bookmark: Bookmark) -> None:
    key, place = (mapping, move.table), bookmark.place
    db.execute(f"DELETE FROM log.{CURSORS_TABLE} WHERE mapping = ? AND table_name = ?", key)
    if place is not None:  # without one, the next night reads all rows, and so forgets nothing
        kind = "time" if isinstance(place, datetime) else "number"
        rules = _RULES if bookmark.is_checked else None
        row = *key, move.column, kind, place_text(place), rules, *bookmark[2:]
        names, marks = ", ".join(_COLUMNS), ", ".join("?" * len(_COLUMNS))
        db.execute(f"INSERT INTO log.{CURSORS_TABLE} ({names}) VALUES ({marks})", row)


def _read_bookmarks(db: Database) -> dict[tuple[str, str], Bookmark]:
    if not (present := _stored_columns(db)):
        return {}
    cells = ", ".join(f"CAST({name} AS TEXT)" if name in present else "NULL" for name in _COLUMNS)
    found = {}
    for row in db.execute(f"SELECT {cells} FROM log.{CURSORS_TABLE}").fetchall():
        mapping, table, _, kind, place, rules, dropped, rejected_at, behind_at = row
        found[mapping, table] = Bookmark(
            _place_in(place, kind), bool(rules), _place_in(dropped, kind), rejected_at, behind_at
        )
    return found


def _place_in(text: str | None, kind: str | None) -> CursorPlace | None:
    """A place that cannot be read is as good as lost, which is safe."""
    if text is not None and kind == "time":
        with suppress(ValueError):
            return TimeParser().parse(text)
    return exact_number(text) if text is not None and kind == "number" else None
