"""A table that statements change. Each makes a new version of it, which can wait on disk.

DuckDB keeps in memory all that one `update` or `delete` changes. So a statement runs on a copy, and
on one part of the table after the other if need be. Whatever it reads shows the whole table.
"""

from itertools import count

import duckdb

from ocelstream.sql.columns import ROW
from ocelstream.sql.session import Session
from ocelstream.sql.statements import Statement
from ocelstream.storage.sqlite.database import quote

_FEWEST_ROWS = 2**14  # in a part; if that fails too, the changes are not what takes the memory


class Versions:
    """Each has the numbers of its rows, which the view that statements read leaves out."""

    def __init__(self, session: Session, table: str, rows: str) -> None:
        self._run, self._run_given, self._table = session.run, session.run_given, table
        self._part, self._numbers = f"ocelstream.{table}", count()
        self.current = self.previous = self._first = f"ocelstream.first_{table}"
        self._run(f"CREATE VIEW {self._first} AS {rows}")
        self._show()
        self._columns = self._columns_of(table)
        ((self._next_row,),) = self._run(f"SELECT count(*) FROM {table}")

    def change(self, statement: Statement) -> None:
        statement = statement.with_target(self._part)
        if statement.verb == "INSERT":
            self._insert(statement)
        elif statement.verb == "ALTER":
            self._run_on_part(statement, "true")
            self.replace(f"FROM {self._part}")
            self._columns = self._columns_of(self._part)
        else:
            self._update_or_delete(statement)
        self._run(f"DROP TABLE IF EXISTS {self._part}")

    def replace(self, rows: str) -> None:
        self._run(f"CREATE TABLE {(version := self._new_name())} AS {rows}")
        self._move_on(version)

    def _insert(self, statement: Statement) -> None:
        self._run(f"CREATE TABLE {self._part} ({self._columns})")
        self._run_given(statement)
        new_rows = f"SELECT *, rowid + {self._next_row} AS {ROW.name} FROM {self._part}"
        self.replace(f"FROM {self.current} UNION ALL BY NAME {new_rows}")
        self._next_row += self._run(f"SELECT count(*) FROM {self._part}")[0][0]

    def _update_or_delete(self, statement: Statement) -> None:
        version, done, size = self._new_name(), 0, self._next_row + 1
        self._run(f"CREATE TABLE {version} AS FROM {self.current} LIMIT 0")
        while done <= self._next_row:
            try:
                self._run_on_part(statement, f"{ROW.name} BETWEEN {done} AND {done + size - 1}")
                self._run(f"INSERT INTO {version} BY NAME FROM {self._part}")
                done += size
            except duckdb.OutOfMemoryException:
                if (size := size // 4) < _FEWEST_ROWS:
                    raise
            self._run(f"DROP TABLE IF EXISTS {self._part}")
        self._move_on(version)

    def _run_on_part(self, statement: Statement, condition: str) -> None:
        self._run(f"CREATE TABLE {self._part} ({self._columns}, {ROW.name} BIGINT)")
        self._run(f"INSERT INTO {self._part} BY NAME FROM {self.current} WHERE {condition}")
        self._run_given(statement)

    def _move_on(self, version: str) -> None:
        if self.previous != self._first:
            self._run(f"DROP TABLE {self.previous}")
        self.previous, self.current = self.current, version
        self._show()

    def _show(self) -> None:
        rows = f"SELECT * EXCLUDE ({ROW.name}) FROM {self.current}"
        self._run(f"CREATE OR REPLACE VIEW {self._table} AS {rows}")

    def _new_name(self) -> str:
        return f"{self._part}_{next(self._numbers)}"

    def _columns_of(self, table: str) -> str:
        """As `create table` takes them."""
        return ", ".join(
            f"{quote(name)} {sql_type} DEFAULT {default or 'NULL'}"
            for name, sql_type, _, _, default, _ in self._run(f"DESCRIBE {table}")
            if name != ROW.name
        )
