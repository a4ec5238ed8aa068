"""Turns records into rows, and inserts them many at a time.

A statement per row would cost more than the insert itself, so each table's rows gather in one flat
list of values, which is bound to statements of many rows.
"""

from contextlib import suppress
from typing import Any

import apsw

from ocelstream.formats.sqlite.names import RELATION_COLUMNS
from ocelstream.formats.sqlite.write import cells
from ocelstream.formats.sqlite.write.schema import FIXED_COLUMNS, Tables, TypeTable
from ocelstream.formats.tabular.losses import duplicate_id
from ocelstream.model import twins
from ocelstream.model.batches import NOT_PACKABLE, Records, as_batch
from ocelstream.model.problems import error, printable, show
from ocelstream.model.records import KINDS, Event, Kind, Object, Relationship, kind_of
from ocelstream.model.values.types import NATIVE_TYPES, SURROGATE
from ocelstream.storage.sqlite.database import Database, quote

if twins.compiled:
    from ocelstream.formats.sqlite.write import _cells

_MAIN_COLUMNS = ("ocel_id", "ocel_type")
_BUFFER_BYTES = 2**21
_VALUES_PER_STATEMENT = 1000


class _Buffer:
    """Rows for one table. Each starts with the id of its record."""

    def __init__(self, kind: Kind, table: str, columns: tuple[str, ...]) -> None:
        self.kind = kind
        self.columns = columns
        self.signature = f"{quote(table)} ({', '.join(map(quote, columns))})"
        self.values: list[Any] = []

    def flush(self, db: Database) -> None:
        width, start = len(self.columns), 0
        head = f"INSERT OR FAIL INTO {self.signature}"
        row = f"({','.join('?' * width)})"
        # Few statement sizes, so that the prepared statements are found again.
        most = max(_VALUES_PER_STATEMENT // width, 1)
        for count in (most, 16, 1):
            size = count * width
            sql = f"{head} VALUES {','.join([row] * count)}" if size <= len(self.values) else ""
            while count <= most and size <= len(self.values) - start:
                self._insert(db, sql, self.values[start : start + size])
                start += size
        self.values.clear()

    def _insert(self, db: Database, sql: str, values: list[Any]) -> None:
        width, before = len(self.columns), db.total_changes()
        try:
            db.execute(sql, values)
        except apsw.ConstraintError as cause:  # OR FAIL keeps the rows before the offending one
            record_id = values[min((db.total_changes() - before) * width, len(values) - width)]
            if self.columns == _MAIN_COLUMNS and "UNIQUE" in str(cause):
                raise duplicate_id(self.kind, record_id, "SQLite") from None
            message = f"{self.kind} {show(record_id)} breaks a rule that was added to the database "
            message += f"({printable(str(cause), 120)}); change the one or the other"
            raise error("cannot-hold", message, record_id) from None
        except (OverflowError, UnicodeEncodeError):
            index, what = next((i, w) for i, value in enumerate(values) if (w := _unfit(value)))
            record_id = values[index - index % width]
            message = f"{self.kind} {show(record_id)} holds {what}, which SQLite cannot; "
            message += "write JSON instead, or drop the attribute with `project`"
            raise error("cannot-hold", message, record_id) from None


class _TypeBuffer(_Buffer):
    def __init__(self, kind: Kind, table: TypeTable) -> None:
        super().__init__(kind, table.name, FIXED_COLUMNS[kind] + tuple(table.columns.values()))
        self.blank: list[Any] = [None] * len(self.columns)
        self.slots: dict[str, tuple[int, type | None]] = {
            name: (index, None if name in table.numeric_text else NATIVE_TYPES.get(value_type))
            for index, (name, value_type) in enumerate(
                table.value_types.items(), len(FIXED_COLUMNS[kind])
            )
        }


class RowWriter:
    """Every attribute must have its column. Make a new one when the tables change."""

    def __init__(self, db: Database, tables: Tables, *, create: bool = False) -> None:
        """With `create`, each table is made on first use, without keys or column types."""
        self._db = db
        self._create = create
        self._tables = tables
        self._main = {kind: _Buffer(kind, kind, _MAIN_COLUMNS) for kind in KINDS}
        self._links = {k: _Buffer(k, f"{k}_object", RELATION_COLUMNS[k]) for k in KINDS}
        self._typed: dict[Kind, dict[str, _TypeBuffer]] = {"object": {}, "event": {}}
        self._size = 0

    def add(self, kind: Kind, batch: Records) -> None:
        packed = _packed(batch)
        main, links, typed = self._main[kind].values, self._links[kind].values, self._typed[kind]
        for index, type_name in enumerate(as_batch(packed or batch).types()):
            if (table := typed.get(type_name)) is None:
                table = typed[type_name] = _TypeBuffer(kind, self._tables[kind][type_name])
            if packed is None:
                self._size += cells.add_record(table, batch[index], main, links)
            else:
                self._size += _cells.add_record(table, packed, index, main, links)
            if self._size > _BUFFER_BYTES:
                self.flush()

    def extend(self, addition: Object) -> None:
        """Add changes and relations to an object that is already there."""
        buffer = _TypeBuffer("object", self._tables["object"][addition.type])
        cells.add_object(buffer, addition, as_changes=True)
        buffer.flush(self._db)
        self._add_links("object", addition.id, addition.relationships)

    def replace(self, stored: Object | Event, record: Object | Event) -> None:
        """Its row in the main table stays, and with that its place in the log."""
        kind, id, execute = kind_of(record), record.id, self._db.execute
        source, target, qualifier = RELATION_COLUMNS[kind]
        old_table = quote(self._tables[kind][stored.type].name)
        execute(f"DELETE FROM log.{old_table} WHERE ocel_id = ? COLLATE BINARY", (id,))
        sql = f"UPDATE log.{kind} SET ocel_type = ? WHERE ocel_id = ? COLLATE BINARY"
        execute(sql, (record.type, id))
        sql = f"DELETE FROM log.{kind}_object WHERE {source} = ? COLLATE BINARY AND {target} = ? "
        for link in set(stored.relationships) - set(record.relationships):
            execute(f"{sql} COLLATE BINARY AND coalesce({qualifier}, '') = ?", (id, *link))
        buffer = _TypeBuffer(kind, self._tables[kind][record.type])
        cells.add_record(buffer, record, [], [])
        buffer.flush(self._db)
        self._add_links(kind, id, sorted(set(record.relationships) - set(stored.relationships)))

    def _add_links(self, kind: Kind, id: str, links: list[Relationship]) -> None:
        for link in links:
            self._links[kind].values += (id, *link)
        self._links[kind].flush(self._db)

    def flush(self) -> None:
        buffers = [*self._main.values(), *self._links.values()]
        buffers += [buffer for kind in KINDS for buffer in self._typed[kind].values()]
        for buffer in buffers:
            if buffer.values and self._create:
                self._db.execute(f"CREATE TABLE IF NOT EXISTS {buffer.signature}")
            if buffer.values:
                buffer.flush(self._db)
        self._size = 0


def _packed(batch: Records) -> Records | None:
    if twins.compiled:
        with suppress(*NOT_PACKABLE):
            return _cells.packed(batch)
    return None


def _unfit(value: object) -> str | None:
    if isinstance(value, int) and not -(2**63) <= value < 2**63:
        return f"an integer beyond 64 bits ({show(value)})"
    if isinstance(value, str) and (found := SURROGATE.search(value)):
        return f"the lone surrogate U+{ord(found[0]):04X}"
    return None
