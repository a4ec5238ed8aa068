"""Adds a batch to a log that is locked, by the rules of `merge`.

Each record costs a few lookups by id, so the time follows the batch and not the log.
"""

import tempfile
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import apsw

from ocelstream.formats.sqlite.append.batch_checks import BatchChecks
from ocelstream.formats.sqlite.append.lookalikes import Lookalikes
from ocelstream.formats.sqlite.append.preparing import (
    ensure_indexes,
    prepare_log,
    read_catalog,
    unsuitable,
)
from ocelstream.formats.sqlite.append.respelt_ids import RespeltIds
from ocelstream.formats.sqlite.names import RELATION_COLUMNS
from ocelstream.formats.sqlite.read.planning import Planner
from ocelstream.formats.sqlite.read.reader import TableSection
from ocelstream.formats.sqlite.write.rows import RowWriter
from ocelstream.formats.sqlite.write.schema import Schema
from ocelstream.formats.sqlite.write.writer import naming_surrogates
from ocelstream.model.batches import Records
from ocelstream.model.declarations import Declarations
from ocelstream.model.notes import with_repeats
from ocelstream.model.packing import unpack
from ocelstream.model.problems import error, printable, show
from ocelstream.model.records import (
    KINDS,
    Event,
    EventType,
    Kind,
    Object,
    ObjectType,
    kind_of,
    label,
    make_object,
)
from ocelstream.model.sizes import in_batches, in_lists_of, size_of
from ocelstream.model.summary import Summary
from ocelstream.model.uniting.conflicts import Conflicts
from ocelstream.model.uniting.objects import AppendedObjects
from ocelstream.model.uniting.sameness import fingerprint, rounding_conflict
from ocelstream.model.uniting.types import TypeUnion, spelt_as_stored
from ocelstream.spill.keys import text_bytes, text_of
from ocelstream.spill.spool import Spool
from ocelstream.storage.sqlite.database import Database, quote

_IDS_PER_QUERY = 200
_BYTES_AT_HAND = 2**20


class WaitingBatch(NamedTuple):
    name: str
    types: list[ObjectType | EventType]
    records: dict[Kind, Spool]  # packed
    objects: AppendedObjects
    must_be_valid: bool
    is_a_night: bool

    def each(self, kind: Kind) -> Iterator[Any]:
        records = map(unpack, self.records[kind])
        return map(with_repeats, records) if kind == "object" else records


