"""Writes a table of a waiting log as Parquet files, which DuckDB reads."""

import glob
import os
from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from ocelstream.building.tables.staging import literal
from ocelstream.formats.bundle.arrow_rows import array_of
from ocelstream.formats.tabular.arrow_values import ARROW_TYPES, CONVERSION_ERRORS, fits_arrow
from ocelstream.model.batches import Batch, for_each_link
from ocelstream.model.problems import Reporter, show
from ocelstream.model.values.times import NanoTime
from ocelstream.model.values.types import SURROGATE, as_text
from ocelstream.sql.columns import HISTORY, KIND_OF, LINKS, OWNER, ROW, Column
from ocelstream.sql.waiting import WaitingLog
from ocelstream.storage.sqlite.database import quote

_FILE_BYTES = 2**23

Cells = list[Any] | None  # None if all are blank


class Picture:
    def __init__(self, log: WaitingLog, folder: str, reporter: Reporter | None) -> None:
        """`reporter` hears of the values that SQL cannot see. With none, rows have numbers."""
        self._log, self._folder, self._reporter = log, folder, reporter
        self.tables, self._files = log.tables, 0

    def select(self, table: str, columns: list[Column]) -> str:
        """Writes those of the table's columns, and returns the SQL for them."""
        if self._reporter is None:
            columns = [*columns, *([OWNER] if table in LINKS.values() else []), ROW]
        schema = pa.schema((f"c{n}", ARROW_TYPES[column.type]) for n, column in enumerate(columns))
        paths, group, size = [], [], 0
        for cells in self._cells(table, columns):
            arrays = [self._array(table, column, cells[0], c) for column, c in zip(columns, cells)]
            group.append(pa.RecordBatch.from_arrays(arrays, schema=schema))
            if (size := size + group[-1].get_total_buffer_size()) >= _FILE_BYTES:
                paths.append(self._write(group, schema))
                group, size = [], 0
        paths += [self._write(group, schema)] if group or not paths else []
        names = ", ".join(f"c{n} AS {quote(column.name)}" for n, column in enumerate(columns))
        return f"SELECT {names} FROM {read_parquet(paths)}"

    def _cells(self, table: str, columns: list[Column]) -> Iterator[list[Any]]:
        """For each batch, by column. Ours come first, and the numbers last."""
        records = rows = 0
        attributes = [column.attribute for column in columns if column.attribute is not None]
        for batch in self._log.batches(KIND_OF.get(table, "object")):
            cells: list[Any]
            if table == HISTORY:
                cells = _of_history(batch)
            elif table in LINKS.values():
                sizes, owners = batch.link_counts(), range(records, records + len(batch))
                cells = [[*for_each_link(sizes, batch.ids())], batch.targets(), batch.qualifiers()]
                cells += [[*for_each_link(sizes, owners)]] if OWNER in columns else []
            else:
                times = [batch.times()] if table == "events" else []
                cells = [batch.ids(), batch.types(), *times, *_values(batch, attributes)]
            if ROW in columns:
                cells.append([*range(rows, rows + len(cells[0]))])
            records, rows = records + len(batch), rows + len(cells[0])
            yield cells

    def _array(self, table: str, column: Column, ids: list[str], cells: Cells) -> pa.Array:
        if cells is None:
            return pa.nulls(len(ids), ARROW_TYPES[column.type])
        if column.type == "time" and NanoTime in map(type, cells):
            cells = [_in_microseconds(cell) for cell in cells]
        if column.type == "string" and not {*map(type, cells)} <= {str, type(None)}:
            cells = [None if cell is None else as_text(cell) for cell in cells]
        try:
            return array_of(cells, column.type)
        except CONVERSION_ERRORS:
            kept = [self._as_far_as_it_fits(table, column, *pair) for pair in zip(ids, cells)]
            return array_of(kept, column.type)

    def _as_far_as_it_fits(self, table: str, column: Column, id: str, cell: object) -> object:
        if column.type == "float" and type(cell) is int and cell.bit_length() < 1000:
            return float(cell)
        if cell is None or (type(cell) is not str and fits_arrow(cell, column.type)):
            return cell
        kept, fate = None, "NULL"
        if isinstance(cell, str) and column.type == "string":
            if not SURROGATE.search(cell):
                return cell
            kept, fate = SURROGATE.sub("\ufffd", cell), "U+FFFD for its lone surrogate"
        if self._reporter is not None:
            message = f"{KIND_OF.get(table, 'object')} {show(id)}: the column {show(column.name)} "
            message += f"cannot hold {show(cell)}, so SQL sees {fate}"
            self._reporter.warn("lost-value", message, id, subject=column.name)
        return kept

    def _write(self, batches: list[pa.RecordBatch], schema: pa.Schema) -> str:
        self._files += 1
        path = os.path.join(self._folder, f"{self._files}.parquet")
        rows = pa.Table.from_batches(batches, schema)
        with open(path, "wb") as file:
            pq.write_table(
                rows, file, compression="none", use_dictionary=False, write_statistics=False
            )
        return path


def read_parquet(paths: Iterable[str], options: str = "") -> str:
    files = ", ".join(literal(glob.escape(path)) for path in paths)
    return f"read_parquet([{files}], hive_partitioning = false{options})"


def _values(batch: Batch, attributes: list[str]) -> list[Cells]:
    """An object has its last value."""
    found: dict[str, Cells] = dict.fromkeys(attributes)
    entries: Iterable[tuple[str, Iterable[tuple[int, object]]]] = []
    if attributes and batch.kind == "event":
        entries = ((name, zip(*column)) for name, column in batch.columns().items())
    elif attributes:
        entries = ((name, [(at, value)]) for at, name, _, value in batch.history())
    for name, values in entries:
        if name in found:
            cells = found[name] = found[name] or [None] * len(batch)
            for at, value in values:
                cells[at] = value
    return [*found.values()]


def _of_history(batch: Batch) -> list[list[Any]]:
    ids, history = batch.ids(), batch.history()
    return [[ids[entry[0]] for entry in history], *([e[n] for e in history] for n in (1, 2, 3))]


def _in_microseconds(cell: object) -> object:
    return datetime.combine(cell, cell.timetz()) if isinstance(cell, NanoTime) else cell
