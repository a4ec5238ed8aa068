"""A connection to a database server, through SQLAlchemy. No message shows a part of its URL."""

from contextlib import AbstractContextManager, ExitStack, nullcontext, suppress
from importlib.util import find_spec
from typing import Any

import sqlalchemy

from ocelstream.building.tables.server_cells import allow_any_time, companions
from ocelstream.building.tables.sql import Query, query_failed
from ocelstream.model.extras import missing_package
from ocelstream.model.problems import OcelError, explaining, show
from ocelstream.storage.remote.urls import scrubbed

_ROWS_PER_FETCH = 1000
_NO_LIMIT = 2**64 - 1
_NOT_IN_THE_ENCODING = "22021"  # an SQLSTATE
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
        if engine.dialect.driver in ("psycopg", "psycopg2"):
            sqlalchemy.event.listen(engine, "connect", _choose_an_encoding, insert=True)
        with self.errors(table):
            self.connection = engine.connect()
            stack.callback(self._close)
            self.dialect = _DIALECTS.get(engine.dialect.name, engine.dialect.name)
            allow_any_time(engine.dialect.driver, self.connection.connection.driver_connection)
            asks = "SELECT name, setting FROM pg_catalog.pg_settings WHERE name LIKE '%Style'"
            styles = self.answer(Query(asks, {})) if self.dialect == "postgresql" else []
            self.companions = companions(self.dialect, dict(styles))
            self.connection.rollback()
            if statement := _READ_ONLY.get(self.dialect):
                self.connection.exec_driver_sql(statement)

    @property
    def version(self) -> tuple[Any, ...]:
        return self.connection.dialect.server_version_info or ()

    def describe(self, query: Query) -> list[Any] | None:
        """The columns of a query, without its rows. None if it fails."""
        empty = Query(f"SELECT * FROM ({query.sql}) q WHERE 1 = 0", query.values)
        with suppress(sqlalchemy.exc.DBAPIError), self._attempt(), self.run(empty) as result:
            return description_of(result)
        return None

    def can_run(self, query: Query) -> bool:
        return self.describe(query) is not None

    def answer(self, query: Query) -> list[Any]:
        """The few rows of a question about a table. There are none if it fails."""
        with suppress(sqlalchemy.exc.DBAPIError), self._attempt():
            return [*self.connection.execute(sqlalchemy.text(query.sql), query.values)]
        return []

    def tells_zones(self) -> bool:
        """Asking MySQL for the zone of a TIMESTAMP takes `WITH`, which old versions lack."""
        return bool(self.answer(Query("WITH q (n) AS (SELECT 1) SELECT * FROM q", {})))

    def quoted_column(self, name: str) -> str:
        return self._for_text(self.connection.dialect.identifier_preparer.quote_identifier(name))

    def quoted_table(self, name: str) -> str:
        """A dot separates the schema, unless the table has that very name."""
        quote = self.connection.dialect.identifier_preparer.quote
        whole = self._for_text(quote(name))
        if "." not in name or self.can_run(Query(f"SELECT * FROM {whole}", {})):
            return whole
        return self._for_text(".".join(map(quote, name.split("."))))

    def run(self, query: Query) -> Any:
        streaming = {"yield_per": _ROWS_PER_FETCH}  # on a cursor that stays on the server
        sql = sqlalchemy.text(query.sql)
        return self.connection.execute(sql, query.values, execution_options=streaming)

    def errors(self, table: str) -> AbstractContextManager[None]:
        def explain(failure: Exception) -> OcelError:
            cause = getattr(failure, "orig", None) or failure  # SQLAlchemy does not wrap them all
            reason = scrubbed(str(cause), self._address)
            if getattr(cause, "sqlstate", getattr(cause, "pgcode", None)) == _NOT_IN_THE_ENCODING:
                reason += "; name the encoding of its text in the URL, as ?client_encoding=win1252"
            return query_failed(table, reason)

        return explaining(explain)

    def _for_text(self, quoted: str) -> str:
        """SQLAlchemy doubles a percent sign when it quotes a name, and again in a query's text."""
        is_doubled = self.connection.dialect.paramstyle in ("format", "pyformat")
        return escaped(quoted.replace("%%", "%") if is_doubled else quoted)

    def _attempt(self) -> AbstractContextManager[Any]:
        """PostgreSQL gives up a transaction at its first error, unless that has a savepoint."""
        return self.connection.begin_nested() if self.dialect == "postgresql" else nullcontext()

    def _close(self) -> None:
        with suppress(sqlalchemy.exc.SQLAlchemyError):  # nothing was written
            self.connection.close()


def escaped(sql: str) -> str:
    """SQLAlchemy would take a colon for the start of a parameter, even inside quotes."""
    return sql.replace(":", "\\:")


def limited(sql: str) -> tuple[str, ...]:
    """Spellings of a query with a limit, without which MySQL merges it into the one around it."""
    return f"({sql}) LIMIT {_NO_LIMIT}", f"{sql} LIMIT {_NO_LIMIT}"


def description_of(result: Any) -> list[Any]:
    """The names are SQLAlchemy's, which folds the case of some dialects' names."""
    return [(name, *column[1:4]) for name, column in zip(result.keys(), result.cursor.description)]


def _choose_an_encoding(connection: Any, _: object) -> None:
    """A database in SQL_ASCII has bytes of no known encoding, of which UTF-8 is the likeliest."""
    if connection.info.parameter_status("client_encoding") != "SQL_ASCII":
        return
    if hasattr(connection, "set_client_encoding"):  # psycopg2 does not notice a statement
        connection.set_client_encoding("UTF8")
    else:
        connection.execute("SET client_encoding = 'UTF8'")
        connection.commit()


def _with_driver(url: sqlalchemy.URL) -> sqlalchemy.URL:
    """SQLAlchemy has one default driver for each dialect, which may not be the installed one."""
    drivers = _DRIVERS.get(_DIALECTS.get(url.drivername, url.drivername))
    if drivers is None:
        return url
    easiest = "pymysql" if "pymysql" in drivers else "psycopg"
    driver = next((name for name, module in drivers.items() if find_spec(module)), easiest)
    dialect = "postgresql" if url.drivername == "postgres" else url.drivername
    return url.set(drivername=f"{dialect}+{driver}")
