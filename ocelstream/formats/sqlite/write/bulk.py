"""The schema of a new log, whose rows are loaded first and get their keys afterwards, by sorting.

Inserting ids that come in no order into a key would touch another page for every row. So tables
start without keys, and the relations, whose key is their table, wait in temporary tables.
"""

import apsw

from ocelstream.formats.sqlite.names import RELATION_COLUMNS
from ocelstream.formats.sqlite.write.schema import ID_KEY, Schema
from ocelstream.formats.tabular.losses import duplicate_id
from ocelstream.model.records import KINDS, Kind
from ocelstream.storage.sqlite.database import forgo_durability, quote

_PLAIN_ID = "ocel_id TEXT"
_INDEX_PREFIX = "ocelstream_key_"


class BulkSchema(Schema):
    id_key = _PLAIN_ID

    def create(self) -> None:
        """The temporary tables have the names of the real ones, which they hide."""
        forgo_durability(self._db, "temp")
        self._db.execute("BEGIN")
        super().create()
        for kind in KINDS:
            columns = ", ".join(RELATION_COLUMNS[kind])
            self._db.execute(f"CREATE TEMP TABLE {kind}_object ({columns})")

    def add_keys(self) -> None:
        for kind in KINDS:
            self._index(kind, kind)
        event_tables = [table.name for table in self.tables["event"].values()]
        for table in event_tables:
            self._index("event", table)
        for kind in KINDS:
            self._db.execute(
                f"INSERT INTO log.{kind}_object SELECT * FROM temp.{kind}_object ORDER BY 1, 2, 3"
            )
        self.index_object_tables()
        self._declare_keys([*KINDS, *event_tables])

    def _index(self, kind: Kind, table: str) -> None:
        try:
            index = quote(_INDEX_PREFIX + table)
            self._db.execute(f"CREATE UNIQUE INDEX log.{index} ON {quote(table)} (ocel_id)")
        except apsw.ConstraintError:
            first_repeat = f"""SELECT ocel_id FROM (
                SELECT ocel_id, rowid AS place,
                  row_number() OVER (PARTITION BY ocel_id ORDER BY rowid) AS nth FROM {quote(table)}
              ) WHERE nth = 2 ORDER BY place LIMIT 1"""
            raise duplicate_id(kind, self._db.execute(first_repeat).get, "SQLite") from None

    def _declare_keys(self, tables: list[str]) -> None:
        """SQLite cannot add a primary key to a table. But it stores one as just such an index."""
        self._db.execute("PRAGMA writable_schema = ON")
        schema = "SELECT name, rowid, sql FROM log.sqlite_schema"  # which has no index by name
        rows = {name: (row, sql) for name, row, sql in self._db.execute(schema)}
        for table in tables:
            (table_row, sql), (index_row, _) = rows[table], rows[_INDEX_PREFIX + table]
            self._db.execute(
                """UPDATE log.sqlite_schema SET sql = ? WHERE rowid = ?;
                UPDATE log.sqlite_schema SET name = ?, sql = NULL WHERE rowid = ?""",
                (
                    *(sql.replace(_PLAIN_ID, ID_KEY, 1), table_row),
                    *(f"sqlite_autoindex_{table}_1", index_row),
                ),
            )
