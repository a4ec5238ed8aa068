"""Gives the values of waiting rows their types, and packs each row as an event, on any worker."""

from collections.abc import Sequence

from ocelstream.building.gathering import parse_time, unpack_waiting
from ocelstream.building.mapped import Link, Mapped, Values, values_by_row
from ocelstream.building.tables.chunks import Cell
from ocelstream.building.value_types import cell_text, reading_of, waiting_value
from ocelstream.model.batches import Batch
from ocelstream.model.declarations import Declarations
from ocelstream.model.intake.making import batch_maker
from ocelstream.model.intake.plain import plain_decoder
from ocelstream.model.notes import note_event_spellings
from ocelstream.model.records import Event, make_event, make_relationship
from ocelstream.model.values.time_parsing import TimeParser


class EventMaker:
    def __init__(self, types: Declarations) -> None:
        self._declarations = types
        self._types, self._yielding = types.of["event"], types.yielding("event")
        self._maker = batch_maker(plain_decoder(types, TimeParser()), "event", self._yielding)

    def __reduce__(self) -> tuple[object, ...]:
        return EventMaker, (self._declarations,)

    def items_of(self, packed: bytes) -> list[bytes]:
        """For each row of a chunk that has waited: its time, its rank and its event."""
        waiting = unpack_waiting(packed)
        batches = self._batches(waiting.mapped)
        times = [key for batch in batches for key in batch.time_keys()]
        events = [event for batch in batches for event in batch.packed()]
        return [time + rank + event for time, rank, event in zip(times, waiting.ranks(), events)]

    def _batches(self, mapped: Mapped) -> list[Batch]:
        maker, batches = self._maker, list[Batch]()
        needs_reading = any(_needs_reading(cells) for _, cells in mapped.values)
        rows = zip(
            mapped.ids, mapped.types, mapped.times, values_by_row(mapped.values), mapped.links()
        )
        for id, type_name, time, cells, links in rows:
            values = written = cells
            if needs_reading:
                declared = self._types[type_name]
                values = [(name, reading_of(raw, declared[name])) for name, raw in cells]
                written = [(name, raw[0] if type(raw) is list else raw) for name, raw in cells]
            if not maker.add(id, type_name, time, values, links, written):
                batches += maker.take(), Batch([self._event(id, type_name, time, cells, links)])
        return [*batches, maker.take()]

    def _event(
        self, id: str, type_name: str, time: str, cells: Values, links: Sequence[Link]
    ) -> Event:
        """The general way."""
        declared = self._types[type_name]
        pairs = ((name, waiting_value(name, raw, declared[name])) for name, raw in cells)
        values = {name: value for name, value in pairs if value is not None}
        related = [*map(make_relationship, dict.fromkeys(links))]
        event = make_event(id, type_name, parse_time(time), values, related)
        if names := self._yielding[type_name]:
            note_event_spellings(event, [(n, cell_text(raw)) for n, raw in cells if n in names])
        return event


def _needs_reading(cells: Sequence[Cell]) -> bool:
    """Whether `reading_of` may change any of them."""
    classes = {*map(type, cells)}
    if list in classes or str not in classes:
        return list in classes
    return "," in "".join(cells if classes == {str} else [c for c in cells if type(c) is str])
