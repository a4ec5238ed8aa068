"""Makes events of the waiting rows, in time order. Only rows that share an id are united.

A sorter holds each event packed, after its time and its rank. So equal times keep the rows' order.
"""

import marshal
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain, compress, repeat
from typing import TYPE_CHECKING

from ocelstream.building.event_maker import EventMaker
from ocelstream.building.gathering import RANK_SIZE, Gathering, Waiting, pack_row, unpack_waiting
from ocelstream.building.mapped import MappedRow
from ocelstream.building.targets import Targets
from ocelstream.building.workers import SharedWork
from ocelstream.model.declarations import Declarations
from ocelstream.model.notes import notes_of, united_notes, with_notes
from ocelstream.model.packing import pack, unpack
from ocelstream.model.progress import counted
from ocelstream.model.records import BYTES_PER_PART, Event, make_event, make_relationship
from ocelstream.model.sizes import in_lists, size_of
from ocelstream.model.uniting.conflicts import Conflicts
from ocelstream.model.uniting.sameness import comparable, event_clash, type_conflict
from ocelstream.model.values.times import TIME_SIZE, time_key
from ocelstream.spill.joins import groups
from ocelstream.spill.keys import keyed
from ocelstream.spill.scratch import Scratch
from ocelstream.storage.input.scanner import record_too_large

if TYPE_CHECKING:
    from ocelstream.engine.loop import Runner

_EVENT_START = TIME_SIZE + RANK_SIZE
_ROWS_PER_SIZE_CHECK = 1024

_Row = tuple[bytes, Event, MappedRow]  # its rank, its event, and where that is from


class Events:
    def __init__(
        self, gathering: Gathering, conflicts: Conflicts, largest: int, scratch: Scratch
    ) -> None:
        self._gathering, self._conflicts, self._largest = gathering, conflicts, largest
        self._by_time, self._by_id = scratch.sorter(), scratch.sorter()
        self.size = 0  # of all rows, packed

    def make(self, types: Declarations, runner: "Runner | None") -> None:
        gathering = self._gathering
        repeated = gathering.event_ids.table_of_repeated()
        gathering.event_ids.table.close()
        waiting = counted("processing", gathering.events, len(gathering.events))
        chunks = zip(waiting, repeat(b"")) if repeated is None else repeated.masks(waiting, _ids_in)
        with SharedWork(EventMaker(types).items_of, runner) as work:
            for packed, repeats in chunks:
                work.put(packed, partial(self._take, packed, repeats))
        for spent in filter(None, (gathering.events, repeated)):
            spent.close()
        for _, rows in groups(counted("processing", self._by_id)):
            for rank, event in self._of_one_id(map(_unpacked, rows)):
                self._by_time.add(time_key(event.time) + rank + pack(event))
        self._by_id.close()

    def packed(self) -> Iterable[list[bytes]]:
        """A batch at a time."""
        counts = zip(self._gathering.blocks, self._gathering.counts)
        total = sum(count.made for block, count in counts if block.kind == "event")
        batches = in_lists(item[_EVENT_START:] for item in self._by_time)
        return counted("processing", batches, total, len)

    def _take(self, packed: bytes, repeats: bytes, items: list[bytes]) -> None:
        """`repeats` is the mask of the rows whose id comes more than once."""
        self.size += sum(map(len, items))
        if 1 in repeats:
            self._put_aside(unpack_waiting(packed), items, repeats)
            items = [item for item, is_repeated in zip(items, repeats) if not is_repeated]
        self._by_time.extend(items)

    def _put_aside(self, waiting: Waiting, items: list[bytes], repeats: bytes) -> None:
        mapped, block = waiting.mapped, self._gathering.blocks[waiting.block]
        rests, rows = [], zip(items, mapped.targets(block), mapped.numbers)
        for item, targets, number in compress(rows, repeats):
            rank, event = item[TIME_SIZE:_EVENT_START], item[_EVENT_START:]
            rests.append(rank + pack_row((event, targets, waiting.block, waiting.source, number)))
        self._by_id.extend(keyed([*compress(mapped.ids, repeats)], rests))

    def _of_one_id(self, rows: Iterator[_Row]) -> Iterator[tuple[bytes, Event]]:
        """Each event, with the rank of its first row."""
        first = rank, event, row = next(rows)
        if self._gathering.blocks[row.block].id is not None:
            yield rank, self._united(event, row, rows)
            return
        for number, (rank, event, _) in enumerate(chain([first], rows), 1):
            event.id += f"-{number}" if number > 1 else ""  # identical rows stay apart
            yield rank, event

    def _united(self, event: Event, first: MappedRow, others: Iterator[_Row]) -> Event:
        origin = self._gathering.origin
        targets = Targets(event, origin)
        targets.add(first)
        for number, (_, later, row) in enumerate(others, 1):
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


def _ids_in(waiting: bytes) -> list[str]:
    return unpack_waiting(waiting).mapped.ids


def _unpacked(item: bytes) -> _Row:
    packed, *place = marshal.loads(item[RANK_SIZE:])
    event = unpack(packed)
    row = MappedRow(event.type, None, (), event.relationships, None, *place)
    return item[:RANK_SIZE], event, row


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
        make_event(event.id, event.type, event.time, {name: attributes[name] for name in names}, [])
        for event, attributes in zip((first, second), values)
    )
    return one, other
