"""Puts events in time order, on disk."""

from collections.abc import Iterable, Iterator
from datetime import tzinfo

from ocelstream.model.declarations import Declarations
from ocelstream.model.problems import OnProblem, Reporter
from ocelstream.model.records import Event, Record
from ocelstream.model.settings import checked_settings
from ocelstream.spill.keys import TIME_SIZE, time_key
from ocelstream.spill.scratch import Scratch
from ocelstream.stages.common.origins import derived
from ocelstream.stages.common.streams import gather_types, in_shape


def sort(
    records: Iterable[Record],
    *,
    timezone: str | tzinfo | None = None,
    memory: int | None = None,
    on_problem: OnProblem | None = None,
) -> Iterator[Record]:
    """Yield types, objects, then events by instant. Events at one instant keep their order.

    The input may have any order, so this also prepares a program's records for other stages.

    >>> import ocelstream as ocel
    >>> records = ocel.sort(ocel.read("fixtures/bikes.json"))
    >>> [record.id for record in records if isinstance(record, ocel.Event)]
    ['e1', 'e2', 'e3', 'e4', 'e6', 'e5']
    """
    settings = checked_settings(timezone=timezone, memory=memory)
    shaped = in_shape(records, Reporter(on_problem), settings)
    return derived(_sort(shaped, Scratch(settings.memory)), records)


def _sort(records: Iterable[Record], scratch: Scratch) -> Iterator[Record]:
    types = Declarations()
    with scratch:
        objects, events = scratch.queue(), scratch.record_sorter(TIME_SIZE)
        for record in gather_types(records, types):
            if isinstance(record, Event):
                events.add(time_key(record.time), record)
            else:
                objects.add(record)
        yield from types.records()
        yield from objects
        yield from (event for _, event in events)
