"""Adds records to an existing SQLite log, in one transaction and by the rules of `merge`.

Each record costs a few lookups by id, so the time follows the batch and not the log.
"""

import errno
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import apsw

from ocelstream.formats.reading import Batch
from ocelstream.formats.sqlite.adopting import (
    NO_LIMIT,
    adopt,
    ensure_indexes,
    read_catalog,
    unsuitable,
)
from ocelstream.formats.sqlite.names import RELATION_COLUMNS
from ocelstream.formats.sqlite.opening import Location, attach, file_uri, input_errors
from ocelstream.formats.sqlite.planning import Planner
from ocelstream.formats.sqlite.reader import TableSection
from ocelstream.formats.sqlite.rows import RowWriter
from ocelstream.formats.sqlite.schema import Schema, TypeTable
from ocelstream.formats.sqlite.writer import naming_surrogates
from ocelstream.model.conforming import Conformer
from ocelstream.model.limits import MAX_RECORD_SIZE
from ocelstream.model.problems import Reporter, error, naming_file, show
from ocelstream.model.records import (
    KINDS,
    TYPE_CLASSES,
    Event,
    EventType,
    Kind,
    Object,
    ObjectType,
    kind_of,
    label,
)
from ocelstream.model.summary import Summary
from ocelstream.model.uniting import (
    ObjectUnion,
    event_conflict,
    fingerprint,
    refuse_rounding,
    united_attributes,
)
from ocelstream.storage.database import disk_errors, quote

_MOST_UNFLUSHED = 5000
_ID = "?1 COLLATE BINARY"


class AppendingSink:
    needs_declarations = True

    def __init__(self, path: str) -> None:
        self.added = Summary()
        self._path = path
        self._unflushed: set[tuple[Kind, str]] = set()
        self._stored: dict[Kind, TableSection] = {}
        with self._errors():
            self._db = attach(Location(file_uri(os.path.abspath(path), "mode=rw")), NO_LIMIT)
        try:
            with self._errors():
                self._db.execute("BEGIN IMMEDIATE")
                self._schema = Schema(self._db)
                self.declarations = adopt(self._db, self._schema)
        except BaseException:
            self.close()
            raise
        self._adopted_tables = {
            t.name for kind in KINDS for t in self._schema.tables[kind].values()
        }
        self._rows = RowWriter(self._db, self._schema.tables)
        self._conformer = Conformer(self.declarations, Reporter(), provisional=False)

    def declare(self, declared: ObjectType | EventType) -> None:
        kind = kind_of(declared)
        with self._errors(), naming_surrogates(declared):
            united = TYPE_CLASSES[kind](
                declared.name, united_attributes(self.declarations, declared)
            )
            if self.declarations.includes(united):
                return
            self._flush()
            self.declarations.update(kind, united.name, united.attributes)
            self._schema.declare(united)
            table = self._schema.tables[kind][united.name]
            for name, value_type in united.attributes.items():
                if table.value_types[name] != value_type:
                    self._widen(table, name)
        self._rows = RowWriter(self._db, self._schema.tables)
        self._stored.clear()

    def write(self, kind: Kind, batch: Batch) -> None:
        with self._errors():
            for given in batch:
                # The log's own declarations may be wider than the batch's, or cover more.
                refuse_rounding(given, self.declarations)
                record: Any = self._conformer.conform(given)
                stored = self._find(kind, record.id)
                if stored is None:
                    self._refuse_leftovers(kind, record)
                    self._rows.add(kind, [record])
                    self._unflushed.add((kind, record.id))
                    self.added.count(kind, [record])
                elif isinstance(stored, Object):
                    self._extend(stored, record)
                elif fingerprint(stored) != fingerprint(record):
                    raise event_conflict(stored, record)

    def part_encoder(self) -> None:
        """Every record must be looked up here, so there are no parts."""

    def finish(self) -> None:
        with self._errors():
            self._flush()
            catalog, reading = read_catalog(self._db)
            if reading.declarations.of != self.declarations.of:
                raise unsuitable("a column without a clear type would take another", "convert")
            ensure_indexes(self._db, catalog)
            self._db.execute("COMMIT")

    def close(self) -> None:
        self._db.close(force=True)  # rolls back what is not committed

    def _widen(self, table: TypeTable, attribute: str) -> None:
        try:
            self._schema.widen_to_float(table, attribute)
        except apsw.SQLError:
            message = f"attribute {show(attribute)} must become float, but an index, view or key "
            raise error("cannot-hold", message + "uses its column; drop that first") from None

    def _extend(self, stored: Object, record: Object) -> None:
        union = ObjectUnion(stored)
        addition = union.add(record)
        if addition.attributes or addition.relationships:
            self._rows.extend(addition)
            self.added.o2o += len(addition.relationships)
            # Where every row names a changed field, a new earliest row alters what the others say.
            if fingerprint(self._find("object", record.id) or stored) != fingerprint(
                union.result()
            ):
                raise unsuitable(f"the rows of {label(record)} would change meaning", "convert")

    def _refuse_leftovers(self, kind: Kind, record: Object | Event) -> None:
        """Rows whose record is missing would become part of a new one with their id."""
        table = quote(self._schema.tables[kind][record.type].name)
        sql = f"""SELECT 1 FROM log.{kind}_object WHERE {RELATION_COLUMNS[kind][0]} = {_ID}"""
        if self._schema.tables[kind][record.type].name in self._adopted_tables:
            sql += f" UNION ALL SELECT 1 FROM log.{table} WHERE ocel_id = {_ID}"
        if self._db.execute(f"{sql} LIMIT 1", (_bindable(record.id),)).get:
            raise unsuitable(f"it has stray rows with the id of the new {label(record)}", "convert")

    def _find(self, kind: Kind, record_id: str) -> Object | Event | None:
        if (kind, record_id) in self._unflushed or len(self._unflushed) > _MOST_UNFLUSHED:
            self._flush()
        sql = f"SELECT rowid FROM log.{kind} WHERE ocel_id = {_ID}"
        row = self._db.execute(sql, (_bindable(record_id),)).get
        if row is None:
            return None
        if not self._stored:
            self._plan_lookups()
        ((record,),) = self._stored[kind].batches((row, row))
        return record  # type: ignore[no-any-return]

    def _flush(self) -> None:
        self._rows.flush()
        self._unflushed.clear()

    def _plan_lookups(self) -> None:
        catalog, reading = read_catalog(self._db)
        ensure_indexes(self._db, catalog)
        planner = Planner(self._db, tempfile.gettempdir, as_bytes=False)  # all is indexed
        for kind in KINDS:
            plan = planner.plan(kind, catalog.of[kind])
            self._stored[kind] = TableSection(self._db, reading, plan, lambda rows: None)

    @contextmanager
    def _errors(self) -> Iterator[None]:
        with naming_file(self._path), input_errors(MAX_RECORD_SIZE), disk_errors(self._path):
            try:
                yield
            except apsw.ReadOnlyError:
                raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), self._path) from None


def _bindable(record_id: str) -> str:
    """An id with a lone surrogate is not found, and is then refused when it is written."""
    return record_id.encode(errors="backslashreplace").decode()
