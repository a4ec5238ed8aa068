"""Adds records to an existing SQLite log, in one transaction and by the rules of `merge`.

Each record costs one lookup by id, so the time follows the batch and not the log. A log from
another tool is first given the indexes and columns that this needs.
"""

import errno
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import apsw

from ocelstream.formats.reading import Batch, Reading, ReadOptions
from ocelstream.formats.sqlite.catalog import Catalog, Table
from ocelstream.formats.sqlite.names import RELATION_COLUMNS, TAKEN_TYPE_MAPS, Namespace
from ocelstream.formats.sqlite.opening import Location, attach, file_uri, input_errors
from ocelstream.formats.sqlite.planning import Planner, find_index
from ocelstream.formats.sqlite.reader import TableSection
from ocelstream.formats.sqlite.rows import RowWriter
from ocelstream.formats.sqlite.schema import Schema, TypeTable
from ocelstream.formats.sqlite.writer import naming_surrogates
from ocelstream.model.conforming import Conformer
from ocelstream.model.limits import MAX_RECORD_SIZE
from ocelstream.model.problems import OcelError, Reporter, error, naming_file
from ocelstream.model.records import (
    KINDS,
    TYPE_CLASSES,
    Event,
    EventType,
    Kind,
    Object,
    ObjectType,
    kind_of,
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
_NO_LIMIT = 10**9


class AppendingSink:
    needs_declarations = True

    def __init__(self, path: str) -> None:
        self.added = Summary()
        self._path = path
        self._unflushed: set[tuple[Kind, str]] = set()
        self._stored: dict[Kind, TableSection] = {}
        with self._errors():
            self._db = attach(Location(file_uri(os.path.abspath(path), "mode=rw")), _NO_LIMIT)
        try:
            with self._errors():
                self._db.execute("BEGIN IMMEDIATE")
                self._schema = Schema(self._db)
                self._adopt()
        except BaseException:
            self.close()
            raise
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
                    self._schema.widen_to_float(table, name)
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
                    self._rows.add(kind, [record])
                    self._unflushed.add((kind, record.id))
                    self.added.count(kind, [record])
                elif isinstance(stored, Object):
                    addition = ObjectUnion(stored).add(record)
                    self._rows.extend(addition)
                    self.added.o2o += len(addition.relationships)
                elif fingerprint(stored) != fingerprint(record):
                    raise event_conflict(stored, record)

    def part_encoder(self) -> None:
        """Every record must be looked up here, so there are no parts."""

    def write_part(self, kind: Kind, path: str) -> None:
        raise NotImplementedError("part_encoder gave no encoder")

    def finish(self) -> None:
        with self._errors():
            self._flush()
            self._index(self._catalog()[0])
            self._db.execute("COMMIT")

    def close(self) -> None:
        self._db.close(force=True)  # rolls back what is not committed

    def _find(self, kind: Kind, record_id: str) -> Object | Event | None:
        if (kind, record_id) in self._unflushed or len(self._unflushed) > _MOST_UNFLUSHED:
            self._flush()
        sql = f"SELECT rowid FROM log.{kind} WHERE ocel_id = CAST(? AS TEXT) COLLATE BINARY"
        row = self._db.execute(sql, (record_id.encode(errors="surrogatepass"),)).get
        if row is None:
            return None
        if not self._stored:
            self._plan_lookups()
        ((record,),) = self._stored[kind].batches((row, row))
        return record  # type: ignore[no-any-return]

    def _flush(self) -> None:
        self._rows.flush()
        self._unflushed.clear()

    def _catalog(self) -> tuple[Catalog, Reading]:
        options = ReadOptions(max_record_size=_NO_LIMIT)
        reading = Reading(options, Reporter(lambda problem: None))  # old faults are not the batch's
        return Catalog(self._db, reading), reading

    def _plan_lookups(self) -> None:
        catalog, reading = self._catalog()
        self._index(catalog)
        planner = Planner(self._db, tempfile.gettempdir, as_bytes=False)  # all is indexed
        for kind in KINDS:
            plan = planner.plan(kind, catalog.of[kind])
            self._stored[kind] = TableSection(self._db, reading, plan, lambda rows: None)

    def _adopt(self) -> None:
        """Learn the log's tables, and complete them."""
        self._catalog()  # refuses what is not a log, before anything is created in it
        self._schema.create()
        catalog, reading = self._catalog()
        self.declarations = reading.declarations
        for kind in KINDS:
            taken = {name.removeprefix(f"{kind}_") for name in catalog.listed}
            self._schema.type_maps[kind] = Namespace(TAKEN_TYPE_MAPS | taken)
            found = catalog.of[kind]
            self._add_columns(found.relations, ["ocel_qualifier TEXT"])
            for name, declared in self.declarations.of[kind].items():
                if (source := found.types.get(name)) is None:
                    self._schema.declare(TYPE_CLASSES[kind](name))
                    continue
                columns = source.table.columns.values()
                loose = {column.name for column in columns if not column.holds_text}
                numeric = {
                    n
                    for n, c in source.attributes.items()
                    if c in loose and declared[n] == "string"
                }
                table = TypeTable(source.table.name, source.attributes, dict(declared), numeric)
                self._schema.tables[kind][name] = table
                changed = ["ocel_changed_field TEXT"] if kind == "object" else []
                self._add_columns(source.table, ["ocel_time TIMESTAMP", *changed])
        self._index(catalog)

    def _add_columns(self, table: Table | None, definitions: list[str]) -> None:
        for definition in definitions:
            if table is not None and definition.split()[0] not in table.columns:
                self._db.execute(f"ALTER TABLE {table.sql} ADD COLUMN {definition}")

    def _index(self, catalog: Catalog) -> None:
        for kind, found in catalog.of.items():
            keyed = [(found.main, "ocel_id"), (found.relations, RELATION_COLUMNS[kind][0])]
            keyed += [(source.table, "ocel_id") for source in found.types.values()]
            for table, key in keyed:
                is_main = table is found.main
                if (
                    table is None
                    or not table.columns[key].holds_text
                    or (is_main and table.row_id != "rowid")
                ):
                    raise _unsuitable("its ids are not kept as text in ordinary tables", "convert")
                if find_index(self._db, table, key, unique=is_main):
                    continue
                index = "UNIQUE INDEX" if is_main else "INDEX"
                index += " log." + quote(f"ocelstream_ids_{table.name}")
                try:
                    self._db.execute(
                        f"CREATE {index} ON {quote(table.name)} ({key} COLLATE BINARY)"
                    )
                except apsw.ConstraintError:
                    raise _unsuitable(f"two of its {kind}s share an id", "repair") from None

    @contextmanager
    def _errors(self) -> Iterator[None]:
        with naming_file(self._path), input_errors(MAX_RECORD_SIZE), disk_errors(self._path):
            try:
                yield
            except apsw.ReadOnlyError:
                raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), self._path) from None


def _unsuitable(reason: str, command: str) -> OcelError:
    message = f"cannot append to this log, since {reason}; rewrite it once with `{command}`"
    return error("cannot-hold", message)
