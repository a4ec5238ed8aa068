"""What an SQLite input holds: its tables, its types, and the columns of their attributes."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from ocelstream.formats.reading import Reading
from ocelstream.formats.sqlite.lost_maps import match_types
from ocelstream.formats.sqlite.names import (
    CURSORS_TABLE,
    NAMES_TABLE,
    OWN_COLUMNS,
    RELATION_COLUMNS,
    fold,
    row_id_beside,
)
from ocelstream.model.intake.decoding import name_text
from ocelstream.model.problems import Reporter, error, show
from ocelstream.model.records import KINDS, Kind
from ocelstream.model.values.numbers import EXACT_INTEGERS
from ocelstream.model.values.types import find_value_type
from ocelstream.storage.input.other_files import TRY_BUILD, not_a_log
from ocelstream.storage.sqlite.database import Database, quote


class StoredColumn(NamedTuple):
    name: str
    declared_type: str
    is_key: bool

    @property
    def holds_text(self) -> bool:
        """By SQLite's rules of affinity."""
        declared = self.declared_type.upper()
        return "INT" not in declared and any(word in declared for word in ("TEXT", "CHAR", "CLOB"))


class Listed(NamedTuple):
    name: str
    sort: str  # such as "table" or "view"
    lacks_rowid: bool


@dataclass
class StoredTable:
    name: str
    columns: dict[str, StoredColumn]  # by folded name
    row_id: str | None  # how to say rowid, if the table has one

    @property
    def sql(self) -> str:
        return f"log.{quote(self.name)}"

    @property
    def position(self) -> str:
        return f"table {show(self.name)}"


@dataclass
class TypeSource:
    table: StoredTable
    attributes: dict[str, str]  # column by attribute


@dataclass
class KindSource:
    main: StoredTable | None
    relations: StoredTable | None
    types: dict[str, TypeSource] = field(default_factory=dict)


