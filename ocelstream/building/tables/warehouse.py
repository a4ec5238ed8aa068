"""DuckDB, with the tables that it has been given. It spills to TMPDIR and downloads nothing."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import closing, suppress
from datetime import UTC, timedelta, timezone, tzinfo
from itertools import chain
from typing import Any

import duckdb

from ocelstream.building.tables.chunks import Cell
from ocelstream.building.tables.staging import StagedTable, literal
from ocelstream.building.tables.table import Context, Table
from ocelstream.storage.sqlite.database import quote

LEAST_MEMORY = 256 * 2**20  # DuckDB cannot join in much less

_ROWS_PER_FETCH = 512
# DuckDB 1 knows no offset with minutes. These regions have had theirs since 1986 at the latest.
_REGIONS = {
    "-09:30": "Pacific/Marquesas",
    "+04:30": "Asia/Kabul",
    "+05:30": "Asia/Kolkata",
    "+05:45": "Asia/Kathmandu",
    "+06:30": "Asia/Yangon",
    "+09:30": "Australia/Darwin",
}


class Warehouse:
    def __init__(self, context: Context) -> None:
        stack, given = context.stack, context.reading.settings
        self.folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="ocelstream-"))
        self._staged: dict[Table, StagedTable] = {}
        settings: dict[str, Any] = {
            "autoinstall_known_extensions": False,
            "autoload_known_extensions": False,
            "memory_limit": f"{max(given.memory, LEAST_MEMORY)}B",
            "temp_directory": os.path.join(self.folder, "spill"),
            "threads": 1,  # so that rows come in the same order in every run
        }
        self.db = stack.enter_context(closing(duckdb.connect(config=settings)))
        self.db.execute("SET python_enable_replacements = false; SET enable_progress_bar = false")
        self.db.execute("SET TimeZone = 'UTC'")
        self.knows_the_zone = any(map(self._set_zone, _names_of(given.timezone or UTC)))

    def staged(self, table: Table) -> StagedTable:
        if table not in self._staged:
            path = os.path.join(self.folder, f"{len(self._staged)}.csv")
            self._staged[table] = StagedTable(table, path)
        return self._staged[table]

    def show_to_queries(self, name: str, query: str) -> None:
        self.db.execute(f"CREATE OR REPLACE VIEW {quote(name)} AS {query}")
        if name.count(".") == 1:  # so that sales.orders needs no quotes
            schema, table_name = map(quote, name.split("."))
            self.db.execute(f"CREATE SCHEMA IF NOT EXISTS {schema}")
            self.db.execute(f"CREATE OR REPLACE VIEW {schema}.{table_name} AS {query}")

    def rows(self, sql: str, values: dict[str, object] | None = None) -> Iterator[tuple[Cell, ...]]:
        """They end when the next query is run."""
        self.db.execute(sql, values)
        return chain.from_iterable(iter(lambda: self.db.fetchmany(_ROWS_PER_FETCH), []))

    def _set_zone(self, name: str) -> bool:
        with suppress(duckdb.NotImplementedException):  # for a name that it does not know
            self.db.execute(f"SET TimeZone = {literal(name)}")
            return True
        return False


def _names_of(zone: tzinfo) -> list[str]:
    """Those that DuckDB may know, best first. It takes UTC+05:30 too, but as five hours."""
    if (offset := zone.utcoffset(None)) is None:
        return [str(zone).rpartition("zoneinfo/")[2].removesuffix("')")]  # dateutil names a file
    hours, rest = divmod(offset, timedelta(hours=1))
    text = str(timezone(offset)).removeprefix("UTC")
    if not text:
        return ["UTC"]
    older = _REGIONS.get(text) if rest else f"Etc/GMT{-hours:+}"
    return [f"GMT{text}", *filter(None, [older])]
