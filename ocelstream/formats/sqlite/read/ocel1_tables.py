"""OCEL 1.0 as pm4py stores it in SQLite: its frames of events, objects and relations as tables."""

from collections.abc import Callable, Iterator
from typing import Any

from ocelstream.formats.reading import Reading, Section
from ocelstream.formats.sqlite.names import fold
from ocelstream.formats.sqlite.read.records import decoded
from ocelstream.formats.tabular.assembly import open_assembly
from ocelstream.formats.tabular.pm4py_frames import Frame, load_frames
from ocelstream.model.problems import error, show
from ocelstream.model.values.types import find_value_type
from ocelstream.storage.sqlite.database import Database, quote

_TABLES = ("events", "objects", "relations")


def is_three_tables(db: Database) -> bool:
    listed = _listed(db)
    return "event" not in listed and all(name in listed for name in _TABLES)


def sections(db: Database, reading: Reading, verify: Callable[[], None]) -> Iterator[Section]:
    listed = _listed(db)
    for key, (name, sort) in listed.items():
        if key in _TABLES and sort != "table":  # a view may never end
            message = f"{show(name)} is a {sort}, not a plain table; copy it with CREATE TABLE AS"
            raise error("malformed", message)
        if key not in _TABLES and sort not in ("view", "shadow") and key[:7] != "sqlite_":
            message = f"skipped the table {show(name)}, which is not part of the log"
            reading.reporter.warn("unknown-section", message, subject=name)
    with open_assembly(reading) as assembly:
        load_frames({key: _frame(db, listed[key][0], reading) for key in _TABLES}, assembly)
        verify()
        yield from assembly.sections()


def _listed(db: Database) -> dict[str, tuple[str, str]]:
    rows = db.execute("SELECT name, type FROM pragma_table_list WHERE schema = 'log' ORDER BY 1")
    return {fold(name): (name, sort) for name, sort in rows}


def _frame(db: Database, table: str, reading: Reading) -> Frame:
    declared = dict(db.execute("SELECT name, type FROM pragma_table_info(?, 'log')", (table,)))
    cells = [quote(column) for column in declared]
    if reading.settings.encoding not in (None, "utf-8"):
        cells = [f"iif(typeof({c}) = 'text', CAST({c} AS BLOB), {c})" for c in cells]

    def rows() -> Iterator[Any]:
        for row in db.execute(f"SELECT {', '.join(cells)} FROM log.{quote(table)} NOT INDEXED"):
            yield decoded(reading, row) if bytes in map(type, row) else row

    types = {column: find_value_type(word) for column, word in declared.items()}
    hints = {column: found for column, found in types.items() if found in ("time", "boolean")}
    return Frame(f"table {show(table)}", list(declared), rows(), hints)
