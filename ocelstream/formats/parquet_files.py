"""Writes and reads a Parquet file a few megabytes at a time. This module needs pyarrow."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from ocelstream.model.problems import error, printable

_ROW_GROUP_BYTES = 2**23
_BYTES_PER_ARRAY = 400
_READ_BYTES = 2**18
_MOST_ROWS_READ = 4096


def write_parquet(schema: Any, batches: Iterable[Any], file: BinaryIO) -> None:
    writer = pq.ParquetWriter(pa.PythonFile(file, mode="w"), schema, compression="zstd")
    try:
        group, size = [], 0
        for batch in batches:
            group.append(batch)
            size += batch.get_total_buffer_size() + _BYTES_PER_ARRAY * batch.num_columns
            if size >= _ROW_GROUP_BYTES:
                writer.write_table(pa.Table.from_batches(group, schema))
                group, size = [], 0
        if group:
            writer.write_table(pa.Table.from_batches(group, schema))
    except BaseException:
        with suppress(Exception):
            writer.close()
        writer.is_open = False  # or it would try again when it is collected
        raise
    writer.close()


def read_parquet(file: BinaryIO) -> Iterator[Any]:
    """At least one batch. The file must be able to seek."""
    try:
        table = pq.ParquetFile(
            file, buffer_size=_READ_BYTES, pre_buffer=False, page_checksum_verification=True
        )
        yield pa.RecordBatch.from_pylist([], table.schema_arrow)
        for number in range(table.num_row_groups):
            group = table.metadata.row_group(number)
            rows = _READ_BYTES * group.num_rows // (group.total_byte_size or 1)
            batch_size = max(1, min(rows, _MOST_ROWS_READ))
            for batch in table.iter_batches(batch_size, [number], use_threads=False):
                batch.validate(full=True)
                yield batch
    except (pa.ArrowException, OSError, UnicodeDecodeError) as cause:
        if isinstance(cause, MemoryError) or getattr(cause, "errno", None):
            raise
        message = f"the Parquet table is damaged or cut off ({printable(str(cause).strip(), 120)})"
        raise error("malformed", f"{message}; fetch or export it again") from None
