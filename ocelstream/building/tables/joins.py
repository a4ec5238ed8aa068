"""A table that is SQL across the other tables, which DuckDB runs."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

import duckdb

from ocelstream.building.tables.chunks import Chunk, RowSource, from_rows
from ocelstream.building.tables.column_uses import Use
from ocelstream.building.tables.nesting import ANYTHING
from ocelstream.building.tables.options import TableOptions
from ocelstream.building.tables.query_cells import as_staged, export
from ocelstream.building.tables.query_names import QueryNames
from ocelstream.building.tables.sql import bindings, for_driver, query_failed
from ocelstream.building.tables.staging import Attempt
from ocelstream.building.tables.table import CellStyle, Context, Table, distinct_names
from ocelstream.building.tables.text_order import advice_on_order
from ocelstream.building.tables.warehouse import LEAST_MEMORY, Warehouse
from ocelstream.model.problems import show
from ocelstream.model.progress import busy, counted
from ocelstream.storage.sqlite.database import quote

if TYPE_CHECKING:
    from duckdb.sqltypes import DuckDBPyType


Described = list[tuple[str, "DuckDBPyType"]]  # the name and type of each column

_FURTHER_ATTEMPTS = (Attempt.TIMES, Attempt.JSON, Attempt.TIMES | Attempt.JSON)
_ZONED = re.compile(r"(?i)timestamptz|time ?zone|to_timestamp|%z|\b(now|today)\(|\bcurrent_[dt]")


class QueryTable(Table):
    def __init__(
        self,
        name: str,
        context: Context,
        options: TableOptions,
        warehouse: Warehouse,
        inputs: list[Table],
        in_query: QueryNames,
    ) -> None:
        super().__init__(name, context)
        self._options, self._warehouse, self._inputs = options, warehouse, inputs
        self._in_query = in_query
        self._sql_types: dict[str, str] = {}
        self._values = bindings(str(options.sql), options.place, context.parameters)
        self._variables: dict[str, object] = {}
        parameter: Callable[[str], str] = "${}".format
        if in_query.is_pivot:  # which takes no parameters
            self._variables, self._values, parameter = self._values, {}, "getvariable('{}')".format
        self._sql = for_driver(str(options.sql), options.place, parameter)
        self.is_quick = all(table.is_quick for table in inputs) and not in_query.is_pivot
        for table in inputs:
            table.is_queried = True

    def find_columns(self) -> list[str]:
        with self._errors():
            try:
                described = self._load() if self._needs_rows() else self._describe()
            except duckdb.BinderException:
                if all(table.has_only_text for table in self._inputs):
                    raise
                described = self._load()  # only their rows tell the types of these
            self._advise_of_doubles([name for name, _ in described])
        names = distinct_names((name for name, _ in described), self.context.reading.reporter)
        self._sql_types = {name: as_staged(kind) for name, (_, kind) in zip(names, described)}
        return names

    def style(self, column: str) -> CellStyle:
        """A column of CSV is still that after a join. Of one that is computed, less is known."""
        alike = {t.style(origin)._replace(sql_type=None) for t, origin in self._origins(column)}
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
        return found._replace(decimal=decimal, sql_type=self._sql_type(column))

    def _sql_type(self, column: str) -> str | None:
        """What was only passed on as JSON still has the type that it came with."""
        sql_type = self._sql_types.get(column)
        before = {table.style(name).sql_type for table, name in self._origins(column)}
        return before.pop() if sql_type == ANYTHING and len(before) == 1 else sql_type

    def _needs_rows(self) -> bool:
        """Whether the query's columns may depend on the cells of its tables."""
        staged, uses = map(self._warehouse.staged, self._inputs), self._in_query.uses
        return self._in_query.is_pivot or any(table.may_learn_structure(uses) for table in staged)

    def _origins(self, column: str) -> list[tuple[Table, str]]:
        """The columns that it may be, passed on or renamed. There are none if it is computed."""
        aliases = self._in_query.aliases
        names = aliases.get(column.lower(), {column})
        is_renamed_again = any(n != column.lower() and n in aliases for n in names)
        if None in names or is_renamed_again or self._in_query.is_pivot:
            return []
        return [(t, found) for t in self._inputs for n in names if n and (found := t.find(n))]

    def _is_duration(self, column: str) -> bool:
        origins = self._origins(column)
        return any(self._warehouse.staged(table).is_duration(origin) for table, origin in origins)

    def _advise_of_doubles(self, names: list[str]) -> None:
        if not any(re.search(r"_\d+$", name) for name in names) or self._in_query.is_pivot:
            return
        written = self._warehouse.db.execute(f"DESCRIBE {self._sql}", self._values).fetchall()
        for (spelt, *_), name in zip(written, names):
            if spelt != name:
                message = (
                    f"two columns of table {show(self.name)} are called {show(spelt)}, so the "
                )
                message += f"later is {show(name)}; give one another name with `as`"
                self.context.reading.reporter.advise("renamed-column", message, subject=spelt)

    def read(self) -> Iterator[Chunk]:
        names = self.columns or []
        with self._errors():
            exports = [export(f"#{n}", kind) for n, (_, kind) in enumerate(self._load(), 1)]
            self._check_zone()
            for table in self._inputs:
                self._advise_of_text_order(table)
            with busy("sorting"):
                listed = ", ".join(expression for expression, _ in exports)
                rows = self._warehouse.rows(f"SELECT {listed} FROM ({self._sql})", self._values)
            source = RowSource(self.name, durations=frozenset(filter(self._is_duration, names)))
            for chunk in from_rows(source, names, enumerate(counted("reading", rows), 1)):
                chunk.columns = {
                    name: [c if c is None else mark(c) for c in cells] if mark else cells
                    for (name, cells), (_, mark) in zip(chunk.columns.items(), exports)
                }
                yield chunk

    def _check_zone(self) -> None:
        if self._warehouse.knows_the_zone:
            return
        views = (self._warehouse.staged(table).view for table in self._inputs)
        if any(map(_ZONED.search, [self._sql, *views])):
            zone = show(str(self.context.reading.settings.timezone))
            reason = f"DuckDB {duckdb.__version__} does not know the time zone {zone}; give "
            raise query_failed(self.name, reason + "`timezone` a region, such as Asia/Tehran")

    def _advise_of_text_order(self, table: Table) -> None:
        uses, staged = self._in_query.uses, self._warehouse.staged(table)
        for column in table.columns or ():
            if Use.ORDER not in uses.of(column) or not staged.is_untyped_text(column):
                continue
            rows = self._warehouse.rows(f"SELECT {quote(column)} FROM {quote(table.name)}")
            cells = (cell for (cell,) in rows if type(cell) is str)
            if advice := advice_on_order(table.name, column, cells, uses.bounds[column.lower()]):
                message = f"the SQL of table {show(self.name)} {advice}"
                self.context.reading.reporter.warn("compared-as-text", message, subject=column)

    def _load(self) -> Described:
        for table in self._inputs:
            self._warehouse.staged(table).load()
        try:
            return self._describe()
        except duckdb.BinderException:
            for attempt in _FURTHER_ATTEMPTS:
                with suppress(duckdb.BinderException):
                    return self._describe(attempt)
            raise

    def _describe(self, attempt: Attempt = Attempt.FIRST) -> Described:
        for table in self._inputs:
            staged = self._warehouse.staged(table)
            staged.choose_view(attempt, self._in_query.uses)
            self._warehouse.show_to_queries(table.name, staged.view)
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
            if isinstance(cause, duckdb.BinderException):
                for table in self._inputs:
                    if table.columns is None:
                        reason = (
                            f"table {show(table.name)} has no rows, so its columns are not known; "
                        )
                        reason += "a CSV file or a data frame names them even then"
                        raise query_failed(self.name, reason) from None
            raise query_failed(self.name, _in_our_words(str(cause)) + self._hint(cause)) from None

    def _hint(self, cause: duckdb.Error) -> str:
        is_about_text = isinstance(cause, duckdb.BinderException) and "VARCHAR" in str(cause)
        if is_about_text and any(table.has_only_text for table in self._inputs):
            return '\nA column of CSV is text, unless its table has types = { NAME = "float" }'
        return ""


def _in_our_words(reason: str) -> str:
    """DuckDB would suggest one of its own tables, and list every function of a name."""
    reason = re.sub(r"\s*Candidate functions:(\n\t.*)*", "", reason)
    return re.sub(
        r'Table with name (\S+) does not exist!(\s*Did you mean ".*"\?)?',
        r"the table \1 does not exist; a query sees only those under [tables]",
        reason,
    )
