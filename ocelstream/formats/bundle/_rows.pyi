from typing import Any

from ocelstream.formats.bundle.layout import Layout
from ocelstream.formats.bundle.rows import BundleRow, TableRows
from ocelstream.model.records import Event, Object

def add_rows(rows: TableRows, layout: Layout, record: Object | Event) -> int: ...
def columns_of(rows: list[BundleRow], width: int) -> list[Any]: ...
