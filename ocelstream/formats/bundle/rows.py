"""Turns records into the rows of a bundle's tables."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

from ocelstream.formats.bundle.layout import BYTES_PER_CELL, INDEXES, RELATIONS, Layout, Role, Table
from ocelstream.formats.tabular.losses import lone_surrogate, report_lost_value
from ocelstream.model import twins
from ocelstream.model.batches import Records
from ocelstream.model.problems import OcelError, Reporter, error, show
from ocelstream.model.records import Event, Kind, Object, kind_of, label, named_values, oldest_first
from ocelstream.model.sizes import size_of
from ocelstream.model.values.times import EPOCH
from ocelstream.model.values.types import ValueType

if twins.compiled:
    from ocelstream.formats.bundle import _rows

BundleRow = tuple[Any, ...]
TableRows = defaultdict[tuple[Role, str | None], list[BundleRow]]

_BUFFER_BYTES = 2**21


class RowBuffer:
    """One budget for all tables, so that memory does not follow the number of types."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._rows: TableRows = defaultdict(list)
        self._size = 0

    def add(self, kind: Kind, batch: Records) -> Iterator[None]:
        """Yields whenever it is full, and should be drained."""
        declarations, add = (
            self._layout.declarations,
            _rows.add_rows if twins.compiled else add_rows,
        )
        are_declared = declarations.covers_all(kind, batch)
        for record in batch:
            if not are_declared and not declarations.covers(record):
                raise _undeclared(record, declarations.of[kind].get(record.type))
            self._size += add(self._rows, self._layout, record)
            if self._size >= _BUFFER_BYTES:
                yield

    def drain(self) -> Iterator[tuple[Table, list[BundleRow]]]:
        rows, self._rows, self._size = self._rows, defaultdict(list), 0
        for key, found in rows.items():
            yield self._layout.table(*key), found


def add_rows(rows: TableRows, layout: Layout, record: Object | Event) -> int:
    """Returns about how much memory they take."""
    id, kind = record.id, kind_of(record)
    declared, count = layout.declarations.of[kind][record.type], 1
    if isinstance(record, Event):
        rows["event", record.type].append((id, record.time, *map(record.attributes.get, declared)))
    else:
        initial: dict[str, object] = {}
        for name, time, value in oldest_first(record.attributes):
            if (time is EPOCH or time == EPOCH) and name not in initial:
                initial[name] = value
                continue
            column = layout.table("object", record.type).column_for(name)
            cells = [value if other == name else None for other in declared]
            rows["object_changes", record.type].append((id, time, column, *cells))
            count += 1
        rows["object", record.type].append((id, *map(initial.get, declared)))
    if record.relationships:
        rows[RELATIONS[kind], None] += [(id, *link) for link in record.relationships]
    if layout.with_indexes:
        rows[INDEXES[kind], None].append((id, record.type))
    return size_of(record) + BYTES_PER_CELL * len(declared) * count


def columns_of(rows: list[BundleRow], width: int) -> list[Any]:
    return _rows.columns_of(rows, width) if twins.compiled else [*zip(*rows)] or [()] * width


def keep_what_fits(
    table: Table,
    rows: list[BundleRow],
    fits: Callable[[Any, ValueType], bool],
    target: str,
    reporter: Reporter,
) -> list[BundleRow]:
    """The slow way, for rows of which some value cannot be written."""
    kept = []
    start = len(table.fixed)
    for row in rows:
        try:
            "".join(cell for cell in row if isinstance(cell, str)).encode()
        except UnicodeEncodeError:
            raise lone_surrogate(f"{table.kind} {show(row[0])}", target, row[0]) from None
        values = list(row[start:])
        for index, (name, value_type) in enumerate(table.attributes.items()):
            if values[index] is not None and not fits(values[index], value_type):
                report_lost_value(table.kind, row[0], name, values[index], target, reporter)
                values[index] = None
        if table.role != "object_changes" or values.count(None) < len(values):
            kept.append((*row[:start], *values))
    return kept


def _undeclared(record: Object | Event, declared: dict[str, ValueType] | None) -> OcelError:
    if declared is None:
        message = f"{label(record)}: the {kind_of(record)} type {show(record.type)} is not "
        message += "declared, so it has no table; `repair` declares it"
        return error("undeclared-type", message, record.id)
    name = next(name for name, _ in named_values(record) if name not in declared)
    message = f"{label(record)}: attribute {show(name)} is not declared, so it has no column; "
    return error("undeclared-attribute", message + "`repair` declares it", record.id)
