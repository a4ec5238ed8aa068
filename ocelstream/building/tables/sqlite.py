"""A query on an SQLite file. All tables of one file see the same committed state."""

from collections.abc import Generator, Iterator
from contextlib import contextmanager, suppress
from datetime import date
from decimal import Decimal
from functools import cached_property, partial
from typing import Any, NamedTuple

import apsw

from ocelstream.building.mapping.mistakes import mistake, suggestion
from ocelstream.building.tables.chunks import Chunk, RowSource, from_rows
from ocelstream.building.tables.files import FileRows, FileTable
from ocelstream.building.tables.narrowing import SAMPLE_ROWS, NarrowedRows, Narrowing
from ocelstream.building.tables.options import TableOptions
from ocelstream.building.tables.sql import BRACKETED, Query, bindings, for_driver, query_failed
from ocelstream.building.tables.sqlite_narrowing import SqliteNarrowing
from ocelstream.building.tables.table import SQL_TYPES, CellStyle, Context, Table, distinct_names
from ocelstream.formats.sqlite.names import fold
from ocelstream.formats.sqlite.opening import input_errors
from ocelstream.formats.sqlite.read.snapshot import open_snapshot
from ocelstream.model.problems import naming_file
from ocelstream.model.progress import counted
from ocelstream.model.values.types import ValueType, find_value_type
from ocelstream.storage.input.source import Source
from ocelstream.storage.sqlite.database import Database, quote
from ocelstream.storage.sqlite.isolation import run_on


class OpenDatabase(NamedTuple):
    db: Database
    name: str


def open_database(source: Source, context: Context) -> OpenDatabase:
    with naming_file(source.name):
        db = source.keep_open(open_snapshot(source, context.reading)).db
        db.execute("PRAGMA query_only = ON")
    return OpenDatabase(db, source.name)


def open_rows(source: Source, table: FileTable) -> FileRows:
    """For a `path` that turns out to be a database."""
    inner = SqliteTable(
        table.name, table.context, table.options, open_database(source, table.context)
    )
    styles = {name: inner.style(name) for name in inner.columns or ()}
    return FileRows(inner.columns, inner.read(), inner.style(""), styles)


class SqliteTable(Table):
    def __init__(
        self, name: str, context: Context, options: TableOptions, database: OpenDatabase
    ) -> None:
        super().__init__(name, context)
        self._options, self._query = options, Query("", {})
        self._declared: dict[str, ValueType | None] = {}
        self._db, self._file = database
        self._stored_name = None if options.sql else self._stored_table()
        sql = options.sql or f"SELECT * FROM log.{quote(str(self._stored_name))}"
        values = {
            name: str(value) if isinstance(value, date | Decimal) else value
            for name, value in bindings(sql, options.place, context.parameters, BRACKETED).items()
        }
        sql = for_driver(sql, options.place, ":{}".format, _in_the_file, BRACKETED)
        self._query = Query(sql, values)

    def find_columns(self) -> list[str]:
        with self._errors():
            described = run_on(self._db, _columns_of, self._query.sql, self._query.values)
        if not described:
            raise mistake(self._options.place, "`sql` must be a query that only reads")
        names = distinct_names((name for name, _ in described), self.context.reading.reporter)
        self._declared = {n: find_value_type(word) for n, (_, word) in zip(names, described)}
        return names

    def style(self, column: str) -> CellStyle:
        declared = self._declared.get(column)
        # SQLite has neither times nor booleans, so DuckDB gets them as text and as integers.
        stored = {"time": "VARCHAR", "boolean": "BIGINT"}.get(str(declared))
        return CellStyle(
            decimal=self._options.decimal,
            is_time=declared == "time",
            has_lists=True,
            sql_type=stored or (declared and SQL_TYPES[declared]),
        )

    def read(self) -> Generator[Chunk]:
        return self._chunks(self._query)

    def ask_only_for(self, wanted: Narrowing) -> NarrowedRows | None:
        columns = self.columns or []
        if len({*map(fold, columns)}) < len(columns):  # SQL could not tell them apart
            return None
        with self._errors(), suppress(apsw.SQLError):  # not every query can be a subquery
            query, is_in_order = self._narrowing.query_for(wanted)
            run_on(self._db, _columns_of, query.sql, query.values)
            return NarrowedRows(partial(self._chunks, query), is_in_order)
        return None

    def ask_for_sample(self, column: str) -> Iterator[Chunk] | None:
        where = f"q.{quote(column)} NOTNULL"
        sql = f"SELECT * FROM ({self._query.sql}) q WHERE {where} LIMIT {SAMPLE_ROWS}"
        with self._errors(), suppress(apsw.SQLError):
            run_on(self._db, _columns_of, sql, self._query.values)
            return self._chunks(Query(sql, self._query.values))
        return None

    @cached_property
    def _narrowing(self) -> SqliteNarrowing:
        return SqliteNarrowing(self._db, self._query, self._stored_name, self.columns or [])

    def _chunks(self, query: Query) -> Generator[Chunk]:
        with self._errors():
            rows = enumerate(counted("reading", self._db.execute(query.sql, query.values)), 1)
            yield from from_rows(RowSource(self.name, self._file), self.columns or [], rows)

    def _stored_table(self) -> str:
        """Without `sql`: the table of that name, or for a `path` the only one."""
        sql = "SELECT name FROM log.sqlite_schema WHERE type IN ('table', 'view')"
        with self._errors():
            names: list[str] = [n for (n,) in self._db.execute(sql) if not n.startswith("sqlite_")]
        wanted = {self.name.lower(), self.name.lower().removeprefix("main.")}
        found = [name for name in names if name.lower() in wanted]
        found = found or (names if self._options.path is not None else [])
        if len(found) != 1:
            message = "say with `sql` (--sql) which table of the database to read"
            raise mistake(self._options.place, message + suggestion(self.name, names))
        return found[0]

    @contextmanager
    def _errors(self) -> Iterator[None]:
        with naming_file(self._file), input_errors(self.context.reading.settings):
            try:
                yield
            except (apsw.SQLError, apsw.ReadOnlyError, KeyError, TypeError, OverflowError) as cause:
                offset = getattr(cause, "error_offset", -1)
                before = self._query.sql.encode()[:offset]
                line = before.count(b"\n") + 1 if offset >= 0 else None
                raise query_failed(self.name, str(cause), line) from None


def _in_the_file(word: str) -> str:
    """The file is attached, so a bare name would be the empty main database's list of tables."""
    return f"log.{word}" if word.lower() in ("sqlite_master", "sqlite_schema") else word


def _columns_of(db: apsw.Connection, sql: str, values: dict[str, Any]) -> list[tuple[str, str]]:
    """Each with its declared type, without running the query."""
    names: list[tuple[str, str]] = []

    def note(cursor: apsw.Cursor, *_: object) -> bool:
        names.extend(cursor.get_description() if cursor.is_readonly else ())
        return False

    cursor = db.cursor()
    cursor.exec_trace = note
    try:
        cursor.execute(sql, values)
    except apsw.ExecTraceAbort:
        return names
    return []
