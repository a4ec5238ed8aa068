"""Makes one event of the rows that have its id, and puts the events in time order."""

from collections.abc import Iterator
from itertools import chain

from ocelstream.building.gathering import RANK_SIZE, Gathering, Row, parse_time, unpack_row
from ocelstream.building.value_types import Converters
from ocelstream.model.conflicts import Conflicts
from ocelstream.model.progress import counted
from ocelstream.model.records import BYTES_PER_PART, Event, make_event, make_relationship
from ocelstream.model.sizes import size_of
from ocelstream.model.uniting import comparable, event_clash, type_conflict
from ocelstream.model.values import bare_value
from ocelstream.spill.joins import groups
from ocelstream.spill.keys import TIME_SIZE, text_of, time_key
from ocelstream.spill.packing import pack, unpack
from ocelstream.spill.sorter import Sorter
from ocelstream.storage.cursor import record_too_large

_ROWS_PER_SIZE_CHECK = 1024


class Events:
    def __init__(
        self, gathering: Gathering, converters: Converters, conflicts: Conflicts, largest: int
    ) -> None:
        self._gathering = gathering
        self._converters = converters
        self._conflicts = conflicts
        self._largest = largest

    def in_time_order(self, by_time: Sorter) -> Iterator[Event]:
        """The uniting is done by the time that this returns. Equal times keep the rows' order."""
        blocks, counts, total = self._gathering.blocks, self._gathering.counts, 0
        for key, items in groups(counted("processing", self._gathering.events)):
            for number, item in enumerate(items, 1):
                row, id = unpack_row(item[RANK_SIZE:]), text_of(key)
                if blocks[row.block].id is None:  # identical rows stay separate events
                    event = self._event(id if number == 1 else f"{id}-{number}", row)
                elif (second := next(items, None)) is None:
                    event = self._event(id, row)
                else:
                    event = self._united(id, row, chain([second], items))
                by_time.add(time_key(event.time) + item[:RANK_SIZE] + pack(event))
                counts[row.block].made += 1
                total += 1
        self._gathering.events.close()
        start = TIME_SIZE + RANK_SIZE
        return (unpack(item[start:]) for item in counted("processing", by_time, total))

    def _event(self, id: str, row: Row) -> Event:
        type_name, time, values, links = row[:4]
        convert = self._converters[type_name]
        values = {name: convert[name](raw) for name, raw in values.items()}
        related = [*map(make_relationship, dict.fromkeys(links))]
        return make_event(id, type_name, parse_time(time), values, related)

    def _united(self, id: str, first: Row, others: Iterator[bytes]) -> Event:
        event, origin = self._event(id, first), self._gathering.origin
        links = dict.fromkeys(event.relationships)
        for number, item in enumerate(others, 1):
            later = self._event(id, row := unpack_row(item[RANK_SIZE:]))
            if later.type != event.type:
                raise type_conflict(event, later.type, (origin(first), origin(row)))
            if not (shared := _disagreement(event, later)):
                event.attributes = later.attributes | event.attributes
                links.update(dict.fromkeys(later.relationships))
            elif self._conflicts.later_wins(
                event_clash(*shared, (origin(first), origin(row))), later
            ):
                event, first, links = later, row, dict.fromkeys(later.relationships)
            if not number % _ROWS_PER_SIZE_CHECK and (
                size_of(event) + BYTES_PER_PART * len(links) > self._largest
            ):
                raise record_too_large(self._largest, origin(row))
        event.relationships = [*links]
        return event


def _disagreement(first: Event, second: Event) -> tuple[Event, Event] | None:
    """Both, cut down to what they disagree on. A blank contradicts nothing."""
    values = [{n: bare_value(v) for n, v in event.attributes.items()} for event in (first, second)]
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
