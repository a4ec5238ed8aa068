"""Makes one event of the rows that have its id, and puts the events in time order."""

import marshal
from collections.abc import Iterator
from itertools import chain
from typing import Any

from ocelstream.building.gathering import RANK_SIZE, Gathering, MappedRow, parse_time, unpack_row
from ocelstream.building.targets import Targets
from ocelstream.building.value_types import cell_text, waiting_value
from ocelstream.model.declarations import Declarations
from ocelstream.model.intake.plain import NOT_PLAIN, plain_decoder
from ocelstream.model.notes import note_event_spellings, notes_of, united_notes, with_notes
from ocelstream.model.packing import pack, unpack
from ocelstream.model.progress import counted
from ocelstream.model.records import BYTES_PER_PART, Event, make_event, make_relationship
from ocelstream.model.sizes import size_of
from ocelstream.model.uniting.conflicts import Conflicts
from ocelstream.model.uniting.sameness import comparable, event_clash, type_conflict
from ocelstream.model.values.time_parsing import TimeParser
from ocelstream.model.values.times import TIME_SIZE, time_key
from ocelstream.spill.joins import groups
from ocelstream.spill.sorter import Sorter
from ocelstream.storage.input.cursor import record_too_large

_ROW_START = RANK_SIZE + TIME_SIZE + RANK_SIZE
_ROWS_PER_SIZE_CHECK = 1024


class Events:
    def __init__(
        self, gathering: Gathering, types: Declarations, conflicts: Conflicts, largest: int
    ) -> None:
        self._gathering = gathering
        self._types, self._yielding = types.of["event"], types.yielding("event")
        self._plain = plain_decoder(types, TimeParser())
        self._conflicts = conflicts
        self._largest = largest

    def in_time_order(self, by_time: Sorter) -> Iterator[Event]:
        """The uniting is done by the time that this returns. Equal times keep the rows' order."""
        for _, items in groups(counted("processing", self._gathering.events)):
            first, second = next(items), next(items, None)
            if second is None:
                by_time.add(first[RANK_SIZE:])
                continue
            for rank, event in self._of_one_id(first, chain([second], items)):
                by_time.add(time_key(event.time) + rank + marshal.dumps(pack(event), 2))
        self._gathering.events.close()
        return self._unpacked(by_time)

    def _unpacked(self, by_time: Sorter) -> Iterator[Event]:
        counts = zip(self._gathering.blocks, self._gathering.counts)
        total = sum(count.made for block, count in counts if block.kind == "event")
        for item in counted("processing", by_time, total):
            content = marshal.loads(item[TIME_SIZE + RANK_SIZE :])
            yield unpack(content) if type(content) is bytes else self._event(content)

    def _of_one_id(self, first: bytes, others: Iterator[bytes]) -> Iterator[tuple[bytes, Event]]:
        """Each event, with the rank of its first row."""
        row = unpack_row(first[_ROW_START:])
        if self._gathering.blocks[row.block].id is not None:
            yield first[:RANK_SIZE], self._united(row, others)
            return
        for number, item in enumerate(chain([first], others), 1):  # identical rows stay apart
            event = self._event(unpack_row(item[_ROW_START:]))
            event.id += f"-{number}" if number > 1 else ""
            yield item[:RANK_SIZE], event

    def _event(self, row: tuple[Any, ...]) -> Event:
        id, type_name, time, cells, links = row[:5]
        try:
            event = self._plain.event(id, type_name, time, cells, links)
        except NOT_PLAIN:
            declared = self._types[type_name]
            pairs = ((name, waiting_value(name, raw, declared[name])) for name, raw in cells)
            values = {name: value for name, value in pairs if value is not None}
            related = [*map(make_relationship, dict.fromkeys(links))]
            event = make_event(id, type_name, parse_time(time), values, related)
            cells = [(name, cell_text(raw)) for name, raw in cells]
        if names := self._yielding[type_name]:
            note_event_spellings(event, [cell for cell in cells if cell[0] in names])
        return event

    def _united(self, first: MappedRow, others: Iterator[bytes]) -> Event:
        event, origin = self._event(first), self._gathering.origin
        targets = Targets(event, origin)
        targets.add(first)
        for number, item in enumerate(others, 1):
            later = self._event(row := unpack_row(item[_ROW_START:]))
            self._gathering.counts[row.block].made -= 1
            if later.type != event.type:
                raise type_conflict(event, later.type, (origin(first), origin(row)))
            shared = _disagreement(event, later)
            clash = event_clash(*shared, (origin(first), origin(row))) if shared else None
            if not (clash := clash or targets.clash(row)):
                event.attributes = later.attributes | event.attributes
                targets.add(row)
                with_notes(event, united_notes(notes_of(event), notes_of(later)))
            elif self._conflicts.later_wins(clash, later):
                event, first, targets = later, row, Targets(later, origin)
                targets.add(row)
            if not number % _ROWS_PER_SIZE_CHECK and (
                size_of(event) + BYTES_PER_PART * len(targets.links) > self._largest
            ):
                raise record_too_large(self._largest, origin(row))
        event.relationships = [*map(make_relationship, targets.links)]
        return event


def _disagreement(first: Event, second: Event) -> tuple[Event, Event] | None:
    """Both, cut down to what they disagree on. A blank contradicts nothing."""
    values = first.attributes, second.attributes
    names = [
        name
        for name, value in values[0].items()
        if name in values[1] and comparable(value) != comparable(values[1][name])
    ]
    if not names and first.time == second.time:
        return None
    one, other = (
        make_event(event.id, event.type, event.time, {name: own[name] for name in names}, [])
        for event, own in zip((first, second), values)
    )
    return one, other
