"""Changes every time of a record, for `project --to-timezone` and `pseudonymise --shift-days`."""

from collections.abc import Callable
from datetime import datetime
from functools import partial
from itertools import pairwise
from typing import Any

from ocelstream.model.notes import copy_of, moved_notes, notes_of, with_notes, with_values
from ocelstream.model.problems import Reporter, error, show
from ocelstream.model.records import AttributeValue, Event, Object, label, warn_of
from ocelstream.model.values.times import EPOCH, format_time

Move = Callable[[datetime], datetime]  # it may raise OverflowError


def retimed(record: Object | Event, move: Move, reporter: Reporter) -> Object | Event:
    """The epoch stays as the time of a first value, since it stands for no time."""
    moved = partial(_moved, move, record, reporter)
    if isinstance(record, Event):
        event = with_values(record, lambda name, time, value: moved(value))
        event.time = moved(record.time)
        return event
    copy = copy_of(record)
    copy.attributes = [
        AttributeValue(name, EPOCH if time == EPOCH else moved(time), moved(value))
        for name, time, value in record.attributes
    ]
    _check_order(record, copy.attributes)
    if (notes := notes_of(record)) is not None:
        times = {old.time: new.time for old, new in zip(record.attributes, copy.attributes)}
        with_notes(copy, moved_notes(notes, times, moved))
    return copy


def _moved(move: Move, record: Object | Event, reporter: Reporter, value: Any) -> Any:
    if not isinstance(value, datetime):
        return value
    try:
        return move(value)
    except OverflowError:
        message = f"the time {format_time(value)} would leave the calendar, so it stays as it is"
        warn_of(record, reporter, "unmoved-time", message)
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
