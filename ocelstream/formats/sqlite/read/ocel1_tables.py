"""OCEL 1.0 as pm4py stores it in SQLite: its frames of events, objects and relations as tables."""

from collections.abc import Callable, Iterator
from typing import Any

from ocelstream.formats.reading import Reading, Section
from ocelstream.formats.sqlite.catalog import listed_tables, refuse_view, skip_table
from ocelstream.formats.sqlite.read.records import decoded
from ocelstream.formats.tabular.assembly import open_assembly
from ocelstream.formats.tabular.pm4py_frames import Frame, load_frames
from ocelstream.model.problems import show
from ocelstream.model.values.types import find_value_type
from ocelstream.storage.sqlite.database import Database, quote

_TABLES = ("events", "objects", "relations")


def is_three_tables(db: Database) -> bool:
    listed = listed_tables(db)
    return "event" not in listed and all(name in listed for name in _TABLES)


def sections(db: Database, reading: Reading, verify: Callable[[], None]) -> Iterator[Section]:
    listed = listed_tables(db)
    for key, table in listed.items():
        if key in _TABLES:
            refuse_view(table)
        else:
            skip_table(table, reading.reporter)
    with open_assembly(reading) as assembly:
        load_frames({key: _frame(db, listed[key].name, reading) for key in _TABLES}, assembly)
        verify()
        yield from assembly.sections()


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
