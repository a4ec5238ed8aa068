"""SQL across the other tables, in DuckDB, which spills to TMPDIR and downloads nothing."""

import json
import os
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from itertools import chain
from typing import Any, NamedTuple

import duckdb

from ocelstream.building.mapping.mistakes import mistake
from ocelstream.building.tables.chunks import Chunk, Nested, RowSource, TimeText, from_rows
from ocelstream.building.tables.options import TableOptions
from ocelstream.building.tables.sql import bindings, for_driver, query_failed
from ocelstream.building.tables.staging import literal, stage, stand_in
from ocelstream.building.tables.table import CellStyle, Context, Table, distinct_names
from ocelstream.model.problems import printable, show
from ocelstream.model.progress import busy, counted
from ocelstream.storage.sqlite.database import quote

LEAST_MEMORY = 256 * 2**20  # DuckDB cannot join in much less

_ROWS_PER_FETCH = 512
_NESTED = ("list", "array", "struct", "map", "union")


class Outline(NamedTuple):
    """Of a query, in lower case."""

    tables: set[str]
    aliases: dict[str, set[str | None]]  # the columns that each renames; None for a computation


class Warehouse:
    def __init__(self, context: Context) -> None:
        stack, given = context.stack, context.reading.settings
        self._folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="ocelstream-"))
        self._staged: set[str] = set()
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
        with suppress(duckdb.Error):  # it knows zones by name only
            self.db.execute(f"SET TimeZone = {literal(str(given.timezone or 'UTC'))}")

    def outline(self, sql: str, place: str) -> Outline:
        found = Outline(set(), {})

        def note(node: dict[str, Any]) -> dict[str, Any]:
            if node.get("type") == "BASE_TABLE":
                found.tables.add(node["table_name"].lower())
            elif "class" in node and node.get("alias"):
                is_plain = node["class"] == "COLUMN_REF"
                original = node["column_names"][-1].lower() if is_plain else None
                found.aliases.setdefault(node["alias"].lower(), set()).add(original)
            for replaced in node.get("replace_list", ()):
                found.aliases.setdefault(replaced["key"].lower(), set()).add(None)
            return node

        text = for_driver(sql, place, "${}".format)
        ((tree,),) = self.db.execute("SELECT json_serialize_sql(?::VARCHAR)", [text]).fetchall()
        if (parsed := json.loads(tree, object_hook=note))["error"]:
            reason = printable(" ".join(parsed["error_message"].split()))
            raise mistake(place, f"`sql` must be one SELECT query ({reason})")
        return found

    def declare(self, table: Table) -> None:
        if table.name not in self._staged:
            self._create_view(table, stand_in(table))

    def load(self, table: Table) -> None:
        if table.name not in self._staged:
            self._staged.add(table.name)
            path = os.path.join(self._folder, f"{len(self._staged)}.csv")
            self._create_view(table, stage(table, path))

    def _create_view(self, table: Table, query: str) -> None:
        self.db.execute(f"CREATE OR REPLACE VIEW {quote(table.name)} AS {query}")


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
        self._aliases = outline.aliases
        self._sql = for_driver(str(options.sql), options.place, "${}".format)
        self._values = bindings(str(options.sql), options.place, context.parameters)
        self.is_quick = all(table.is_quick for table in inputs)
        for table in inputs:
            table.is_queried = True

    def find_columns(self) -> list[str]:
        with self._errors():
            for table in self._inputs:
                self._warehouse.declare(table)
            try:
                described = self._describe()
            except duckdb.BinderException:
                if all(table.has_only_text for table in self._inputs):
                    raise
                described = self._load()  # only their rows tell the types of these
        return distinct_names((name for name, _ in described), self.context.reading.reporter)

    def style(self, column: str) -> CellStyle:
        """A column of CSV is still that after a join. Of one that is computed, less is known."""
        names = self._aliases.get(column.lower(), {column})
        alike = {t.style(own) for t in self._inputs for n in names if n and (own := t.find(n))}
        is_renamed_again = any(n != column.lower() and n in self._aliases for n in names)
        if len(alike) == 1 and None not in names and not is_renamed_again:
            found = alike.pop()
        else:
            others = [table.style("") for table in self._inputs]
            may_group = any(other.decimal == "," or other.may_group for other in others)
            is_text = any(other.is_text for other in others) and not may_group
            has_commas = any(other.is_text and other.delimiter == "," for other in others)
            found = CellStyle(
                is_text, "," if has_commas and not may_group else ";", None, may_group
            )
        return found._replace(decimal=self._options.decimal or found.decimal)

    def read(self) -> Iterator[Chunk]:
        names, db = self.columns or [], self._warehouse.db
        with self._errors():
            exports = [_export(f"#{n}", kind) for n, (_, kind) in enumerate(self._load(), 1)]
            with busy("sorting"):
                listed = ", ".join(expression for expression, _ in exports)
                db.execute(f"SELECT {listed} FROM ({self._sql})", self._values)
            rows = chain.from_iterable(iter(lambda: db.fetchmany(_ROWS_PER_FETCH), []))
            for chunk in from_rows(
                RowSource(self.name), names, enumerate(counted("reading", rows), 1)
            ):
                chunk.columns = {
                    name: [c if c is None else mark(c) for c in cells] if mark else cells
                    for (name, cells), (_, mark) in zip(chunk.columns.items(), exports)
                }
                yield chunk

    def _load(self) -> list[tuple[str, Any]]:
        for table in self._inputs:
            self._warehouse.load(table)
        return self._describe()

    def _describe(self) -> list[tuple[str, Any]]:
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
            raise query_failed(self.name, str(cause)) from None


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
