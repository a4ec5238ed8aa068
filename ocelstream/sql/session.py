"""DuckDB with the user's further tables. Long work shows progress, and can be interrupted."""

import re
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any

import duckdb

from ocelstream.building.tables.catalog import TableCatalog
from ocelstream.building.tables.column_uses import ColumnUses
from ocelstream.building.tables.staging import Attempt
from ocelstream.building.tables.table import Context
from ocelstream.building.tables.warehouse import LEAST_MEMORY, Warehouse
from ocelstream.formats.sqlite.names import fold
from ocelstream.model.near_names import did_you_mean
from ocelstream.model.problems import OcelError, error, show
from ocelstream.model.progress import busy, step
from ocelstream.sql.columns import HISTORY, KIND_OF, RELATIONS
from ocelstream.sql.statements import Statement, failed, statements_in
from ocelstream.storage.sqlite.database import quote

OUR_TABLES = (*KIND_OF, HISTORY, RELATIONS)
_RELATIONS = """SELECT e2o.*, e.ocel_event_type, o.ocel_object_type, e.ocel_time FROM e2o
    LEFT JOIN (SELECT ocel_id, min(ocel_type) AS ocel_event_type, min(ocel_time) AS ocel_time
               FROM events GROUP BY ocel_id) e ON e.ocel_id = ocel_event_id
    LEFT JOIN (SELECT ocel_id, min(ocel_type) AS ocel_object_type
               FROM objects GROUP BY ocel_id) o ON o.ocel_id = ocel_object_id"""
_MEMORY_FOR_A_THREAD = LEAST_MEMORY // 2
_LONGEST_WAIT = 0.1
_NO_TABLE = re.compile(r'Table with name "?(.+?)"? does not exist')
_NO_COLUMN = re.compile(
    r'Referenced (?:update )?column "?(.+?)"? (?:was )?not found'
    r'|a column (?:named|with name) "(.+?)"|Column "(.+?)" does not exist'
)


class Session:
    """It lasts as long as the stack of its context."""

    def __init__(
        self, sql: object, tables: Mapping[str, object], context: Context, threads: int
    ) -> None:
        for name in tables:
            if not isinstance(name, str) or fold(name) in OUR_TABLES:
                raise error("usage", f"{show(name)} cannot name a further table; choose another")
        self._context, self.given = context, tables
        self.reporter = context.reading.reporter
        self._warehouse = Warehouse(context)
        self.db, self.folder = self._warehouse.db, self._warehouse.folder
        if not self._warehouse.knows_the_zone:
            zone = show(str(context.reading.settings.timezone))
            message = f"DuckDB {duckdb.__version__} does not know the time zone {zone}; "
            raise error("usage", message + "give --timezone a region, such as Asia/Tehran")
        memory = max(context.reading.settings.memory, LEAST_MEMORY)
        self.db.execute(f"SET threads = {min(threads, memory // _MEMORY_FOR_A_THREAD)}")
        self.db.execute("CREATE SCHEMA ocelstream")  # for the tables that are not the user's
        self._thread = context.stack.enter_context(ThreadPoolExecutor(1))
        self.statements = statements_in(sql, context.parameters, self.db)

    def mentions(self, name: str) -> bool:
        """The view `relations` stands for its tables."""
        is_part = name in ("events", "objects", "e2o") and self.mentions(RELATIONS)
        return is_part or any(statement.mentions(name) for statement in self.statements)

    def add_given_tables(self, *, all_of_them: bool = False) -> None:
        catalog, uses = (
            TableCatalog(self.given, {}, "", self._context, lambda file: None),
            ColumnUses(),
        )
        uses.note_unparsed(" ".join(statement.text for statement in self.statements))
        for name in self.given if all_of_them else filter(self.mentions, self.given):
            staged = self._warehouse.staged(catalog.table(name))
            staged.load()
            staged.choose_view(Attempt.FIRST, uses)
            with self.explaining(f"table {show(name)}"):
                self._warehouse.show_to_queries(name, staged.view)

    def add_relations(self) -> None:
        self.run(f"CREATE OR REPLACE VIEW {RELATIONS} AS {_RELATIONS}")

    def run(self, sql: str, values: Mapping[str, object] | None = None) -> list[Any]:
        """Its rows, which must be few."""
        future = self._thread.submit(lambda: self.db.execute(sql, values or None).fetchall())
        try:
            with busy("querying"):
                while not wait([future], _LONGEST_WAIT).done:
                    step()
        finally:
            while not future.done():  # as after Ctrl-C
                self.db.interrupt()
                wait([future], _LONGEST_WAIT)
        return future.result()

    def run_given(self, statement: Statement, template: str = "{}") -> None:
        values = {name: v for name, v in statement.values.items() if f"${name}" in statement.sql}
        for name in statement.values.keys() - values.keys():
            self.run(f"SET VARIABLE {quote(name)} = $value", {"value": statement.values[name]})
        self.run(template.format(statement.sql), values)

    def columns_of(self, table: str) -> list[tuple[str, str]]:
        """The name and DuckDB's type of each."""
        return [(name, sql_type) for name, sql_type, *_ in self.run(f"DESCRIBE {table}")]

    @contextmanager
    def explaining(self, place: str, columns: list[str] | None = None) -> Iterator[None]:
        """`columns` are those of the log, among which a misspelt one may be."""
        try:
            yield
        except duckdb.OutOfMemoryException:
            reason = "it needs more memory or more room in TMPDIR; raise --memory above "
            raise failed(place, f"{reason}{LEAST_MEMORY >> 20}MB") from None
        except duckdb.Error as cause:
            raise self._explained(place, str(cause), columns or []) from None

    def _explained(self, place: str, reason: str, columns: list[str]) -> OcelError:
        if table := _NO_TABLE.search(reason):
            known = {name.lower(): name for name in (*OUR_TABLES, *self.given)}
            hint = did_you_mean(table[1], known) or f"; there are {', '.join(known.values())}"
            return failed(place, f"there is no table {show(table[1])}{hint}")
        if column := _NO_COLUMN.search(reason):
            name = next(filter(None, column.groups()))
            offered = re.findall(r'"([^"]+)"', reason[column.end() :].partition("LINE ")[0])
            others = {known.lower(): known for known in (*offered, *columns)}
            others.pop(name.lower(), None)
            hint = did_you_mean(name, others) or "; `query` without SQL lists them"
            if any(f'"{name}"' in statement.text for statement in self.statements):
                hint = f" (text goes in single quotes){hint}"
            return failed(place, f"its tables have no column {show(name)}{hint}")
        if "VARCHAR" in reason and "Binder" in reason and any(map(self.mentions, self.given)):
            reason += "\nA column of CSV is text until it is cast, as in amount::double."
        if "STRING_LITERAL" in reason and any(statement.values for statement in self.statements):
            reason += "\nA value from --set is text until it is cast, as in :rate::double."
        return failed(place, reason)
