"""Changes every time of a record, for `project --to-timezone` and `pseudonymise --shift-days`."""

from collections.abc import Callable
from datetime import datetime
from functools import partial
from itertools import pairwise
from typing import Any

from ocelstream.model.notes import moved_notes, notes_of, with_notes
from ocelstream.model.problems import Reporter, error, show
from ocelstream.model.records import (
    AttributeValue,
    Event,
    Object,
    label,
    make_event,
    make_object,
)
from ocelstream.model.values.times import EPOCH, format_time

Move = Callable[[datetime], datetime]  # it may raise OverflowError


def retimed(record: Object | Event, move: Move, reporter: Reporter) -> Object | Event:
    """The epoch stays as the time of a first value, since it stands for no time."""
    moved = partial(_moved, move, record, reporter)
    if isinstance(record, Event):
        values = {name: moved(value) for name, value in record.attributes.items()}
        event = make_event(record.id, record.type, moved(record.time), values, record.relationships)
        return with_notes(event, notes_of(record))
    history = [
        AttributeValue(name, EPOCH if time == EPOCH else moved(time), moved(value))
        for name, time, value in record.attributes
    ]
    _check_order(record, history)
    notes = notes_of(record)
    if notes is not None:
        times = {old[1]: new[1] for old, new in zip(record.attributes, history)}
        notes = moved_notes(notes, times, moved)
    return with_notes(make_object(record.id, record.type, history, record.relationships), notes)


def _moved(move: Move, record: Object | Event, reporter: Reporter, value: Any) -> Any:
    if not isinstance(value, datetime):
        return value
    try:
        return move(value)
    except OverflowError:
        message = f"{label(record)}: the time {format_time(value)} would leave the calendar, "
        reporter.warn("unmoved-time", message + "so it stays as it is", record.id)
        return value


def _check_order(record: Object, history: list[AttributeValue]) -> None:
    """A time that moves could pass one that stays."""
    entries = sorted((old[0], old[1], new[1]) for old, new in zip(record.attributes, history))
    for (name, old, new), (other, later_old, later_new) in pairwise(entries):
        if name == other and old < later_old and new >= later_new:
            message = f"{label(record)}: the values of {show(name)} at {format_time(old)} and "
            message += f"{format_time(later_old)} would change their order, since one of these "
            message += "times cannot move; shift in the other direction, or by fewer days"
            raise error("conflict", message, record.id)
