"""A bundle's tables as CSV. See `storages.Storage`."""

import csv
import io
from collections.abc import Iterable, Iterator
from typing import BinaryIO

from ocelstream.formats.bundle.layout import RELATIONS, BundleTable
from ocelstream.formats.bundle.rows import Columns, keep_what_fits
from ocelstream.formats.bundle.storages import Slice
from ocelstream.formats.reading import Reading
from ocelstream.formats.tabular.csv_rows import RowReader, encode_rows
from ocelstream.model.problems import Reporter, error, show
from ocelstream.model.sizes import BATCH_BYTES
from ocelstream.model.values.types import as_text
from ocelstream.storage.input.scanner import Scanner
from ocelstream.storage.input.source import open_source


def encode(table: BundleTable, columns: Columns, reporter: Reporter) -> bytes:
    if table.role in RELATIONS.values() and "" in columns[1]:  # which would be read as no id
        source = columns[0][columns[1].index("")]
        message = f"{table.kind} {show(source)} has a relation to an empty id, which CSV cannot"
        raise error("cannot-hold", message + " hold; `repair` drops it", source)
    try:
        if not any("" in cells for cells in columns[len(table.fixed) :]):
            return _chunk(table, columns)
    except UnicodeEncodeError:
        pass
    return _chunk(table, keep_what_fits(table, columns, lambda v, _: v != "", "CSV", reporter))


def write(table: BundleTable, chunks: Iterable[bytes], file: BinaryIO) -> None:
    file.write(encode_rows([table.columns]))
    for chunk in chunks:
        text = chunk[4:]
        if padding := [""] * (len(table.attributes) - int.from_bytes(chunk[:4])):
            csv.field_size_limit(max(len(text), csv.field_size_limit()))
            rows = csv.reader(io.StringIO(text.decode(), newline=""))
            text = encode_rows(row + padding for row in rows)
        file.write(text)


def read(file: BinaryIO, name: str, reading: Reading) -> Iterator[Slice]:
    with open_source(file, reading.settings.encoding) as source:
        reader = RowReader(Scanner(source, reading.settings.max_record_size))
        lines = iter(reader)
        columns = next(lines, None)
        if columns is None:
            raise error("cut-off", "the table is empty, without even a header; export it again")
        rows, numbers, size = [], [], 0
        for row in lines:
            if len(row) != len(columns):
                message = f"the row has {len(row)} cells, and the header {len(columns)}"
                raise error("malformed", f"{message}; check its quotes", position=reader.place)
            rows.append(row)
            numbers.append(reader.line)
            size += sum(map(len, row)) + len(row)
            if size >= BATCH_BYTES:
                yield _slice(columns, rows, numbers, name)
                rows, numbers, size = [], [], 0
        yield _slice(columns, rows, numbers, name)
        reader.warn_if_unended(reading.reporter, name)


def _slice(names: list[str], rows: list[list[str]], lines: list[int], file: str) -> Slice:
    columns = [[cell or None for cell in cells] for cells in zip(*rows)]
    return Slice(names, columns or [[] for _ in names], lines, f"{file}, line")


def _chunk(table: BundleTable, columns: Columns) -> bytes:
    texts = (
        [c if c is None or type(c) is str else as_text(c) for c in column] for column in columns
    )
    return len(table.attributes).to_bytes(4) + encode_rows(zip(*texts))
