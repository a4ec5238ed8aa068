"""Writes and reads a Parquet file a few megabytes at a time. This module needs pyarrow."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from ocelstream.formats.tabular.arrow_values import VALUE_TYPE_KEY, empty_batch
from ocelstream.model.problems import error, printable
from ocelstream.model.sizes import in_lists

_ROW_GROUP_BYTES = 2**23
_DICTIONARY_BYTES = 2**16  # a column with more to tell apart is given up on early
_BYTES_PER_ARRAY = 400
_READ_BYTES = 2**18
_MOST_ROWS_READ = 4096


def write_parquet(schema: pa.Schema, batches: Iterable[pa.RecordBatch], file: BinaryIO) -> None:
    # The first column has ids, for which a dictionary would cost time and save nothing.
    writer = pq.ParquetWriter(
        pa.PythonFile(file, mode="w"),
        schema,
        compression="zstd",
        use_dictionary=schema.names[1:],
        dictionary_pagesize_limit=_DICTIONARY_BYTES,
    )
    try:
        for group in in_lists(batches, _ROW_GROUP_BYTES, _size_of):
            writer.write_table(pa.Table.from_batches(group, schema))
            group.clear()  # before the next is gathered
    except BaseException:
        with suppress(Exception):
            writer.close()
        writer.is_open = False  # or it would try again when it is collected
        raise
    writer.close()


def _size_of(batch: pa.RecordBatch) -> int:
    return int(batch.get_total_buffer_size() + _BYTES_PER_ARRAY * batch.num_columns)


def read_parquet(file: BinaryIO) -> Iterator[pa.RecordBatch]:
    """At least one batch. The file must be able to seek."""
    try:
        table = _open(file, "us")
        yield empty_batch(table.schema_arrow)
        old_times = [
            c.path for c in table.schema if c.physical_type == "INT96" and c.path == c.name
        ]
        exact = _open(file, "ns") if old_times else table
        # Spark's are instants. Only Arrow's own schema can say that they have no zone.
        is_utc = b"ARROW:schema" not in (table.metadata.metadata or {})
        for number in range(table.num_row_groups):
            group = table.metadata.row_group(number)
            rows = _READ_BYTES * group.num_rows // (group.total_byte_size or 1)
            size = max(1, min(rows, _MOST_ROWS_READ))
            wrapped = exact.iter_batches(size, [number], old_times, use_threads=False)
            for batch in table.iter_batches(size, [number], use_threads=False):
                batch.validate(full=True)
                yield _with_old_times(batch, next(wrapped), is_utc=is_utc) if old_times else batch
    except (pa.ArrowException, OSError, UnicodeDecodeError) as cause:
        if isinstance(cause, MemoryError) or getattr(cause, "errno", None):
            raise
        message = f"the Parquet table is damaged or cut off ({printable(str(cause).strip(), 120)})"
        raise error("malformed", f"{message}; fetch or export it again") from None


def _open(file: BinaryIO, old_time_unit: str) -> pq.ParquetFile:
    return pq.ParquetFile(
        file,
        buffer_size=_READ_BYTES,
        pre_buffer=False,
        page_checksum_verification=True,
        coerce_int96_timestamp_unit=old_time_unit,
    )


def _with_old_times(
    batch: pa.RecordBatch, wrapped: pa.RecordBatch, *, is_utc: bool
) -> pa.RecordBatch:
    """INT96 times as text. Microseconds have the right year, and nanoseconds the last digits."""
    for name, nanoseconds in zip(wrapped.schema.names, wrapped.columns):
        index = batch.schema.names.index(name)
        coarse = batch.column(index)
        zone = "Z" if is_utc or coarse.type.tz else ""
        rows = zip(
            coarse.view(pa.timestamp("us")).cast(pa.string()).to_pylist(),
            coarse.view(pa.int64()).to_pylist(),
            nanoseconds.view(pa.int64()).to_pylist(),
        )
        texts = [
            text and text + f"{(nano - 1000 * micro) % 2**64:03d}".removesuffix("000") + zone
            for text, micro, nano in rows
        ]
        field = pa.field(name, pa.string(), metadata={VALUE_TYPE_KEY: "time"})
        batch = batch.set_column(index, field, pa.array(texts, pa.string()))
    return batch
