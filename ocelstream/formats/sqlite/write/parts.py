"""Parts of an SQLite log: small databases without keys, which SQLite itself copies into the log."""

from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass

import apsw

from ocelstream.formats.reading import GiveUpError
from ocelstream.formats.sqlite.write.rows import RowWriter
from ocelstream.formats.sqlite.write.schema import Tables
from ocelstream.model.batches import Records
from ocelstream.model.problems import Reporter
from ocelstream.model.records import Kind
from ocelstream.storage.sqlite.database import connect, disk_errors, forgo_durability, quote


@dataclass(frozen=True)
class TableParts:
    tables: Tables

    def encode(self, kind: Kind, batches: Iterable[Records], path: str, reporter: Reporter) -> None:
        with disk_errors(), closing(connect(path)) as db:
            forgo_durability(db)
            db.execute("BEGIN")
            rows = RowWriter(db, self.tables, create=True)
            for batch in batches:
                try:
                    rows.add(kind, batch)
                except KeyError as undeclared:  # only the caller's process can add a column
                    raise GiveUpError from undeclared
            rows.flush()
            db.execute("COMMIT")


def insert_part(db: apsw.Connection, path: str) -> None:
    db.execute("ATTACH ? AS part", (path,))
    for (name,) in db.execute("SELECT name FROM part.sqlite_schema ORDER BY rowid").fetchall():
        db.execute(f"INSERT INTO {quote(str(name))} SELECT * FROM part.{quote(str(name))}")
    db.execute("COMMIT; DETACH part; BEGIN")
