"""SQL across the other tables, in DuckDB, which spills to TMPDIR and downloads nothing."""

import os
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from datetime import UTC, tzinfo
from itertools import chain
from typing import Any

import duckdb

from ocelstream.building.tables.chunks import Chunk, Nested, RowSource, TimeText, from_rows
from ocelstream.building.tables.options import TableOptions
from ocelstream.building.tables.outlines import Outline
from ocelstream.building.tables.sql import bindings, for_driver, query_failed
from ocelstream.building.tables.staging import StagedTable, literal
from ocelstream.building.tables.table import CellStyle, Context, Table, distinct_names
from ocelstream.model.problems import show
from ocelstream.model.progress import busy, counted
from ocelstream.storage.sqlite.database import quote

LEAST_MEMORY = 256 * 2**20  # DuckDB cannot join in much less

_ROWS_PER_FETCH = 512
_NESTED = ("list", "array", "struct", "map", "union")


class Warehouse:
    def __init__(self, context: Context) -> None:
        stack, given = context.stack, context.reading.settings
        self._folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="ocelstream-"))
        self._staged: dict[str, StagedTable] = {}
        settings: dict[str, Any] = {
            "autoinstall_known_extensions": False,
            "autoload_known_extensions": False,
            "memory_limit": f"{max(given.memory, LEAST_MEMORY)}B",
            "temp_directory": os.path.join(self._folder, "spill"),
            "threads": 1,  # so that rows come in the same order in every run
        }
        self.db = stack.enter_context(closing(duckdb.connect(config=settings)))
        self.db.execute("SET python_enable_replacements = false; SET enable_progress_bar = false")
        self.db.execute("SET TimeZone = 'UTC'")
        with suppress(duckdb.Error):  # a program's own kind of zone
            self.db.execute(f"SET TimeZone = {literal(_zone_name(given.timezone or UTC))}")

    def staged(self, table: Table) -> StagedTable:
        if table.name not in self._staged:
            self._staged[table.name] = StagedTable(table)
        return self._staged[table.name]

    def load(self, table: Table) -> None:
        staged = self.staged(table)
        staged.load(os.path.join(self._folder, f"{[*self._staged].index(table.name)}.csv"))

    def show_to_queries(self, tables: list[Table], *, with_times: bool) -> None:
        for table, staged in [(table, self.staged(table)) for table in tables]:
            query, name = staged.query(with_times=with_times), table.name
            self.db.execute(f"CREATE OR REPLACE VIEW {quote(name)} AS {query}")
            if name.count(".") == 1:  # so that sales.orders needs no quotes
                schema, own = map(quote, name.split("."))
                self.db.execute(f"CREATE SCHEMA IF NOT EXISTS {schema}")
                self.db.execute(f"CREATE OR REPLACE VIEW {schema}.{own} AS {query}")


