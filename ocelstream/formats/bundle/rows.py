"""Turns records into the rows of a bundle's tables."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

from ocelstream.formats.bundle.layout import INDEXES, RELATIONS, Layout, Role, Table
from ocelstream.formats.reading import size_of
from ocelstream.formats.tabular.losses import lone_surrogate, report_lost_value
from ocelstream.model.problems import OcelError, Reporter, error, show
from ocelstream.model.records import Event, Kind, Object, label, named_values, oldest_first
from ocelstream.model.times import EPOCH
from ocelstream.model.values import ValueType

Row = tuple[Any, ...]

_BUFFER_BYTES = 2**21
_BYTES_PER_CELL = 8


class RowBuffer:
    """One budget for all tables, so that memory does not follow the number of types."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._rows: dict[tuple[Role, str | None], list[Row]] = defaultdict(list)
        self._size = 0

    @property
    def is_full(self) -> bool:
        return self._size >= _BUFFER_BYTES

    def add(self, kind: Kind, record: Any) -> None:
        id, rows = record.id, self._rows
        declared = self._layout.declarations.of[kind].get(record.type)
        if declared is None:
            message = f"{label(record)}: the {kind} type {show(record.type)} is not declared, so "
            raise error("undeclared-type", message + "it has no table; `repair` declares it", id)
        if kind == "event":
            if not record.attributes.keys() <= declared.keys():
                raise _undeclared_attribute(record, declared)
            values = map(record.attributes.get, declared)
            rows["event", record.type].append((id, record.time, *values))
        else:
            self._add_object(record, declared)
        if record.relationships:
            rows[RELATIONS[kind], None] += [(id, *link) for link in record.relationships]
        if self._layout.with_indexes:
            rows[INDEXES[kind], None].append((id, record.type))
        self._size += size_of(record) + _BYTES_PER_CELL * len(declared)

    def drain(self) -> Iterator[tuple[Table, list[Row]]]:
        rows, self._rows, self._size = self._rows, defaultdict(list), 0
        for key, found in rows.items():
            yield self._layout.table(*key), found

    def _add_object(self, record: Object, declared: dict[str, ValueType]) -> None:
        initial: dict[str, object] = {}
        for name, time, value in oldest_first(record.attributes):
            if name not in declared:
                raise _undeclared_attribute(record, declared)
            if (time is EPOCH or time == EPOCH) and name not in initial:
                initial[name] = value
                continue
            column = self._layout.table("object", record.type).column_for(name)
            cells = [value if other == name else None for other in declared]
            self._rows["object_changes", record.type].append((record.id, time, column, *cells))
            self._size += _BYTES_PER_CELL * len(declared)
        self._rows["object", record.type].append((record.id, *map(initial.get, declared)))


def keep_what_fits(
    table: Table,
    rows: list[Row],
    fits: Callable[[Any, ValueType], bool],
    target: str,
    reporter: Reporter,
) -> list[Row]:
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


def _undeclared_attribute(record: Object | Event, declared: dict[str, ValueType]) -> OcelError:
    name = next(name for name, _ in named_values(record) if name not in declared)
    message = f"{label(record)}: attribute {show(name)} is not declared, so it has no column; "
    return error("undeclared-attribute", message + "`repair` declares it", record.id)
