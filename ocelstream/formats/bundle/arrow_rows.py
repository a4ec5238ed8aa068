"""Between a table's columns and Arrow's record batches. This module needs pyarrow."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import pyarrow as pa

from ocelstream.formats.bundle.layout import BundleTable
from ocelstream.formats.bundle.rows import Columns, keep_what_fits
from ocelstream.formats.bundle.storages import Slice
from ocelstream.formats.tabular.arrow_values import (
    ARROW_TYPES,
    CONVERSION_ERRORS,
    fits_arrow,
    is_duration,
    plain_values,
)
from ocelstream.formats.tabular.losses import report_lost_precision
from ocelstream.model import twins
from ocelstream.model.problems import Reporter, show
from ocelstream.model.values.types import ValueType

if twins.compiled:
    from ocelstream.formats.bundle import _arrow_rows

ATTRIBUTE_KEY = b"ocelstream.attribute"  # on a field whose name is not its attribute's

_ROW_LABELS = re.compile(r"__index_level_\d+__")
_CELLS_PER_SLICE = 2**14


def schema_of(table: BundleTable) -> pa.Schema:
    fields: list[pa.Field] = []
    names = [*table.fixed, *table.attributes]
    for column, name, value_type in zip(table.columns, names, table.value_types):
        metadata = None if column == name else {ATTRIBUTE_KEY: name}
        is_nullable = len(fields) >= len(table.fixed)
        fields.append(pa.field(column, ARROW_TYPES[value_type], is_nullable, metadata))
    return pa.schema(fields)


def to_batch(
    table: BundleTable, columns: Columns, target: str, reporter: Reporter
) -> pa.RecordBatch:
    schema = schema_of(table)
    try:
        arrays = [*map(array_of, columns, table.value_types)]
    except CONVERSION_ERRORS:
        columns = keep_what_fits(table, columns, fits_arrow, target, reporter)
        arrays = [*map(array_of, columns, table.value_types)]
    for column, value_type in zip(columns, table.value_types):
        if value_type == "time":
            report_lost_precision(column, lambda n: (table.kind, columns[0][n]), target, reporter)
    return pa.RecordBatch.from_arrays(arrays, schema=schema)


def slices(batch: pa.RecordBatch, name: str, rows_before: int) -> Iterator[Slice]:
    """An empty batch gives one empty slice, which tells the columns."""
    step = _CELLS_PER_SLICE // (batch.num_columns or 1) + 1
    for start in range(0, batch.num_rows or 1, step):
        piece = batch.slice(start, step)
        first = rows_before + start + 1
        columns = [*map(plain_values, piece.columns)]
        yield Slice(
            batch.schema.names, columns, range(first, first + piece.num_rows), f"{name}, row"
        )


def without_index(batch: pa.RecordBatch) -> pa.RecordBatch:
    """pandas saves its row labels as columns. Those that have no name say nothing."""
    names = batch.schema.names
    if b"pandas" not in (batch.schema.metadata or {}):
        return batch
    return batch.select([n for n, name in enumerate(names) if not _ROW_LABELS.fullmatch(name)])


def warn_of_durations(batch: pa.RecordBatch, name: str, reporter: Reporter) -> None:
    for field, column in zip(batch.schema, batch.columns):
        if is_duration(field) and (count := len(column) - column.null_count):
            message = f"{show(field.name)} holds durations, which OCEL has no type for; they "
            message += "became seconds"
            reporter.warn("duration-as-seconds", message, None, name, field.name, count)


def array_of(cells: Any, value_type: ValueType) -> pa.Array:
    if twins.compiled:
        with suppress(TypeError, ValueError, OverflowError):
            buffers = map(pa.py_buffer, _arrow_rows.buffers_of(cells, value_type))
            return pa.Array.from_buffers(ARROW_TYPES[value_type], len(cells), [*buffers])
    return pa.array(cells, ARROW_TYPES[value_type])
