"""A table or a query on a database server."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from functools import partial
from typing import Any

from ocelstream.building.tables.chunks import Chunk, RowSource, from_rows
from ocelstream.building.tables.narrowing import SAMPLE_ROWS, Narrowing, Selection
from ocelstream.building.tables.options import TableOptions
from ocelstream.building.tables.server_cells import (
    MYSQL_BIT,
    MYSQL_TIMESTAMP,
    SQL_TYPES_BY_CODE,
    bits,
    session_time,
)
from ocelstream.building.tables.server_connection import Server, description_of, escaped, limited
from ocelstream.building.tables.server_narrowing import NARROWINGS
from ocelstream.building.tables.sql import MYSQL, STANDARD, Query, bindings, for_driver
from ocelstream.building.tables.table import CellStyle, Context, Table, distinct_names
from ocelstream.model.problems import show
from ocelstream.model.progress import counted


class ServerTable(Table):
    def __init__(self, name: str, context: Context, options: TableOptions, server: Server) -> None:
        super().__init__(name, context)
        self._server, self._decimal = server, options.decimal
        self._described: dict[str, Any] = {}  # by column, as a cursor describes it
        self._stored_name: str | None = None
        if options.sql is None:
            with server.errors(name):
                self._stored_name = server.quoted_table(name)
            self._query = Query(f"SELECT * FROM {self._stored_name}\n", {})
            return
        tokens = MYSQL if server.dialect == "mysql" else STANDARD
        values = bindings(options.sql, options.place, context.parameters, tokens)
        # The blank keeps SQLAlchemy from missing the parameter in `:day::date`.
        sql = for_driver(options.sql, options.place, ":{} ".format, escaped, tokens)
        self._query = Query(sql, values)

    def find_columns(self) -> list[str]:
        with self._server.errors(self.name):
            described = self._server.describe(self._query)
            if described is None:  # not every query can be a subquery
                with self._server.run(self._query) as result:
                    described = description_of(result)
        names = distinct_names((column[0] for column in described), self.context.reading.reporter)
        self._described = dict(zip(names, described))
        return names

    def style(self, column: str) -> CellStyle:
        sql_type, by_code = None, SQL_TYPES_BY_CODE.get(self._server.dialect)
        if by_code is not None and column in self._described:
            sql_type = by_code.get(self._described[column][1], "VARCHAR")
        is_time = str(sql_type).startswith(("DATE", "TIMESTAMP"))
        return CellStyle(decimal=self._decimal, is_time=is_time, has_lists=True, sql_type=sql_type)

    def read(self) -> Iterator[Chunk]:
        return self._chunks(self._query)

    def ask_only_for(self, wanted: Narrowing) -> Selection | None:
        if (narrowing := NARROWINGS.get(self._server.dialect)) is None:
            return None
        with self._server.errors(self.name):
            own = narrowing(self._server, self._query, self._stored_name, self._described)
            found = own.query_for(wanted)
        return found and Selection(partial(self._chunks, found[0]), is_in_order=found[1])

    def ask_for_sample(self, column: str) -> Iterator[Chunk] | None:
        if self._server.dialect not in NARROWINGS:
            return None
        where = f"q.{self._server.quoted_column(column)} IS NOT NULL"
        sql = f"SELECT * FROM ({self._query.sql}) q WHERE {where} LIMIT {SAMPLE_ROWS}"
        query = Query(sql, self._query.values)
        with self._server.errors(self.name):
            return self._chunks(query) if self._server.can_run(query) else None

    def _chunks(self, query: Query) -> Iterator[Chunk]:
        names = self.columns or []
        with self._server.errors(self.name), closing(self._rows(query)) as rows:
            yield from from_rows(
                RowSource(self.name), names, enumerate(counted("reading", rows), 1)
            )

    def _rows(self, query: Query) -> Generator[Sequence[Any]]:
        described = [*self._described.values()] if self._server.dialect == "mysql" else []
        instants = [at for at, column in enumerate(described) if column[1] == MYSQL_TIMESTAMP]
        widths = {at: column[3] for at, column in enumerate(described) if column[1] == MYSQL_BIT}
        with self._server.run(self._with_unix_times(query, instants)) as result:
            if not instants and not widths:
                yield from result
                return
            for row in map(list, result):
                for at, unix_time in zip(instants, row[len(described) :]):
                    row[at] = session_time(row[at], unix_time)
                for at, width in widths.items():
                    row[at] = bits(row[at], width)
                yield row[: len(described)]

    def _with_unix_times(self, query: Query, instants: list[int]) -> Query:
        """The query, with one more column for each of these.

        Setting the session's zone instead would change what the query's own text means.
        """
        if not instants:
            return query
        names = ", ".join(f"c{at}" for at in range(len(self._described)))
        unix_times = ", ".join(f"UNIX_TIMESTAMP(c{at})" for at in instants)
        rows = query.unused_name("rows")
        for inner in (*limited(query.sql), query.sql):
            sql = f"WITH {rows} ({names}) AS ({inner}) SELECT {rows}.*, {unix_times} FROM {rows}"
            if self._server.can_run(extended := Query(sql, query.values)):
                return extended
        message = "the server did not tell the zone of the TIMESTAMP columns of table "
        message += f"{show(self.name)}, so they have none; give `timezone` that of the session"
        self.context.reading.reporter.advise("naive-time", message)
        return query
