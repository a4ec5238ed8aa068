"""Writes an SQLite log. It is a draft until it is complete, so it needs no journal."""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from ocelstream.formats.sink import PartEncoder, Sink, WriteOptions
from ocelstream.formats.sqlite.write.bulk import BulkSchema
from ocelstream.formats.sqlite.write.parts import TableParts, insert_part
from ocelstream.formats.sqlite.write.rows import RowWriter
from ocelstream.model.batches import Records
from ocelstream.model.declarations import Declarations
from ocelstream.model.problems import Reporter, error
from ocelstream.model.records import EventType, Kind, ObjectType, label
from ocelstream.storage.output.file import Output
from ocelstream.storage.sqlite.database import allow_sorting, connect, disk_errors, forgo_durability

_CACHE_KIB = 2048  # pages are written in sequence, so more would gain nothing


def open_sink(output: Output, options: WriteOptions, reporter: Reporter) -> Sink:
    return SqliteSink(output, options.settings.memory)


class SqliteSink:
    needs_declarations = True

    def __init__(self, output: Output, memory: int) -> None:
        self.declarations = Declarations()
        self._name, self._path = output.name, output.draft_path()
        self._db = connect(":memory:")
        allow_sorting(self._db, memory)
        self._schema = BulkSchema(self._db)
        self._rows = RowWriter(self._db, self._schema.tables)
        try:
            with self._disk_errors():
                self._db.execute("ATTACH ? AS log", (self._path,))
                self._db.execute(f"PRAGMA log.cache_size = -{_CACHE_KIB}")
                forgo_durability(self._db, "log")
                self._schema.create()
        except BaseException:
            self.close()
            raise

    def declare(self, declared: ObjectType | EventType) -> None:
        if self.declarations.includes(declared):
            return
        self.declarations.add(declared)
        with self._disk_errors(), naming_surrogates(declared):
            self._rows.flush()
            self._schema.declare(declared)
        self._rows = RowWriter(self._db, self._schema.tables)

    def write(self, kind: Kind, batch: Records) -> None:
        with self._disk_errors():
            self._rows.add(kind, batch)

    def part_encoder(self) -> PartEncoder:
        return TableParts(self._schema.tables)

    def write_part(self, kind: Kind, path: str) -> None:
        with self._disk_errors():
            self._rows.flush()
            insert_part(self._db, path)

    def finish(self) -> None:
        with self._disk_errors():
            self._rows.flush()
            self._schema.add_keys()
            self._db.execute("COMMIT")
            self._db.close()

    def close(self) -> None:
        self._db.close(force=True)

    def _disk_errors(self) -> AbstractContextManager[None]:
        return disk_errors(self._name, os.path.dirname(self._path))


@contextmanager
def naming_surrogates(declared: ObjectType | EventType) -> Iterator[None]:
    try:
        yield
    except UnicodeEncodeError:
        message = f"{label(declared)} has a lone surrogate in a name, which SQLite cannot hold"
        raise error("cannot-hold", f"{message}; rename it with `project`") from None
