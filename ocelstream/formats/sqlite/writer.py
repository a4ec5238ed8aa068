"""Writes an SQLite log. It is a draft until it is complete, so it needs no journal."""

from collections.abc import Iterator
from contextlib import contextmanager

from ocelstream.formats.reading import Batch
from ocelstream.formats.sink import PartEncoder, Sink, SinkOptions
from ocelstream.formats.sqlite.parts import TableParts, insert_part
from ocelstream.formats.sqlite.rows import RowWriter
from ocelstream.formats.sqlite.schema import Schema
from ocelstream.model.declarations import Declarations
from ocelstream.model.problems import error
from ocelstream.model.records import EventType, Kind, ObjectType, label
from ocelstream.storage.database import connect, disk_errors, forgo_durability
from ocelstream.storage.output import Output

_CACHE_KIB = 16 * 1024


def open_sink(output: Output, options: SinkOptions) -> Sink:
    return SqliteSink(output)


class SqliteSink:
    needs_declarations = True

    def __init__(self, output: Output) -> None:
        self.declarations = Declarations()
        self._name = output.name
        self._db = connect(":memory:", cache_kib=1024)  # which bounds the sorting for indexes
        self._schema = Schema(self._db)
        self._rows = RowWriter(self._db, self._schema.tables)
        try:
            with disk_errors(self._name):
                self._db.execute("ATTACH ? AS log", (output.draft_path(),))
                self._db.execute(f"PRAGMA log.cache_size = -{_CACHE_KIB}")
                forgo_durability(self._db, "log")
                self._db.execute("BEGIN")
                self._schema.create()
        except BaseException:
            self.close()
            raise

    def declare(self, declared: ObjectType | EventType) -> None:
        if self.declarations.includes(declared):
            return
        self.declarations.add(declared)
        with disk_errors(self._name), naming_surrogates(declared):
            self._rows.flush()
            self._schema.declare(declared)
        self._rows = RowWriter(self._db, self._schema.tables)

    def write(self, kind: Kind, batch: Batch) -> None:
        with disk_errors(self._name):
            self._rows.add(kind, batch)

    def part_encoder(self) -> PartEncoder:
        return TableParts(self._schema.tables)

    def write_part(self, kind: Kind, path: str) -> None:
        with disk_errors(self._name):
            self._rows.flush()
            insert_part(self._db, kind, path)

    def finish(self) -> None:
        with disk_errors(self._name):
            self._rows.flush()
            self._schema.index_object_tables()
            self._db.execute("COMMIT")
            self._db.close()

    def close(self) -> None:
        self._db.close(force=True)


@contextmanager
def naming_surrogates(declared: ObjectType | EventType) -> Iterator[None]:
    try:
        yield
    except UnicodeEncodeError:
        message = f"{label(declared)} has a lone surrogate in a name, which SQLite cannot hold"
        raise error("cannot-hold", f"{message}; rename it with `project`") from None
