"""A table or a query on a database server."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from functools import partial
from typing import Any

from ocelstream.building.tables.chunks import Cell, Chunk, RowSource, from_rows
from ocelstream.building.tables.narrowing import SAMPLE_ROWS, NarrowedRows, Narrowing
from ocelstream.building.tables.options import TableOptions
from ocelstream.building.tables.server_cells import MYSQL_BIT, SQL_TYPES_BY_CODE, Companion, bits
from ocelstream.building.tables.server_connection import Server, description_of, escaped, limited
from ocelstream.building.tables.server_narrowing import NARROWINGS
from ocelstream.building.tables.sql import STANDARD, TOKENS_BY_DIALECT, Query, bindings, for_driver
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
        tokens = TOKENS_BY_DIALECT.get(server.dialect, STANDARD)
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

    def ask_only_for(self, wanted: Narrowing) -> NarrowedRows | None:
        if (narrowing := NARROWINGS.get(self._server.dialect)) is None:
            return None
        with self._server.errors(self.name):
            narrowed = narrowing(self._server, self._query, self._stored_name, self._described)
            found = narrowed.query_for(wanted)
        return found and NarrowedRows(partial(self._chunks, found[0]), is_in_order=found[1])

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

    def _rows(self, query: Query) -> Generator[Sequence[Cell]]:
        described, server = [*self._described.values()], self._server
        by_column = (server.companions.get(column[1]) for column in described)
        companions = {at: found for at, found in enumerate(by_column) if found}
        in_mysql = enumerate(described) if server.dialect == "mysql" else ()
        widths = {at: column[3] for at, column in in_mysql if column[1] == MYSQL_BIT}
        with server.run(self._with_companions(query, companions)) as result:
            if not companions and not widths:
                yield from result
                return
            for row in map(list, result):
                for (at, companion), other in zip(companions.items(), row[len(described) :]):
                    row[at] = companion.cell(row[at], other)
                for at, width in widths.items():
                    row[at] = bits(row[at], width)
                yield row[: len(described)]

    def _with_companions(self, query: Query, companions: dict[int, Companion]) -> Query:
        """The query, with one more column for each of these."""
        if not companions:
            return query
        names = ", ".join(f"c{at}" for at in range(len(self._described)))
        others = ", ".join(companion.sql.format(f"c{at}") for at, companion in companions.items())
        rows = query.unused_name("rows")
        fenced = limited(query.sql) if self._server.dialect == "mysql" else ()
        for inner in (*fenced, query.sql):
            sql = f"WITH {rows} ({names}) AS ({inner}) SELECT {rows}.*, {others} FROM {rows}"
            if self._server.can_run(extended := Query(sql, query.values)):
                return extended
        reporter = self.context.reading.reporter
        for at, (*_, (code, consequence)) in companions.items():
            column = [*self._described][at]
            message = f"the server would not say more of {show(column)} in table {show(self.name)}"
            reporter.advise(code, f"{message}, so it {consequence}", subject=column)
        return query