class Catalog:
    """Reading the catalog puts the types into the declarations."""

    def __init__(self, db: Database, reading: Reading) -> None:
        self._db = db
        self._reading = reading
        self.listed = listed_tables(db)
        self._used: dict[str, StoredTable] = {}
        self.lost_maps: dict[Kind, list[tuple[str, str | None]]] = {}  # the rows they would have
        self._check_is_log()
        self._attribute_names = self._read_attribute_names()
        self.of = {kind: self._read_kind(kind) for kind in KINDS}
        for key, table in self.listed.items():
            if key not in self._used and key != CURSORS_TABLE:
                skip_table(table, reading.reporter)
        self._remark_on_keys()

    def _check_is_log(self) -> None:
        if "event_corr_type" in self.listed and "event_map_type" not in self.listed:
            raise not_a_log(
                "a draft from before the standard, with event_corr_type in place of "
                "event_map_type; export it again with a current tool"
            )
        mains = [self._table(kind) for kind in KINDS]
        if not any(table and "ocel_id" in table.columns for table in mains):
            tables = ", ".join(show(row[0]) for row in list(self.listed.values())[:4]) or "none"
            raise not_a_log(
                f"some other database, without tables event and object (it has {tables}); "
                + TRY_BUILD
            )

    def _table(self, name: str, required: Iterable[str] = ()) -> StoredTable | None:
        if fold(name) not in self.listed:
            return None
        refuse_view(self.listed[fold(name)])
        name, _, lacks_rowid = self.listed[fold(name)]
        sql = "SELECT name, type, pk FROM pragma_table_xinfo(?, 'log')"
        described = self._db.execute(sql, (name,))
        columns = {fold(c): StoredColumn(c, declared, key > 0) for c, declared, key in described}
        row_id = None if lacks_rowid else row_id_beside(columns)
        table = self._used[fold(name)] = StoredTable(name, columns, row_id)
        for column in required:
            if column not in columns:
                message = f"the table lacks the column {column}; add or rename it"
                raise error("malformed", message, position=table.position)
        return table

    def _fixed_table(self, name: str, *required: str, optional: str = "") -> StoredTable | None:
        table = self._table(name, required)
        if table:
            for key, column in table.columns.items():
                if key not in (*required, optional):
                    message = f"skipped the column {show(column.name)}, which is not OCEL 2.0"
                    self._reading.reporter.warn("unknown-field", message, None, table.position, key)
        return table

    def _read_attribute_names(self) -> dict[tuple[str, str], str]:
        table = self._fixed_table(NAMES_TABLE, "table_name", "column_name", "attribute_name")
        if table is None:
            return {}
        rows = self._db.execute(f"SELECT table_name, column_name, attribute_name FROM {table.sql}")
        return {(fold(str(t)), fold(str(c))): str(attribute) for t, c, attribute in rows}

    def _read_kind(self, kind: Kind) -> KindSource:
        source, target, qualifier = RELATION_COLUMNS[kind]
        found = KindSource(
            self._fixed_table(kind, "ocel_id", "ocel_type"),
            self._fixed_table(f"{kind}_object", source, target, optional=qualifier),
        )
        maps = self._fixed_table(f"{kind}_map_type", "ocel_type", "ocel_type_map")
        rows = []
        if maps is not None:
            sql = f"SELECT ocel_type, ocel_type_map FROM {maps.sql} NOT INDEXED"
            rows = self._db.execute(sql)
            position = maps.position
        elif found.main is not None:
            rows = self._make_up_for_map(kind, found.main)
            position = found.main.position
        for raw_type, type_map in rows:
            self._read_type(kind, found, name_text(raw_type), name_text(type_map), position)
        return found

    def _make_up_for_map(self, kind: Kind, main: StoredTable) -> list[tuple[str, str | None]]:
        has_ids = "SELECT 1 FROM pragma_table_xinfo(?, 'log') WHERE lower(name) = 'ocel_id'"
        tables = [
            name
            for key, (name, sort, _) in self.listed.items()
            if key.startswith(f"{kind}_") and key != f"{kind}_object" and sort == "table"
            if self._db.execute(has_ids, (name,)).get
        ]
        rows = self.lost_maps[kind] = match_types(self._db, kind, main.sql, tables)
        message = f"the table {kind}_map_type is missing, so each {kind} type was matched with its "
        message += "table by ids and names; `convert` writes the map"
        self._reading.reporter.warn("missing-table", message, subject=f"{kind}_map_type")
        return rows

    def _read_type(
        self, kind: Kind, found: KindSource, name: str | None, type_map: str | None, position: str
    ) -> None:
        decoder = self._reading.decoder
        decoder.begin(f"{kind} type", name, position)
        if not name:
            decoder.warn("incomplete-entry", f"skipped the nameless row for {show(type_map)}")
            return
        is_fixed = type_map is None or fold(type_map) in ("object", "map_type")
        table = None if is_fixed else self._table(f"{kind}_{type_map}", ["ocel_id"])
        if name in found.types and table and table.name != found.types[name].table.name:
            message = f"{kind} type {show(name)} is mapped to two tables; unite them"
            raise error("malformed", message, position=position)
        if table is None:
            decoder.declare(kind, [])
            return
        columns: dict[str, StoredColumn] = {}  # by attribute
        for key, column in table.columns.items():
            attribute = self._attribute_names.get((fold(table.name), key), column.name)
            if key not in OWN_COLUMNS and columns.setdefault(attribute, column) is not column:
                message = f"{NAMES_TABLE} gives two columns one name"
                raise error("malformed", message, position=table.position)
        found.types[name] = TypeSource(table, {n: column.name for n, column in columns.items()})
        if kind == "event" and "ocel_changed_field" in table.columns:
            sql = f"SELECT 1 FROM {table.sql} WHERE ocel_changed_field != '' LIMIT 1"
            if self._db.execute(sql).get:
                decoder.skip_unknown("column", "ocel_changed_field")
        decoder.declare(kind, [(n, self._value_type(table, c)) for n, c in columns.items()])

    def _value_type(self, table: StoredTable, column: StoredColumn) -> str:
        if value_type := find_value_type(column.declared_type):
            return value_type
        name = quote(column.name)
        is_large = f"typeof({name}) = 'integer' AND {name} NOT BETWEEN -?1 AND ?1"
        sql = f"SELECT DISTINCT iif({is_large}, 'large', typeof({name})) FROM {table.sql}"
        stored = {found for (found,) in self._db.execute(sql, (EXACT_INTEGERS,))} - {"null"}
        if stored and stored <= {"integer", "large"}:
            return "integer"
        # A float would round a large integer.
        return "float" if stored and stored <= {"integer", "real"} else "string"

    def _remark_on_keys(self) -> None:
        for kind, found in self.of.items():
            keyed = [found.main, found.relations, self._used.get(f"{kind}_map_type")]
            typed = [source.table for source in found.types.values()]
            for table in filter(None, keyed + typed):
                needs_primary = kind == "event" or any(table is other for other in keyed)
                lacks = []
                if needs_primary and not any(c.is_key for c in table.columns.values()):
                    lacks.append("primary")
                sql = "SELECT 1 FROM pragma_foreign_key_list(?, 'log')"
                if table is not keyed[2] and not self._db.execute(sql, (table.name,)).fetchall():
                    lacks.append("foreign")
                if lacks:
                    message = f"the table has no {' or '.join(lacks)} key; `convert` writes them"
                    self._reading.reporter.warn(
                        "missing-keys", message, None, table.position, table.name
                    )


def listed_tables(db: Database) -> dict[str, Listed]:
    """By folded name."""
    sql = "SELECT name, type, wr FROM pragma_table_list WHERE schema = 'log' ORDER BY name"
    return {fold(row[0]): Listed(*row) for row in db.execute(sql) if row[0][:7] != "sqlite_"}


def refuse_view(table: Listed) -> None:
    """A view may never end."""
    if table.sort != "table":
        message = f"{show(table.name)} is a {table.sort}, not a plain table; "
        raise error("malformed", message + "copy it with CREATE TABLE AS")


def skip_table(table: Listed, reporter: Reporter) -> None:
    if table.sort not in ("view", "shadow"):
        message = f"skipped the table {show(table.name)}, which is not part of the log"
        reporter.warn("unknown-section", message, subject=table.name)
