"""Creates the tables of an SQLite log, with every key that the specification lists."""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import apsw

from ocelstream.formats.sqlite import names
from ocelstream.formats.sqlite.names import NAMES_TABLE, RELATION_COLUMNS, Namespace
from ocelstream.model.problems import error
from ocelstream.model.records import KINDS, EventType, Kind, ObjectType, kind_of, label
from ocelstream.model.values.numbers import EXACT_INTEGERS
from ocelstream.model.values.types import ValueType, as_text
from ocelstream.storage.sqlite.database import Database, quote
from ocelstream.storage.sqlite.isolation import run_on

MAX_COLUMNS = 2000
ID_KEY = "ocel_id TEXT PRIMARY KEY"
FIXED_COLUMNS: dict[Kind, tuple[str, ...]] = {
    "event": ("ocel_id", "ocel_time"),
    "object": ("ocel_id", "ocel_time", "ocel_changed_field"),
}
# r4pm knows exactly these words.
_COLUMN_TYPES: dict[ValueType, str] = {
    "string": "TEXT",
    "time": "TIMESTAMP",
    "integer": "INTEGER",
    "float": "REAL",
    "boolean": "BOOLEAN",
}


@dataclass
class TypeTable:
    name: str
    columns: dict[str, str] = field(default_factory=dict)  # by attribute
    value_types: dict[str, ValueType] = field(default_factory=dict)
    numeric_text: set[str] = field(default_factory=set)  # strings in a column that rewrites '007'


Tables = dict[Kind, dict[str, TypeTable]]