class Transaction:
    def __init__(
        self,
        db: Database,
        log_name: str,
        batch: WaitingBatch,
        union: TypeUnion,
        conflicts: Conflicts,
    ) -> None:
        self._db = db
        self._batch = batch
        self._conflicts = conflicts
        self._own_types = Declarations()  # of the batch
        self._checks = BatchChecks(union.types, partial(self._rows_of, "object"))
        self._log_name = printable(log_name)
        self._union = union
        self._schema = Schema(db)
        self._added = Summary()
        self._has_listed_types = False
        self._readers: dict[Kind, TableSection] = {}
        for declared in prepare_log(db, self._schema).records():
            union.declare(declared, self._log_name)
        self._old_tables = {t.name for kind in KINDS for t in self._schema.tables[kind].values()}
        self._last_old_row = {
            kind: db.execute(f"SELECT max(rowid) FROM log.{kind}").get or 0 for kind in KINDS
        }
        self._respelt = RespeltIds(self._select, self._last_old_row)

    def run(self) -> Summary:
        """Returns what was new. Committing is up to the caller."""
        batch = self._batch
        for declared in batch.types:
            self._union.declare(declared, batch.name)
            self._union.follow(declared)
            self._own_types.update(kind_of(declared), declared.name, declared.attributes)
        self._union.settle(chain.from_iterable(map(batch.each, KINDS)))
        for declared in self._union.types.records():
            with naming_surrogates(declared):
                self._declare(declared)
        self._rows = RowWriter(self._db, self._schema.tables)
        lookalikes = Lookalikes(self._db, self._last_old_row["event"])
        for kind in KINDS:
            conformed = (self._union.conform(record, always=True) for record in batch.each(kind))
            for records in in_batches(conformed):
                taken = self._add_records(kind, records)
                lookalikes.note(records if kind == "event" else [])
                if batch.must_be_valid:
                    self._checks.check_values(taken)
                    self._checks.check_relations(taken if kind == "event" else [])
        if batch.must_be_valid:
            for objects in in_batches(batch.each("object")):
                self._checks.check_relations(objects)
        self._checks.refuse_if_faulty()
        catalog, reading = read_catalog(self._db)
        if reading.declarations.of != self._union.types.of:
            raise unsuitable("a column without a clear type would take another", "convert")
        ensure_indexes(self._db, catalog)
        event_tables = self._schema.tables["event"]
        for advice in chain(lookalikes.advice(event_tables), self._respelt.advice()):
            self._conflicts.listener(advice, None)
        return self._added

    def _declare(self, declared: ObjectType | EventType) -> None:
        kind, union = kind_of(declared), self._union
        self._schema.declare(declared)
        table = self._schema.tables[kind][declared.name]
        for name, value_type in declared.attributes.items():
            if table.value_types[name] == value_type:
                continue
            attribute = kind, declared.name, name
            if value_type == "float" and (large := self._schema.find_large_integer(table, name)):
                if not union.is_disputed(attribute):
                    raise rounding_conflict(f"table {show(table.name)}", name)
                union.widen_to_string(attribute, f"a float would round {large}")
                value_type = "string"
            try:
                self._schema.widen(table, name, value_type)
            except apsw.SQLError:
                message = f"attribute {show(name)} must become {value_type}, but an index, view or "
                message += "key uses its column; drop that first"
                raise error("cannot-hold", message) from None

    def _add_records(self, kind: Kind, records: Records) -> Records:
        """Returns those that have changed the log."""
        row_of = self._rows_of(kind, [record.id for record in records])
        self._refuse_leftovers(kind, [record for record in records if record.id not in row_of])
        new: dict[str, Any] = {}
        repeated = []
        for record in records:
            if record.id in row_of or new.setdefault(record.id, record) is not record:
                repeated.append(record)
        added = [self._batch.objects.as_new(r) if kind == "object" else r for r in new.values()]
        self._respelt.note(kind, added)
        self._rows.add(kind, added)
        self._rows.flush()
        self._added.count(kind, added)
        row_of |= self._rows_of(kind, [record.id for record in repeated if record.id in new])
        at_hand = self._stored_among(kind, sorted({row_of[record.id] for record in repeated}))
        for record in repeated:
            row = row_of[record.id]
            stored = at_hand.pop(record.id, None) or self._stored_at(kind, row)
            if self._unite(kind, row, stored, record):
                added.append(record)
        return added

    def _unite(self, kind: Kind, row: int, stored: Object | Event, record: Any) -> bool:
        unchanged = fingerprint(stored)
        if fingerprint(record) == unchanged:
            return False
        record = spelt_as_stored(record, stored, self._own_types)
        if fingerprint(record) == unchanged:
            return False
        origin = self._log_name if row <= self._last_old_row[kind] else self._batch.name
        origins = origin, self._batch.name
        if isinstance(stored, Event):
            is_built = self._batch.is_a_night
            if not self._conflicts.later_event_wins(stored, record, origins, is_built=is_built):
                return False
            self._rows.replace(stored, record)
        else:
            record = self._batch.objects.united(
                stored, record, origins, self._conflicts, self._type_of
            )
            if fingerprint(record) == unchanged:
                return False
            self._update_object(stored, record)
        # Where every row names a changed field, a new earliest row alters what the others say.
        if fingerprint(self._stored_at(kind, row)) != fingerprint(record):
            raise unsuitable(f"the rows of {label(record)} would change meaning", "convert")
        return True

    def _update_object(self, stored: Object, united: Object) -> None:
        old_values, old_links = set(stored.attributes), set(stored.relationships)
        links = [link for link in united.relationships if link not in old_links]
        self._added.o2o += len(links)
        if old_values <= set(united.attributes) and old_links <= set(united.relationships):
            changes = [entry for entry in united.attributes if entry not in old_values]
            self._rows.extend(make_object(stored.id, stored.type, changes, links))
        else:
            self._rows.replace(stored, united)

    def _refuse_leftovers(self, kind: Kind, new: Records) -> None:
        """Rows whose record is missing would become part of a new one with their id."""
        places = {(f"{kind}_object", RELATION_COLUMNS[kind][0]): [record.id for record in new]}
        for record in new:
            if (table := self._schema.tables[kind][record.type].name) in self._old_tables:
                places.setdefault((table, "ocel_id"), []).append(record.id)
        for (table, key), ids in places.items():
            for (id,) in self._select(key, table, key, ids):
                message = f"it has stray rows with the id of the new {kind} {show(id)}"
                raise unsuitable(message, "convert")

    def _type_of(self, object_id: str) -> str | None:
        """In the log, or else in what is still to come of the batch."""
        for (type_name,) in self._select("ocel_type", "object", "ocel_id", [object_id]):
            return str(type_name)
        if not self._has_listed_types:
            self._list_types()
        sql = "SELECT type FROM temp.batch_types WHERE id = ?"
        found = self._db.execute(sql, (text_bytes(object_id),)).get
        return None if found is None else text_of(found)

    def _list_types(self) -> None:
        self._db.execute("CREATE TEMP TABLE batch_types (id PRIMARY KEY, type) WITHOUT ROWID")
        pairs = ((record.id, record.type) for record in map(unpack, self._batch.records["object"]))
        for some in in_lists_of(_IDS_PER_QUERY, pairs):
            sql = f"INSERT OR IGNORE INTO temp.batch_types VALUES {','.join(['(?,?)'] * len(some))}"
            self._db.execute(sql, [text_bytes(text) for pair in some for text in pair])
        self._has_listed_types = True

    def _rows_of(self, kind: Kind, ids: list[str]) -> dict[str, int]:
        return dict(self._select("ocel_id, rowid", kind, "ocel_id", ids))

    def _select(self, columns: str, table: str, key: str, ids: list[str]) -> Iterable[Any]:
        # An id with a lone surrogate is not found, and is then refused when it is written.
        bindable = (id.encode(errors="backslashreplace").decode() for id in ids)
        for some in in_lists_of(_IDS_PER_QUERY, bindable):
            sql = f"SELECT {columns} FROM log.{quote(table)} WHERE {key} COLLATE BINARY IN "
            yield from self._db.execute(f"{sql} ({','.join('?' * len(some))})", some).fetchall()

    def _stored_among(self, kind: Kind, rows: list[int]) -> dict[str, Object | Event]:
        """As many as fit, by id. One question for all saves most of an append's time."""
        found, size = {}, 0
        if rows:
            for record in chain.from_iterable(self._reader(kind).batches_at(rows)):
                if (size := size + size_of(record)) <= _BYTES_AT_HAND:
                    found[record.id] = record
        return found

    def _stored_at(self, kind: Kind, row: int) -> Object | Event:
        ((record,),) = self._reader(kind).batches_at((row, row))
        return record

    def _reader(self, kind: Kind) -> TableSection:
        if not self._readers:
            catalog, reading = read_catalog(self._db)
            ensure_indexes(self._db, catalog)
            planner = Planner(self._db, tempfile.gettempdir, in_runs=False)  # all is indexed
            for each in KINDS:
                plan = planner.plan(each, catalog.of[each])
                self._readers[each] = TableSection(self._db, reading, plan, lambda count: None)
        return self._readers[kind]
