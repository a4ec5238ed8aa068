"""A query on a database server, through SQLAlchemy. No message shows a part of its URL."""

import math
import re
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, nullcontext, suppress
from datetime import datetime
from decimal import Decimal
from importlib.util import find_spec
from typing import Any

import sqlalchemy

from ocelstream.building.tables.chunks import Chunk, RowSource, from_rows
from ocelstream.building.tables.options import TableOptions
from ocelstream.building.tables.server_cells import (
    MYSQL_BIT,
    MYSQL_TIMESTAMP,
    SQL_TYPES_BY_CODE,
    allow_open_ends,
    bits,
    session_time,
)
from ocelstream.building.tables.sql import MYSQL, STANDARD, bindings, for_driver, query_failed
from ocelstream.building.tables.table import CellStyle, Context, Narrowing, Table, distinct_names
from ocelstream.model.extras import missing_package
from ocelstream.model.problems import OcelError, show
from ocelstream.model.progress import counted
from ocelstream.storage.remote.urls import scrubbed

_ROWS_PER_FETCH = 1000
_ROOM_FOR_DST = 7200  # in seconds, since MySQL compares the clocks of the session's zone
_NO_LIMIT = 2**64 - 1  # which keeps MySQL from dropping the order of a subquery
_DIALECTS = {"postgres": "postgresql", "mariadb": "mysql"}  # that are alike for our purposes
_DRIVERS = {  # each with its module
    "postgresql": {"psycopg": "psycopg", "psycopg2": "psycopg2", "pg8000": "pg8000"},
    "mysql": {"mysqldb": "MySQLdb", "pymysql": "pymysql", "mysqlconnector": "mysql"},
}
# For the next transaction. Under it, all queries see one state of the database.
_READ_ONLY = {
    "postgresql": "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY",
    "mysql": "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY",
    "oracle": "SET TRANSACTION READ ONLY",
}


class Server:
    """One connection with one transaction, which is never committed."""

    def __init__(self, address: str, table: str, stack: ExitStack) -> None:
        self._address = address
        try:
            url = _with_driver(sqlalchemy.make_url(address))
            engine = sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool)
        except ImportError as cause:
            package = "'psycopg[binary]'" if "psycopg" in str(cause) else str(cause.name)
            raise missing_package(package, f"the database of table {show(table)}") from None
        except (sqlalchemy.exc.ArgumentError, ValueError, TypeError):
            reason = "SQLAlchemy cannot use its URL; give one like postgresql://user@host/name"
            raise query_failed(table, reason) from None
        if url.host and "@" in url.host:  # the driver would quote the rest of the password
            raise query_failed(table, "its URL has a second @; write %40 for one in a password")
        with self.errors(table):
            self.connection = engine.connect()
            stack.callback(self._close)
            self.dialect = _DIALECTS.get(engine.dialect.name, engine.dialect.name)
            if engine.dialect.driver == "psycopg":
                allow_open_ends(self.connection.connection.driver_connection)
            self.connection.rollback()
            if statement := _READ_ONLY.get(self.dialect):
                self.connection.exec_driver_sql(statement)

    def describe(self, sql: str, values: Mapping[str, object]) -> list[Any] | None:
        """The columns of a query. None if it fails, which leaves the transaction as it was."""
        # PostgreSQL gives up a transaction at its first error, unless that has a savepoint.
        attempt = self.connection.begin_nested if self.dialect == "postgresql" else nullcontext
        with suppress(sqlalchemy.exc.DBAPIError), attempt(), self.run(sql, values) as result:
            return _description(result)
        return None

    def quoted_table(self, name: str) -> str:
        """A dot separates the schema, unless the table has that very name."""
        quote = self.connection.dialect.identifier_preparer.quote
        if "." not in name or self.describe(_without_rows(f"SELECT * FROM {quote(name)}"), {}):
            return quote(name)
        return ".".join(map(quote, name.split(".")))

    def run(self, sql: str, values: Mapping[str, object]) -> Any:
        streaming = {"yield_per": _ROWS_PER_FETCH}  # on a cursor that stays on the server
        return self.connection.execute(sqlalchemy.text(sql), values, execution_options=streaming)

    @contextmanager
    def errors(self, table: str) -> Iterator[None]:
        try:
            yield
        except (OcelError, MemoryError):
            raise
        except Exception as failure:  # not all that drivers raise is wrapped by SQLAlchemy
            reason = str(getattr(failure, "orig", None) or failure)
            raise query_failed(table, scrubbed(reason, self._address)) from None

    def _close(self) -> None:
        with suppress(sqlalchemy.exc.SQLAlchemyError):  # nothing was written
            self.connection.close()


