"""Runs one query. Its result waits in DuckDB, so that a mistake shows before any row is given."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Protocol

import duckdb

from ocelstream.model.problems import OcelError, error
from ocelstream.sql.columns import SQL_TYPES, Column
from ocelstream.sql.session import OUR_TABLES, Session
from ocelstream.sql.statements import Statement, failed
from ocelstream.sql.text_order import advise_of_text_order
from ocelstream.storage.sqlite.database import quote

if TYPE_CHECKING:
    import pyarrow as pa


LISTING = f"""SELECT table_name AS "table", column_name AS "column", data_type AS "type"
    FROM information_schema.columns WHERE table_schema = 'main' ORDER BY
    list_position(string_split('{"/".join(OUR_TABLES)}', '/'), table_name), 1, ordinal_position"""

_NOT_LOADED = "ocelstream has not loaded this"
_RESULT = "ocelstream.result"
_BYTES_PER_BATCH = 2**21
_MOST_ROWS_PER_BATCH = 2**14


class LogTables(Protocol):
    tables: dict[str, list[Column]]

    def select(self, table: str, columns: list[Column]) -> str:
        """The SQL for some of a table's columns, among which are all of ours."""


def check_only_reads(session: Session) -> None:
    statement, *others = session.statements
    if others:
        raise error("usage", "`query` takes one statement, but the SQL goes on after a semicolon")
    if statement.verb not in ("SELECT", "MULTI"):
        raise _not_reading(f"`{statement.verb.lower().replace('_', ' ')}`")


def _not_reading(what: str) -> OcelError:
    message = f"`query` only reads, so it takes no {what}; "
    return error("usage", message + "`edit` runs update, delete, insert and alter table")


def run_query(session: Session, log: LogTables, *, loads_nothing: bool = False) -> None:
    """Whatever the SQL does not mention fails if it is used after all. Then all is loaded."""
    (statement,) = session.statements
    names = [column.name for columns in log.tables.values() for column in columns]
    with session.explaining(statement.place, names):
        for loads_all in (False, True):
            for table, columns in log.tables.items():
                has_all = loads_all or statement.has_star
                wanted = [c for c in columns if has_all or _is_needed(c, statement)]
                is_wanted = (loads_all or session.mentions(table)) and not loads_nothing
                rows = log.select(table, wanted) if is_wanted else None
                session.run(f"CREATE OR REPLACE VIEW {table} AS {_view(columns, wanted, rows)}")
            session.add_relations()
            try:
                session.run_given(statement, f"CREATE TABLE {_RESULT} AS SELECT * FROM ({{}})")
                return None if loads_nothing else advise_of_text_order(session, statement)
            except duckdb.Error as cause:
                if "must be at the top level" in str(cause):
                    raise _not_reading("statement that writes") from None
                if _NOT_LOADED not in str(cause):
                    raise
    raise failed(statement.place, _NOT_LOADED)


def _is_needed(column: Column, statement: Statement) -> bool:
    return column.attribute is None or statement.mentions(column.name)


def count_rows(session: Session) -> int:
    return int(session.run(f"SELECT count(*) FROM {_RESULT}")[0][0])


def read_result(
    session: Session, is_text: Callable[[str], bool] | None = None
) -> Iterator["pa.Schema | pa.RecordBatch"]:
    """Its schema, and then its batches. `is_text` says which of DuckDB's types become text."""
    with session.explaining("reading the result"):
        columns = [(quote(name), sql_type) for name, sql_type in session.columns_of(_RESULT)]
        listed = ", ".join(
            f"CAST({name} AS VARCHAR) AS {name}" if is_text and is_text(sql_type) else name
            for name, sql_type in columns
        )
        widest = " + ".join(f"coalesce(max(strlen({n})), 0)" for n, t in columns if t == "VARCHAR")
        widths = session.run(f"SELECT {widest or 0} + {8 * len(columns)} FROM {_RESULT} LIMIT 1")
        size = widths[0][0] if widths else 1
        rows = min(_BYTES_PER_BATCH // size + 1, _MOST_ROWS_PER_BATCH)
        result = session.db.sql(f"SELECT {listed} FROM {_RESULT}")
        # Older releases of DuckDB have another name for it.
        name = "to_arrow_reader" if hasattr(result, "to_arrow_reader") else "fetch_arrow_reader"
        with getattr(result, name)(rows) as reader:
            yield reader.schema
            yield from reader


def _view(columns: list[Column], loaded: list[Column], rows: str | None) -> str:
    lacking, known = f"error('{_NOT_LOADED}')", {*loaded} if rows else set()
    values = (
        quote(column.name)
        if column in known
        else f"CAST({lacking} AS {SQL_TYPES[column.type]}) AS {quote(column.name)}"
        for column in columns
    )
    return f"SELECT {', '.join(values)} " + (f"FROM ({rows})" if rows else f"WHERE {lacking}")
