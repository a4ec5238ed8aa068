"""Parts of an SQLite log: small databases without keys, which SQLite itself copies into the log."""

from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass

import apsw

from ocelstream.formats.reading import Batch
from ocelstream.formats.sqlite.rows import RowWriter
from ocelstream.formats.sqlite.schema import Tables
from ocelstream.formats.tabular.losses import duplicate_id
from ocelstream.model.problems import Reporter
from ocelstream.model.records import Kind
from ocelstream.storage.database import connect, forgo_durability, quote


@dataclass(frozen=True)
class TableParts:
    tables: Tables

    def encode(self, kind: Kind, batches: Iterable[Batch], path: str, reporter: Reporter) -> None:
        """Raises KeyError at a record that is not covered by the declarations."""
        with closing(connect(path)) as db:
            forgo_durability(db)
            db.execute("BEGIN")
            rows = RowWriter(db, self.tables, create=True)
            for batch in batches:
                rows.add(kind, batch)
            rows.flush()
            db.execute("COMMIT")


def insert_part(db: apsw.Connection, kind: Kind, path: str) -> None:
    db.execute("ATTACH ? AS part", (path,))
    for (name,) in db.execute("SELECT name FROM part.sqlite_schema ORDER BY rowid").fetchall():
        table, before = quote(str(name)), db.total_changes()
        try:
            db.execute(f"INSERT OR FAIL INTO log.{table} SELECT * FROM part.{table}")
        except apsw.ConstraintError:  # OR FAIL keeps the rows before the offending one
            sql = f"SELECT * FROM part.{table} LIMIT 1 OFFSET {db.total_changes() - before}"
            raise duplicate_id(kind, str(db.execute(sql).fetchall()[0][0]), "SQLite") from None
    db.execute("COMMIT; DETACH part; BEGIN")
