"""A bundle's tables as Parquet. See `storages.Storage`. This module needs pyarrow."""

import io
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from typing import BinaryIO, cast

import pyarrow as pa

from ocelstream.formats.bundle.arrow_rows import (
    schema_of,
    slices,
    to_batch,
    warn_of_durations,
    without_index,
)
from ocelstream.formats.bundle.layout import BundleTable
from ocelstream.formats.bundle.rows import Columns
from ocelstream.formats.bundle.storages import Slice
from ocelstream.formats.reading import Reading
from ocelstream.formats.tabular.parquet_files import read_parquet, write_parquet
from ocelstream.model.problems import Reporter
from ocelstream.storage.input.source import READ_SIZE


def encode(table: BundleTable, columns: Columns, reporter: Reporter) -> bytes:
    batch = to_batch(table, columns, "Parquet", reporter)
    # Eight bytes, so that the arrays stay aligned.
    return int(batch.num_columns).to_bytes(8) + bytes(batch.serialize())


def write(table: BundleTable, chunks: Iterable[bytes], file: BinaryIO) -> None:
    schema = schema_of(table)
    write_parquet(schema, (_decoded(chunk, schema) for chunk in chunks), file)


def read(file: BinaryIO, name: str, reading: Reading) -> Iterator[Slice]:
    with ExitStack() as stack:
        # Parquet is read in jumps, which are slow in an archive or over a network.
        if not isinstance(file, io.BufferedReader):
            copy = stack.enter_context(tempfile.TemporaryFile())
            shutil.copyfileobj(file, copy, READ_SIZE)
            file = cast(BinaryIO, copy)
        done = 0
        for batch in map(without_index, read_parquet(file)):
            warn_of_durations(batch, name, reading.reporter)
            yield from slices(batch, name, done)
            done += batch.num_rows


def _decoded(chunk: bytes, schema: pa.Schema) -> pa.RecordBatch:
    width, message = int.from_bytes(chunk[:8]), pa.py_buffer(chunk)[8:]
    if width == len(schema):
        return pa.ipc.read_record_batch(message, schema)
    batch = pa.ipc.read_record_batch(message, pa.schema(list(schema)[:width]))
    later = [pa.nulls(batch.num_rows, kind) for kind in schema.types[width:]]
    return pa.RecordBatch.from_arrays([*batch.columns, *later], schema=schema)
