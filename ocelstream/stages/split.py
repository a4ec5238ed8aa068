"""Shares a log out into parts, each a valid log. They are sorted on disk, and come one by one.

Each object has a set of parts, which is an integer with a bit for each. A relation between objects
is in the parts that both have. If that is none, it goes to the rest.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date, datetime, tzinfo
from functools import lru_cache
from itertools import chain, compress, count, groupby, islice, repeat
from marshal import dumps, loads
from operator import attrgetter, itemgetter
from typing import Literal

from ocelstream.model.batches import Batch, Piece, for_each_link, from_packed
from ocelstream.model.declarations import Declarations
from ocelstream.model.problems import error, show
from ocelstream.model.progress import busy, counted
from ocelstream.model.sizes import BATCH_BYTES, in_lists
from ocelstream.spill.joins import merge_join
from ocelstream.spill.keys import NUMBER_SIZE, keyed, number_at, number_key
from ocelstream.spill.scratch import Scratch
from ocelstream.stages.common.order import gather_types
from ocelstream.stages.common.outlined import OutlinedBatch, OutlinedQueue

Period = Literal["year", "month", "week", "day"]
PartsOf = Callable[[Batch], list[str]]  # a name for each event

REST = "rest"

_NAMES: dict[str, Callable[[date], str]] = {
    "year": lambda day: day.isoformat()[:4],
    "month": lambda day: day.isoformat()[:7],
    "week": lambda day: "{:04}-W{:02}".format(*day.isocalendar()),
    "day": date.isoformat,
}
_OBJECT, _EVENT = b"\0", b"\1"
# A placed run of records is its part, its kind, its number, and the packed records.
_PART, _KIND = itemgetter(slice(NUMBER_SIZE)), itemgetter(NUMBER_SIZE)
_RECORDS = slice(2 * NUMBER_SIZE + 1, None)
_MOST_CACHED = 64  # sets of parts, of which most objects have one of a few
_COPIES_AT_ONCE = 4 * BATCH_BYTES


def by_period(period: str, zone: tzinfo) -> PartsOf:
    if period not in _NAMES:
        raise error("usage", f"a log is split by {', '.join(_NAMES)}, not by {show(period)}")
    name_of = lru_cache(4096)(_NAMES[period])

    def part_at(time: datetime) -> str:
        try:
            return name_of(time.astimezone(zone).date())
        except OverflowError:  # a placeholder at either end of the calendar
            return name_of(time.date())

    return lambda batch: [*map(part_at, batch.times())]


def by_count(events: int) -> PartsOf:
    numbers = count()
    return lambda batch: [f"{n // events + 1:05}" for n in islice(numbers, len(batch))]


@dataclass
class _Copies:
    """Of objects, for one part."""

    packed: list[bytes] = field(default_factory=list)
    links: bytearray = field(default_factory=bytearray)  # the mask of the relations in the part


class Splitting:
    def __init__(self, pieces: Iterable[Piece], parts_of: PartsOf, scratch: Scratch) -> None:
        self._scratch = scratch
        self._types = Declarations()
        self._numbers: dict[str, int] = {}  # of the parts
        self._objects, self._rest = OutlinedQueue(scratch), OutlinedQueue(scratch)
        self._placed = scratch.sorter()
        self._needed, self._has_rest = scratch.table(), False  # the objects that the rest needs
        self._runs = 0
        parts_of_ids = self._read(pieces, parts_of)
        for outlined in self._objects:
            of_ids = [*islice(parts_of_ids, len(outlined.ids))]
            self._place(outlined, of_ids, [*islice(parts_of_ids, len(outlined.targets))])
        has_rest = self._has_rest or not self._numbers
        self.names = [*self._numbers, *[REST] * has_rest]

    def parts(self) -> Iterator[tuple[str, Iterator[Piece]]]:
        """In the order of `names`. Each must be read before the next is asked for."""
        for part, runs in groupby(counted("processing", self._placed, self._runs), _PART):
            yield self.names[number_at(part)], self._part_of(runs)
        self._placed.close()
        if len(self.names) > len(self._numbers):
            yield REST, self._what_is_left()

    def _part_of(self, runs: Iterator[bytes]) -> Iterator[Piece]:
        yield from self._types.records()
        for _, of_kind in groupby(runs, _KIND):
            for some in in_lists(of_kind):
                yield from_packed([*chain.from_iterable(loads(run[_RECORDS]) for run in some)])

    def _what_is_left(self) -> Iterator[Piece]:
        yield from self._types.records()
        for outlined, needed in self._needed.masks(self._rest, attrgetter("ids")):
            if any(needed):
                yield outlined.records(outlined.stays).with_links(outlined.findings).only(needed)

    def _read(self, pieces: Iterable[Piece], parts_of: PartsOf) -> Iterator[int]:
        """Returns, for each batch of objects, the parts of its ids and then of its targets."""
        touches, questions, asked = self._scratch.sorter(), self._scratch.sorter(), count()
        for batch in gather_types(pieces, self._types):
            if batch.kind == "event":
                for part, events in self._by_part(batch, parts_of(batch)):
                    self._add(part, _EVENT, events)
                    touches.extend(keyed([*set(events.targets())], repeat(number_key(part))))
            else:
                self._objects.add(outlined := OutlinedBatch.of("object", batch))
                ids = outlined.ids + outlined.targets
                questions.extend(keyed(ids, map(number_key, asked)))
        answers = self._scratch.sorter()
        with busy("sorting"):
            for _, asking, touching in merge_join(questions, touches):
                answer = _encoded(frozenset(touching))
                for number in asking:
                    answers.add(number + answer)
        touches.close()
        questions.close()
        return (_decoded(answer[NUMBER_SIZE:]) for answer in answers)

    def _by_part(self, batch: Batch, names: list[str]) -> Iterator[tuple[int, Batch]]:
        by_name = defaultdict[str, list[bytes]](list)
        for name, packed in zip(names, batch.packed()):
            by_name[name].append(packed)
        for name, events in by_name.items():
            yield self._numbers.setdefault(name, len(self._numbers)), from_packed(events)

    def _place(self, outlined: OutlinedBatch, of_ids: list[int], of_targets: list[int]) -> None:
        """An object is copied for each of its parts, with the relations that are in that."""
        copies, size = defaultdict[int, _Copies](_Copies), 0
        for packed, parts, theirs in zip(outlined.packed(), of_ids, outlined.by_record(of_targets)):
            for part in _members(parts):
                for_part = copies[part]
                for_part.packed.append(packed)
                for other in theirs:
                    for_part.links.append(other >> part & 1)
                if (size := size + len(packed)) > _COPIES_AT_ONCE:
                    self._move(copies)
                    size = 0
        self._move(copies)
        self._keep_for_the_rest(outlined, of_ids, of_targets)

    def _keep_for_the_rest(
        self, outlined: OutlinedBatch, of_ids: list[int], of_targets: list[int]
    ) -> None:
        """The findings become the mask of the relations that no part holds."""
        ends = zip(for_each_link(outlined.sizes, of_ids), of_targets)
        outlined.findings = unheld = bytes([not ours & theirs for ours, theirs in ends])
        for id, ours, has_unheld in zip(outlined.ids, of_ids, outlined.having_any(unheld)):
            if has_unheld or not ours:
                self._needed.put([id])
                self._has_rest = True
        self._needed.put(compress(outlined.targets, unheld))
        self._rest.add(outlined)

    def _move(self, copies: dict[int, _Copies]) -> None:
        for part, records in copies.items():
            self._add(part, _OBJECT, from_packed(records.packed).with_links(bytes(records.links)))
        copies.clear()

    def _add(self, part: int, kind: bytes, batch: Batch) -> None:
        key = number_key(part) + kind + number_key(self._runs)
        self._placed.add(key + dumps(batch.packed(), 2))
        self._runs += 1


@lru_cache(_MOST_CACHED)
def _encoded(keys: frozenset[bytes]) -> bytes:
    """The lowest part, and then the bits from there on, which are few for a short-lived object."""
    if not keys:
        return b""
    first, bits = int.from_bytes(lowest := min(keys)), 0
    for key in keys:
        bits |= 1 << int.from_bytes(key) - first
    return lowest + bits.to_bytes(bits.bit_length() // 8 + 1)


@lru_cache(_MOST_CACHED)
def _decoded(data: bytes) -> int:
    return int.from_bytes(data[NUMBER_SIZE:]) << int.from_bytes(data[:NUMBER_SIZE])


def _members(parts: int) -> Iterator[int]:
    while parts:
        yield (highest := parts.bit_length() - 1)
        parts ^= 1 << highest