class ServerTable(Table):
    def __init__(self, name: str, context: Context, options: TableOptions, server: Server) -> None:
        super().__init__(name, context)
        self._server, self._decimal = server, options.decimal
        self._described: dict[str, Any] = {}  # by column, as a cursor describes it
        with server.errors(name):
            sql = options.sql or f"SELECT * FROM {server.quoted_table(name)}"
        tokens = MYSQL if server.dialect == "mysql" else STANDARD
        self._values = bindings(sql, options.place, context.parameters, tokens)
        # SQLAlchemy would take a colon in a string for a parameter, and miss that of `:day::date`.
        self._sql = for_driver(
            sql, options.place, ":{} ".format, lambda text: text.replace(":", "\\:"), tokens
        )

    def find_columns(self) -> list[str]:
        with self._server.errors(self.name):
            described = self._server.describe(_without_rows(self._sql), self._values)
            if described is None:  # not every query can be a subquery
                with self._server.run(self._sql, self._values) as result:
                    described = _description(result)
        names = distinct_names((column[0] for column in described), self.context.reading.reporter)
        self._described = dict(zip(names, described))
        return names

    def style(self, column: str) -> CellStyle:
        sql_type, by_code = None, SQL_TYPES_BY_CODE.get(self._server.dialect)
        if by_code is not None and column in self._described:
            sql_type = by_code.get(self._described[column][1], "VARCHAR")
        is_time = str(sql_type).startswith(("DATE", "TIMESTAMP"))
        return CellStyle(decimal=self._decimal, is_time=is_time, has_lists=True, sql_type=sql_type)

    def ask_only_for(self, wanted: Narrowing) -> None:
        quote = self._server.connection.dialect.identifier_preparer.quote_identifier
        column, is_mysql = f"q.{quote(wanted.cursor)}", self._server.dialect == "mysql"
        sql_type, bound = self.style(wanted.cursor).sql_type, ":ocelstream_since"
        since: object = wanted.since
        if isinstance(wanted.since, Decimal):
            if sql_type not in ("BIGINT", "DOUBLE"):
                return
            since = math.floor(wanted.since)  # an index of integers serves only an integer
        elif is_mysql and self._described[wanted.cursor][1] == MYSQL_TIMESTAMP:
            since, bound = wanted.since.timestamp() - _ROOM_FOR_DST, f"FROM_UNIXTIME({bound})"
        elif sql_type in ("DATE", "TIMESTAMP"):
            since = wanted.earliest_clock
        elif sql_type != "TIMESTAMPTZ":
            return
        recent = f"{column} >= {bound} OR {column} IS NULL"
        if isinstance(wanted.since, datetime):
            recent += f" OR {column} < '1000-01-01'"  # -infinity and 0000-00-00 are blank
        rows, among = f"({self._sql}) q", "{} IN ({})" if is_mysql else "{} = ANY (ARRAY({}))"
        sql = f"SELECT * FROM {rows} WHERE {wanted.where(rows, recent, quote, among)}\n"
        values = self._values | {"ocelstream_since": since}
        loses_order = is_mysql and re.search(r"(?i)\border\s+by\b", self._sql)
        with self._server.errors(self.name):
            if not loses_order and self._server.describe(_without_rows(sql), values):
                self._sql, self._values = sql, values

    def read(self) -> Iterator[Chunk]:
        names = self.columns or []
        with self._server.errors(self.name), closing(self._rows()) as rows:
            yield from from_rows(
                RowSource(self.name), names, enumerate(counted("reading", rows), 1)
            )

    def _rows(self) -> Generator[Sequence[Any]]:
        described = [*self._described.values()] if self._server.dialect == "mysql" else []
        instants = [at for at, column in enumerate(described) if column[1] == MYSQL_TIMESTAMP]
        widths = {at: column[3] for at, column in enumerate(described) if column[1] == MYSQL_BIT}
        sql = self._with_unix_times(instants) if instants else self._sql
        with self._server.run(sql, self._values) as result:
            if not instants and not widths:
                yield from result
                return
            for row in map(list, result):
                for at, unix_time in zip(instants, row[len(described) :]):
                    row[at] = session_time(row[at], unix_time)
                for at, width in widths.items():
                    row[at] = bits(row[at], width)
                yield row[: len(described)]

    def _with_unix_times(self, instants: list[int]) -> str:
        """The query, with one more column for each of these.

        Setting the session's zone instead would change what the query's own text means.
        """
        names = ", ".join(f"c{at}" for at in range(len(self._described)))
        unix_times = ", ".join(f"UNIX_TIMESTAMP(c{at})" for at in instants)
        own = self._sql
        for inner in (f"({own}) LIMIT {_NO_LIMIT}", f"{own} LIMIT {_NO_LIMIT}", own):
            sql = f"WITH ocelstream_rows ({names}) AS ({inner}) "
            sql += f"SELECT ocelstream_rows.*, {unix_times} FROM ocelstream_rows"
            if self._server.describe(f"{sql} LIMIT 0", self._values):
                return sql
        message = "the server did not tell the zone of the TIMESTAMP columns of table "
        message += f"{show(self.name)}, so they have none; give `timezone` that of the session"
        self.context.reading.reporter.advise("naive-time", message)
        return own


def _without_rows(sql: str) -> str:
    return f"SELECT * FROM ({sql}) q WHERE 1 = 0"


def _description(result: Any) -> list[Any]:
    """The names are SQLAlchemy's, which folds the case of some dialects' names."""
    return [(name, *column[1:4]) for name, column in zip(result.keys(), result.cursor.description)]


def _with_driver(url: sqlalchemy.URL) -> sqlalchemy.URL:
    """SQLAlchemy has one default driver for each dialect, which may not be the installed one."""
    drivers = _DRIVERS.get(_DIALECTS.get(url.drivername, url.drivername))
    if drivers is None:
        return url
    easiest = "pymysql" if "pymysql" in drivers else "psycopg"
    driver = next((name for name, module in drivers.items() if find_spec(module)), easiest)
    dialect = "postgresql" if url.drivername == "postgres" else url.drivername
    return url.set(drivername=f"{dialect}+{driver}")
