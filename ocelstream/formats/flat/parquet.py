"""A flat log as one Parquet table. This module needs pyarrow."""

from collections.abc import Iterator
from itertools import chain, starmap
from operator import length_hint
from typing import Any

import pyarrow as pa

from ocelstream.formats.tabular.arrow_values import ARROW_TYPES, CONVERSION_ERRORS, fits_arrow
from ocelstream.formats.tabular.losses import (
    lone_surrogate,
    report_lost_precision,
    report_lost_value,
)
from ocelstream.formats.tabular.parquet_files import write_parquet
from ocelstream.model.flat import FlatLog
from ocelstream.model.problems import Reporter, show
from ocelstream.model.sizes import in_lists
from ocelstream.model.values.types import ValueType, as_text
from ocelstream.storage.output.file import Output

_BATCH_BYTES = 2**20
_BYTES_PER_CELL = 30


def write(log: FlatLog, output: Output, reporter: Reporter, *, raw_text: bool) -> None:
    columns = log.columns
    try:
        schema = pa.schema((name, ARROW_TYPES[value_type]) for name, value_type in columns.items())
    except UnicodeError:
        raise lone_surrogate("the name of an attribute", "Parquet") from None

    def batches() -> Iterator[pa.RecordBatch]:
        all_rows = chain.from_iterable(starmap(zip, log.by_column()))
        for rows in in_lists(all_rows, _BATCH_BYTES, _size_of_row):
            cells = [*zip(*rows)]
            typed = zip(columns, columns.values(), cells)
            arrays = [_array(*column, cells[0], reporter) for column in typed]
            yield pa.RecordBatch.from_arrays(arrays, schema=schema)

    with output.naming_errors(), open(output.draft_path(), "r+b") as file:
        write_parquet(schema, batches(), file)


def _size_of_row(row: tuple[object, ...]) -> int:
    return _BYTES_PER_CELL * len(row) + sum(map(length_hint, row))


def _array(name: str, value_type: ValueType, values: Any, ids: Any, reporter: Reporter) -> pa.Array:
    if value_type == "time":
        report_lost_precision(values, lambda n: ("event", ids[n]), "Parquet", reporter)
    try:
        return pa.array(values, ARROW_TYPES[value_type])
    except CONVERSION_ERRORS:
        kept = []
    for id, value in zip(ids, values):
        if value is not None and value_type == "string":
            value = as_text(value)
        if not fits_arrow(value, value_type):
            if value_type == "string":
                raise lone_surrogate(f"the row of event {show(id)}", "Parquet", id)
            report_lost_value("event", id, name, value, "Parquet", reporter)
            value = None
        kept.append(value)
    return pa.array(kept, ARROW_TYPES[value_type])
