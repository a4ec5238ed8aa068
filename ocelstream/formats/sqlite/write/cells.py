"""Turns a record into the cells of its rows. Each table's rows lie in one flat list of cells."""

import re
from datetime import datetime
from typing import Protocol

from ocelstream.model.records import Event, Object, oldest_first
from ocelstream.model.values.times import EPOCH, format_time
from ocelstream.model.values.types import Value

BYTES_PER_VALUE = 48
_EPOCH_TEXT = format_time(EPOCH)
_looks_numeric = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*(\0.*)?", re.S).fullmatch


class TypeRows(Protocol):
    columns: tuple[str, ...]
    values: list[object]
    blank: list[object]
    # By attribute: its place in a row, and the Python type that can go there as it is.
    slots: dict[str, tuple[int, type | None]]


def add_record(
    table: TypeRows, record: Object | Event, main: list[object], links: list[object]
) -> int:
    """Returns about how much memory its cells take."""
    record_id = record.id
    main += (record_id, record.type)
    size = len(record_id) + 2 * BYTES_PER_VALUE
    for target, qualifier in record.relationships:
        links += (record_id, target, qualifier)
        size += len(target) + len(qualifier) + 3 * BYTES_PER_VALUE
    if isinstance(record, Event):
        return size + _add_event(table, record)
    return size + add_object(table, record)


def _add_event(buffer: TypeRows, event: Event) -> int:
    row, slots = buffer.blank.copy(), buffer.slots
    row[0], row[1] = event.id, format_time(event.time)
    size = len(row) * BYTES_PER_VALUE
    for name, value in event.attributes.items():
        index, native = slots[name]
        if type(value) is str:
            size += len(value)
        row[index] = value if type(value) is native else cell_for(value)
    buffer.values += row
    return size


def add_object(buffer: TypeRows, record: Object, *, as_changes: bool = False) -> int:
    """One row with the values at the epoch, as other tools expect, then a row per change."""
    first, slots = buffer.blank.copy(), buffer.slots
    first[0], first[1] = record.id, _EPOCH_TEXT
    changes: list[object] = []
    size = 0
    for name, time, value in oldest_first(record.attributes):
        index, native = slots[name]
        if type(value) is str:
            size += len(value)
        row = first
        if (time is not EPOCH and time != EPOCH) or first[index] is not None or as_changes:
            row = buffer.blank.copy()
            row[:3] = record.id, format_time(time), buffer.columns[index]
        row[index] = value if type(value) is native else cell_for(value)
        if row is not first:
            changes += row
    buffer.values += () if as_changes else first
    buffer.values += changes
    return size + (len(first) + len(changes)) * BYTES_PER_VALUE


def cell_for(value: Value) -> object:
    if isinstance(value, datetime):
        return format_time(value)
    # A misfit such as '7.50' in an integer column: as text, the column would make it 7.5.
    return value.encode() if isinstance(value, str) and _looks_numeric(value) else value