class Schema:
    """The database is the one attached as `log`."""

    id_key = ID_KEY

    def __init__(self, db: Database) -> None:
        self.tables: Tables = {"object": {}, "event": {}}
        self._db = db
        self.type_maps = {kind: Namespace(names.TAKEN_TYPE_MAPS) for kind in KINDS}

    def create(self) -> None:
        for kind in KINDS:
            source, target, qualifier = RELATION_COLUMNS[kind]
            self._db.execute(f"""
CREATE TABLE IF NOT EXISTS log.{kind}_map_type (ocel_type TEXT PRIMARY KEY, ocel_type_map TEXT);
CREATE TABLE IF NOT EXISTS log.{kind} (
  {self.id_key},
  ocel_type TEXT REFERENCES {kind}_map_type (ocel_type));
CREATE TABLE IF NOT EXISTS log.{kind}_object (
  {source} TEXT REFERENCES {kind} (ocel_id),
  {target} TEXT REFERENCES object (ocel_id),
  {qualifier} TEXT,
  PRIMARY KEY ({source}, {target}, {qualifier})) WITHOUT ROWID""")

    def declare(self, declared: ObjectType | EventType) -> None:
        """Create a type's table, or add the columns that it lacks."""
        kind = kind_of(declared)
        is_new = declared.name not in self.tables[kind]
        table = self._map_type(kind, declared.name) if is_new else self.tables[kind][declared.name]
        added = {n: t for n, t in declared.attributes.items() if n not in table.columns}
        if len(table.columns) + len(added) > (most := MAX_COLUMNS - len(FIXED_COLUMNS[kind])):
            message = f"{label(declared)} has more than {most:,} attributes, which SQLite cannot "
            raise error("cannot-hold", message + "hold; drop some with `project`")
        free = Namespace(names.OWN_COLUMNS | {names.fold(c) for c in table.columns.values()})
        definitions = []
        for attribute, value_type in added.items():
            column = table.columns[attribute] = free.claim(names.column_for(attribute))
            table.value_types[attribute] = value_type
            definitions.append(f"{quote(column)} {_COLUMN_TYPES[value_type]}")
            if column != attribute:
                self._record_name(table.name, column, attribute)
        if is_new:
            self._create_type_table(kind, table.name, definitions)
        else:
            for definition in definitions:
                self._db.execute(f"ALTER TABLE {quote(table.name)} ADD COLUMN {definition}")

    def find_large_integer(self, table: TypeTable, attribute: str) -> int | None:
        """One that a float would round."""
        name, column = quote(table.name), quote(table.columns[attribute])
        too_large = f"typeof({column}) = 'integer' AND {column} NOT BETWEEN -?1 AND ?1"
        sql = f"SELECT {column} FROM {name} WHERE {too_large} LIMIT 1"
        return self._db.execute(sql, (EXACT_INTEGERS,)).get  # type: ignore[no-any-return]

    def widen(self, table: TypeTable, attribute: str, value_type: ValueType) -> None:
        """To float or string. SQLite cannot change a column's type, so the column is replaced."""
        name, column = quote(table.name), quote(table.columns[attribute])
        taken = Namespace(frozenset(map(names.fold, table.columns.values())))
        value = old = taken.claim("ocelstream_old")
        if value_type == "string":
            run_on(self._db, _define_as_text)
            value = f"ocelstream_text({old}, {int(table.value_types[attribute] == 'boolean')})"
        self._db.execute(f"""
            ALTER TABLE {name} RENAME COLUMN {column} TO {old};
            ALTER TABLE {name} ADD COLUMN {column} {_COLUMN_TYPES[value_type]};
            UPDATE {name} SET {column} = {value};
            ALTER TABLE {name} DROP COLUMN {old}""")
        table.value_types[attribute] = value_type

    def index_object_tables(self) -> None:
        """An object has many rows, so no primary key serves the lookup by id."""
        for table in self.tables["object"].values():
            index = quote(f"ocelstream_ids_{table.name}")
            self._db.execute(
                f"CREATE INDEX IF NOT EXISTS log.{index} ON {quote(table.name)} (ocel_id)"
            )

    def _map_type(self, kind: Kind, type_name: str) -> TypeTable:
        type_map = self.type_maps[kind].claim(names.type_map_for(type_name))
        self.record_type_map(kind, type_name, type_map)
        table = self.tables[kind][type_name] = TypeTable(f"{kind}_{type_map}")
        return table

    def record_type_map(self, kind: Kind, type_name: str, type_map: str | None) -> None:
        self._db.execute(
            f"""DELETE FROM {kind}_map_type WHERE ocel_type = ?;
            INSERT INTO {kind}_map_type (ocel_type, ocel_type_map) VALUES (?, ?)""",
            (type_name, type_name, type_map),
        )

    def _create_type_table(self, kind: Kind, name: str, definitions: list[str]) -> None:
        id_column = self.id_key if kind == "event" else "ocel_id TEXT"
        fixed = [f"{id_column} REFERENCES {kind} (ocel_id)", "ocel_time TIMESTAMP"]
        fixed += ["ocel_changed_field TEXT"] if kind == "object" else []
        self._db.execute(f"CREATE TABLE log.{quote(name)} ({', '.join(fixed + definitions)})")

    def _record_name(self, table: str, column: str, attribute: str) -> None:
        self._db.execute(
            f"""CREATE TABLE IF NOT EXISTS log.{NAMES_TABLE} (
  table_name TEXT, column_name TEXT, attribute_name TEXT, PRIMARY KEY (table_name, column_name));
INSERT INTO {NAMES_TABLE} VALUES (?, ?, ?)""",
            (table, column, attribute),
        )


def _define_as_text(db: apsw.Connection) -> None:
    """SQLite's own CAST spells floats and booleans otherwise than we do."""

    def text(*arguments: Any) -> Any:
        value, is_boolean = arguments
        if isinstance(value, bytes):  # a misfit
            with suppress(UnicodeDecodeError):
                return value.decode()
        if value is None or isinstance(value, bytes):
            return value
        return as_text(bool(value) if is_boolean and value in (0, 1) else value)

    db.create_scalar_function("ocelstream_text", text, 2)