class QueryTable(Table):
    def __init__(
        self,
        name: str,
        context: Context,
        options: TableOptions,
        warehouse: Warehouse,
        inputs: list[Table],
        outline: Outline,
    ) -> None:
        super().__init__(name, context)
        self._options, self._warehouse, self._inputs = options, warehouse, inputs
        self._outline = outline
        self._sql_types: dict[str, str] = {}
        self._values = bindings(str(options.sql), options.place, context.parameters)
        self._variables: dict[str, object] = {}
        parameter: Callable[[str], str] = "${}".format
        if outline.is_pivot:  # which takes no parameters
            self._variables, self._values, parameter = self._values, {}, "getvariable('{}')".format
        self._sql = for_driver(str(options.sql), options.place, parameter)
        self.is_quick = all(table.is_quick for table in inputs) and not outline.is_pivot
        for table in inputs:
            table.is_queried = True

    def find_columns(self) -> list[str]:
        with self._errors():
            try:
                described = self._load() if self._outline.is_pivot else self._describe()
            except duckdb.BinderException:
                if all(table.has_only_text for table in self._inputs):
                    raise
                described = self._load()  # only their rows tell the types of these
            self._advise_of_doubles([name for name, _ in described])
        names = distinct_names((name for name, _ in described), self.context.reading.reporter)
        self._sql_types = {name: _as_staged(kind) for name, (_, kind) in zip(names, described)}
        return names

    def style(self, column: str) -> CellStyle:
        """A column of CSV is still that after a join. Of one that is computed, less is known."""
        alike = {t.style(own)._replace(sql_type=None) for t, own in self._origins(column)}
        if len(alike) == 1:
            found = alike.pop()
        else:
            others = [table.style("") for table in self._inputs]
            may_group = any(other.decimal == "," or other.may_group for other in others)
            is_text = any(other.is_text for other in others) and not may_group
            has_commas = any(other.is_text and other.delimiter == "," for other in others)
            found = CellStyle(
                is_text,
                "," if has_commas and not may_group else ";",
                may_group=may_group,
                has_lists=any(other.has_lists for other in others),
                first_years=frozenset().union(*(other.first_years for other in others)),
            )
        decimal = self._options.decimal or found.decimal
        return found._replace(decimal=decimal, sql_type=self._sql_types.get(column))

    def _origins(self, column: str) -> list[tuple[Table, str]]:
        """The columns that it may be, passed on or renamed. There are none if it is computed."""
        aliases = self._outline.aliases
        names = aliases.get(column.lower(), {column})
        is_renamed_again = any(n != column.lower() and n in aliases for n in names)
        if None in names or is_renamed_again or self._outline.is_pivot:
            return []
        return [(t, own) for t in self._inputs for n in names if n and (own := t.find(n))]

    def _is_duration(self, column: str) -> bool:
        origins = self._origins(column)
        return any(self._warehouse.staged(table).is_duration(own) for table, own in origins)

    def _advise_of_doubles(self, names: list[str]) -> None:
        if not any(re.search(r"_\d+$", name) for name in names) or self._outline.is_pivot:
            return
        written = self._warehouse.db.execute(f"DESCRIBE {self._sql}", self._values).fetchall()
        for (own, *_), name in zip(written, names):
            if own != name:
                message = f"two columns of table {show(self.name)} are called {show(own)}, so the "
                message += f"later is {show(name)}; give one another name with `as`"
                self.context.reading.reporter.advise("renamed-column", message, subject=own)

    def read(self) -> Iterator[Chunk]:
        names, db = self.columns or [], self._warehouse.db
        with self._errors():
            exports = [_export(f"#{n}", kind) for n, (_, kind) in enumerate(self._load(), 1)]
            with busy("sorting"):
                listed = ", ".join(expression for expression, _ in exports)
                db.execute(f"SELECT {listed} FROM ({self._sql})", self._values)
            rows = chain.from_iterable(iter(lambda: db.fetchmany(_ROWS_PER_FETCH), []))
            source = RowSource(self.name, durations=frozenset(filter(self._is_duration, names)))
            for chunk in from_rows(source, names, enumerate(counted("reading", rows), 1)):
                chunk.columns = {
                    name: [c if c is None else mark(c) for c in cells] if mark else cells
                    for (name, cells), (_, mark) in zip(chunk.columns.items(), exports)
                }
                yield chunk

    def _load(self) -> list[tuple[str, Any]]:
        for table in self._inputs:
            self._warehouse.load(table)
        try:
            return self._describe()
        except duckdb.BinderException:
            with suppress(duckdb.BinderException):
                return self._describe(with_times=True)
            raise

    def _describe(self, *, with_times: bool = False) -> list[tuple[str, Any]]:
        self._warehouse.show_to_queries(self._inputs, with_times=with_times)
        for name, value in self._variables.items():
            self._warehouse.db.execute(f"SET VARIABLE {quote(name)} = ?", [value])
        result = self._warehouse.db.execute(f"SELECT * FROM ({self._sql}) LIMIT 0", self._values)
        return [(column[0], column[1]) for column in result.description]

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except duckdb.OutOfMemoryException:
            reason = "its query needs more memory or more room in TMPDIR; raise --memory"
            raise query_failed(self.name, f"{reason} above {LEAST_MEMORY >> 20}MB") from None
        except duckdb.Error as cause:
            for table in self._inputs if isinstance(cause, duckdb.BinderException) else ():
                if table.columns is None:
                    reason = f"table {show(table.name)} has no rows, so its columns are not known; "
                    reason += "a CSV file or a data frame names them even then"
                    raise query_failed(self.name, reason) from None
            raise query_failed(self.name, _in_our_words(str(cause))) from None


def _in_our_words(reason: str) -> str:
    """DuckDB would suggest one of its own tables, and list every function of a name."""
    reason = re.sub(r"\s*Candidate functions:(\n\t.*)*", "", reason)
    return re.sub(
        r'Table with name (\S+) does not exist!(\s*Did you mean ".*"\?)?',
        r"the table \1 does not exist; a query sees only those under [tables]",
        reason,
    )


def _zone_name(zone: tzinfo) -> str:
    """DuckDB takes UTC+05:30 too, but as five hours."""
    return re.sub(r"^UTC(?=[-+])", "GMT", str(zone))


def _as_staged(kind: Any) -> str:
    """The type that the column's cells would have in another query."""
    if kind.id in _NESTED:
        return "JSON"
    if kind.id in ("time", "uuid", "enum"):
        return "VARCHAR"
    return "DOUBLE" if kind.id == "interval" else "" if kind.id == "null" else str(kind)


def _export(column: str, kind: Any) -> tuple[str, type | None]:
    """Times come out as text, since DuckDB's own way drops nanoseconds, or needs pytz."""
    if kind.id == "timestamp with time zone":
        return f"({column} AT TIME ZONE 'UTC')::VARCHAR || 'Z'", TimeText
    if kind.id.startswith(("timestamp", "date")):
        return f"{column}::VARCHAR", TimeText
    if str(kind) == "JSON":
        return column, Nested
    if kind.id in _NESTED:
        return f"to_json({column})::VARCHAR", Nested
    return column, None
