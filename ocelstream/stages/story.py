"""Gathers all that a log says about a few ids. The events of one object may be most of the log."""

from collections.abc import Iterable, Iterator
from itertools import count
from typing import Literal, NamedTuple, get_args

from ocelstream.model.declarations import Declarations
from ocelstream.model.packing import pack, unpack
from ocelstream.model.records import Event, Object, Record, make_object
from ocelstream.model.values.times import TIME_SIZE, time_key
from ocelstream.spill.keys import NUMBER_SIZE, number_at, number_key
from ocelstream.spill.scratch import Scratch
from ocelstream.stages.common.name_check import NameCheck
from ocelstream.stages.common.order import gather_types

Role = Literal["event", "object", "related", "happened"]

_ROLES: tuple[Role, ...] = get_args(Role)
_NO_TIME = bytes(TIME_SIZE)
_KEY_SIZE = NUMBER_SIZE + 1 + TIME_SIZE + NUMBER_SIZE


class StoryEntry(NamedTuple):
    """The record with the id, an object that is `related` to it, or an event that `happened`."""

    id: str
    role: Role
    record: Object | Event


def mentions(
    records: Iterable[Record], check: NameCheck, ids: list[str], scratch: Scratch
) -> Iterator[StoryEntry]:
    """By id and by role, and events in time order. `check` learns which ids the log has."""
    numbers, found, serial = {id: n for n, id in enumerate(ids)}, scratch.sorter(), count()

    def add(id: str, role: Role, record: Object | Event) -> None:
        time = time_key(record.time) if isinstance(record, Event) else _NO_TIME
        group = number_key(numbers[id]) + bytes([_ROLES.index(role)])
        found.add(group + time + number_key(next(serial)) + pack(record))

    for record in gather_types(records, Declarations()):
        if check.missing:
            check.see([record.id])
        if record.id in numbers:
            add(record.id, "event" if isinstance(record, Event) else "object", record)
        for id in numbers.keys() & dict(record.relationships):
            if isinstance(record, Event):
                add(id, "happened", record)
            else:
                links = [link for link in record.relationships if link[0] == id]
                add(id, "related", make_object(record.id, record.type, [], links))
    for item in found:
        yield StoryEntry(ids[number_at(item)], _ROLES[item[NUMBER_SIZE]], unpack(item[_KEY_SIZE:]))
