"""Turns batches into the columns of a bundle's tables."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

from ocelstream.formats.bundle.layout import (
    BYTES_PER_CELL,
    INDEXES,
    RELATIONS,
    BundleLayout,
    BundleTable,
)
from ocelstream.formats.tabular.losses import lone_surrogate, report_lost_value
from ocelstream.model.batches import Batch, Records, as_batch, for_each_link, from_packed
from ocelstream.model.problems import OcelError, Reporter, error, show
from ocelstream.model.records import Event, Kind, Object, kind_of, label, named_values
from ocelstream.model.sizes import in_lists_of
from ocelstream.model.values.times import EPOCH
from ocelstream.model.values.types import ValueType

Columns = list[list[Any]]  # all that a table has, each with a cell for every row

_BUFFER_BYTES = 2**20


class RowBuffer:
    """One budget for all tables, so that memory does not follow the number of types."""

    def __init__(self, layout: BundleLayout) -> None:
        self._layout = layout
        self._packed = defaultdict[Kind, list[bytes]](list)
        self._size = 0

    def add(self, kind: Kind, records: Records) -> bool:
        """Returns whether it is full, and should be drained."""
        declarations = self._layout.declarations
        if not declarations.covers_all(kind, records):
            for record in records:
                if not declarations.covers(record):
                    raise _undeclared(record, declarations.of[kind].get(record.type))
        self._packed[kind] += (packed := as_batch(records).packed())
        self._size += sum(map(len, packed))
        return self._size >= _BUFFER_BYTES

    def drain(self) -> Iterator[tuple[BundleTable, Columns]]:
        waiting, self._packed, self._size = self._packed, defaultdict(list), 0
        layout = self._layout
        for kind, packed in waiting.items():
            batch = from_packed(packed)
            for type_name, alike in batch.by_type().items():
                table = layout.table(kind, type_name)
                if kind == "event":
                    yield from _of_events(table, alike)
                else:
                    yield from _of_objects(table, layout.table("object_changes", type_name), alike)
            ids = batch.ids()
            if targets := batch.targets():
                sources = [*for_each_link(batch.link_counts(), ids)]
                yield layout.table(RELATIONS[kind], None), [sources, targets, batch.qualifiers()]
            if layout.with_indexes:
                yield layout.table(INDEXES[kind], None), [ids, batch.types()]


def _of_events(table: BundleTable, events: Batch) -> Iterator[tuple[BundleTable, Columns]]:
    for batch in _narrow_enough(table, events):
        found = batch.columns()
        values = [_spread(*found.get(name, ([], [])), len(batch)) for name in table.attributes]
        yield table, [batch.ids(), batch.times(), *values]


def _of_objects(
    table: BundleTable, of_changes: BundleTable, objects: Batch
) -> Iterator[tuple[BundleTable, Columns]]:
    """An object's row has its values at the epoch. Each other value has a row of changes."""
    for batch in _narrow_enough(table, objects):
        ids, changes = batch.ids(), []
        initial: dict[str, list[Any]] = {name: [None] * len(ids) for name in table.attributes}
        for at, name, time, value in batch.history():
            if (time is EPOCH or time == EPOCH) and initial[name][at] is None:
                initial[name][at] = value
            else:
                changes.append((ids[at], name, time, value))
        for some in in_lists_of(_most_rows(table), changes):
            yield of_changes, _of_changes(table, some)
        yield table, [ids, *initial.values()]


def _of_changes(table: BundleTable, changes: list[tuple[str, str, Any, Any]]) -> Columns:
    values: dict[str, list[Any]] = {name: [None] * len(changes) for name in table.attributes}
    for row, (_, name, _, value) in enumerate(changes):
        values[name][row] = value
    ids, names, times, _ = map(list, zip(*changes))
    return [ids, times, [*map(table.column_for, names)], *values.values()]


def _narrow_enough(table: BundleTable, batch: Batch) -> Iterator[Batch]:
    """Blank cells take no room in a record, but they do in a column."""
    if len(batch) <= _most_rows(table):
        return iter([batch])
    return map(from_packed, in_lists_of(_most_rows(table), batch.packed()))


def _most_rows(table: BundleTable) -> int:
    return 2 * _BUFFER_BYTES // (BYTES_PER_CELL * len(table.attributes) + 1) + 1


def _spread(places: list[int], values: list[Any], rows: int) -> list[Any]:
    if len(values) == rows:
        return values
    cells = [None] * rows
    for at, value in zip(places, values):
        cells[at] = value
    return cells


def keep_what_fits(
    table: BundleTable,
    columns: Columns,
    fits: Callable[[Any, ValueType], bool],
    target: str,
    reporter: Reporter,
) -> Columns:
    """The slow way, for rows of which some value cannot be written."""
    kept = []
    start = len(table.fixed)
    for row in zip(*columns):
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
    return [*map(list, zip(*kept))] or [[] for _ in columns]


def _undeclared(record: Object | Event, declared: dict[str, ValueType] | None) -> OcelError:
    if declared is None:
        message = f"{label(record)}: the {kind_of(record)} type {show(record.type)} is not "
        message += "declared, so it has no table; `repair` declares it"
        return error("undeclared-type", message, record.id)
    name = next(name for name, _ in named_values(record) if name not in declared)
    message = f"{label(record)}: attribute {show(name)} is not declared, so it has no column; "
    return error("undeclared-attribute", message + "`repair` declares it", record.id)
