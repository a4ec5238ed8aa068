"""A Parquet file."""

from collections.abc import Iterator
from itertools import chain
from typing import TYPE_CHECKING

from ocelstream.building.tables.chunks import RowSource
from ocelstream.building.tables.files import FileRows, FileTable
from ocelstream.building.tables.table import distinct_names
from ocelstream.model.extras import require
from ocelstream.storage.input.source import Source

if TYPE_CHECKING:
    import pyarrow as pa


def open_rows(source: Source, table: FileTable) -> FileRows:
    require("pyarrow", "Parquet")
    from ocelstream.building.tables.arrow import from_batches, styles_of

    batches = _batches(source)
    first = next(batches)
    names = distinct_names(first.schema.names, table.context.reading.reporter)
    chunks = from_batches(RowSource(table.name, source.name), names, chain([first], batches))
    return FileRows(names, chunks, styles=styles_of(names, first.schema))


def _batches(source: Source) -> Iterator["pa.RecordBatch"]:
    from ocelstream.formats.tabular.parquet_files import read_parquet

    with open(source.as_file(), "rb") as file:
        yield from read_parquet(file)
