"""A query on a database server, through SQLAlchemy. No message shows a part of its URL."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from importlib.util import find_spec
from typing import Any

import sqlalchemy

from ocelstream.building.tables.chunks import Chunk, RowSource, from_rows
from ocelstream.building.tables.options import TableOptions
from ocelstream.building.tables.sql import bindings, for_driver, query_failed
from ocelstream.building.tables.table import CellStyle, Context, Table, distinct_names
from ocelstream.model.extras import missing_package
from ocelstream.model.problems import OcelError, show
from ocelstream.model.progress import counted
from ocelstream.storage.remote.urls import scrubbed

_ROWS_PER_FETCH = 1000
_POSTGRESQL_DRIVERS = ("psycopg", "psycopg2", "pg8000")
# For the next transaction. Under it, all queries see one state of the database.
_READ_ONLY = {
    "postgresql": "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY",
    "mysql": "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY",
    "mariadb": "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY",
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
            self.begin()

    def begin(self) -> None:
        self.connection.rollback()
        if statement := _READ_ONLY.get(self.connection.dialect.name):
            self.connection.exec_driver_sql(statement)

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
        sql = (
            options.sql
            or f"SELECT * FROM {server.connection.dialect.identifier_preparer.quote(name)}"
        )
        self._values = bindings(sql, options.place, context.parameters)
        # SQLAlchemy would take a colon in a string for a parameter, and miss that of `:day::date`.
        self._sql = for_driver(
            sql, options.place, ":{} ".format, lambda text: text.replace(":", "\\:")
        )

    def find_columns(self) -> list[str]:
        with self._server.errors(self.name):
            try:
                result = self._server.run(
                    f"SELECT * FROM ({self._sql}) q WHERE 1 = 0", self._values
                )
            except sqlalchemy.exc.DBAPIError:  # not every query can be a subquery
                self._server.begin()
                result = self._server.run(self._sql, self._values)
            with result:
                return distinct_names(result.keys(), self.context.reading.reporter)

    def style(self, column: str) -> CellStyle:
        return CellStyle(decimal=self._decimal)

    def read(self) -> Iterator[Chunk]:
        names = self.columns or []
        with self._server.errors(self.name), self._server.run(self._sql, self._values) as result:
            yield from from_rows(
                RowSource(self.name), names, enumerate(counted("reading", result), 1)
            )


def _with_driver(url: sqlalchemy.URL) -> sqlalchemy.URL:
    """SQLAlchemy has one default driver for PostgreSQL, which differs between its versions."""
    if url.drivername not in ("postgres", "postgresql"):
        return url
    driver = next(filter(find_spec, _POSTGRESQL_DRIVERS), _POSTGRESQL_DRIVERS[0])
    return url.set(drivername=f"postgresql+{driver}")
