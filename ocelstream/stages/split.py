"""Shares a log out into parts, each a valid log. They are sorted on disk, and come one by one.

Each object has a set of parts, which is an integer with a bit for each. A relation between objects
is in the parts that both have. If that is none, it goes to the rest.
"""

from collections.abc import Callable, Iterable, Iterator
from datetime import date, datetime, tzinfo
from functools import lru_cache
from itertools import compress, count, groupby, islice, repeat
from operator import attrgetter, itemgetter
from typing import Literal

from ocelstream.model.batches import Batch, Piece, batches_from, for_each_link, from_packed
from ocelstream.model.declarations import Declarations
from ocelstream.model.problems import error, show
from ocelstream.model.progress import busy, counted
from ocelstream.model.sizes import BATCH_BYTES
from ocelstream.spill.joins import merge_join
from ocelstream.spill.keys import NUMBER_SIZE, number_at, number_key, text_key
from ocelstream.spill.scratch import Scratch
from ocelstream.stages.common.marked import MarkedBatch, MarkedQueue
from ocelstream.stages.common.streams import gather_types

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
# A placed record is its part, its kind, its number, and itself.
_PART, _KIND = itemgetter(slice(NUMBER_SIZE)), itemgetter(NUMBER_SIZE)
_PACKED = itemgetter(slice(2 * NUMBER_SIZE + 1, None))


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


class Splitting:
    def __init__(self, pieces: Iterable[Piece], parts_of: PartsOf, scratch: Scratch) -> None:
        self._scratch = scratch
        self._types = Declarations()
        self._numbers: dict[str, bytes] = {}  # of the parts, as keys
        self._objects, self._rest = MarkedQueue(scratch), MarkedQueue(scratch)
        self._placed = scratch.sorter()
        self._needed, self._has_rest = scratch.table(), False  # the objects that the rest needs
        self._count = 0
        parts_of_ids = self._read(pieces, parts_of)
        for marked in self._objects:
            own = [*islice(parts_of_ids, len(marked.ids))]
            self._place(marked, own, [*islice(parts_of_ids, len(marked.targets))])
        has_rest = self._has_rest or not self._numbers
        self.names = [*self._numbers, *[REST] * has_rest]

    def parts(self) -> Iterator[tuple[str, Iterator[Piece]]]:
        """In the order of `names`. Each must be read before the next is asked for."""
        for part, items in groupby(counted("processing", self._placed, self._count), _PART):
            yield self.names[number_at(part)], self._part_of(items)
        self._placed.close()
        if len(self.names) > len(self._numbers):
            yield REST, self._what_is_left()

    def _part_of(self, items: Iterator[bytes]) -> Iterator[Piece]:
        yield from self._types.records()
        for _, of_kind in groupby(items, _KIND):
            yield from batches_from(map(_PACKED, of_kind))

    def _what_is_left(self) -> Iterator[Piece]:
        yield from self._types.records()
        for marked, needed in self._needed.masks(self._rest, attrgetter("ids")):
            if any(needed):
                yield marked.records(marked.stays).with_links(marked.marks).only(needed)

    def _read(self, pieces: Iterable[Piece], parts_of: PartsOf) -> Iterator[int]:
        """Returns, for each batch of objects, the parts of its ids and then of its targets."""
        touches, questions, asked = self._scratch.sorter(), self._scratch.sorter(), count()
        for batch in gather_types(pieces, self._types):
            if batch.kind == "event":
                parts = self._keys_of(parts_of(batch))
                self._add(parts, _EVENT, batch)
                pairs = {*zip(batch.targets(), for_each_link(batch.link_counts(), parts))}
                touches.extend([text_key(target) + part for target, part in pairs])
            else:
                self._objects.add(marked := MarkedBatch.of("object", batch))
                ids = marked.ids + marked.targets
                questions.extend([text_key(id) + number_key(n) for id, n in zip(ids, asked)])
        answers = self._scratch.sorter()
        with busy("sorting"):
            for _, asking, touching in merge_join(questions, touches):
                answer = _encoded([int.from_bytes(part) for part, _ in groupby(touching)])
                for number in asking:
                    answers.add(number + answer)
        touches.close()
        questions.close()
        return (_decoded(answer[NUMBER_SIZE:]) for answer in answers)

    def _keys_of(self, names: list[str]) -> list[bytes]:
        for name in dict.fromkeys(names):
            self._numbers.setdefault(name, number_key(len(self._numbers)))
        return [self._numbers[name] for name in names]

    def _place(self, marked: MarkedBatch, of_ids: list[int], of_targets: list[int]) -> None:
        """An object is copied for each of its parts, with the relations that are in that."""
        copies: list[bytes] = []
        parts, links, size = [], bytearray(), 0
        for packed, own, theirs in zip(marked.packed(), of_ids, marked.by_record(of_targets)):
            for part in _members(own):
                copies.append(packed)
                parts.append(number_key(part))
                links.extend([other >> part & 1 for other in theirs])
                if (size := size + len(packed)) >= BATCH_BYTES:
                    self._add(parts, _OBJECT, from_packed(copies).with_links(bytes(links)))
                    copies, parts, links, size = [], [], bytearray(), 0
        if copies:
            self._add(parts, _OBJECT, from_packed(copies).with_links(bytes(links)))
        self._keep_for_the_rest(marked, of_ids, of_targets)

    def _keep_for_the_rest(
        self, marked: MarkedBatch, of_ids: list[int], of_targets: list[int]
    ) -> None:
        """The marks become the mask of the relations that no part holds."""
        ends = zip(for_each_link(marked.sizes, of_ids), of_targets)
        marked.marks = unheld = bytes([not own & theirs for own, theirs in ends])
        for id, own, has_unheld in zip(marked.ids, of_ids, marked.having_any(unheld)):
            if has_unheld or not own:
                self._needed.put([id])
                self._has_rest = True
        self._needed.put(compress(marked.targets, unheld))
        self._rest.add(marked)

    def _add(self, parts: list[bytes], kind: bytes, batch: Batch) -> None:
        numbers = map(number_key, count(self._count))
        self._placed.extend([*map(b"".join, zip(parts, repeat(kind), numbers, batch.packed()))])
        self._count += len(batch)


def _encoded(parts: list[int]) -> bytes:
    """The lowest, and then the bits from there on, which are few for a short-lived object."""
    if not parts:
        return b""
    bits = bytearray((parts[-1] - parts[0]) // 8 + 1)
    for part in parts:
        bits[(part - parts[0]) // 8] |= 1 << (part - parts[0]) % 8
    return number_key(parts[0]) + bits


def _decoded(data: bytes) -> int:
    return int.from_bytes(data[NUMBER_SIZE:], "little") << number_at(data)


def _members(parts: int) -> Iterator[int]:
    while parts:
        yield (highest := parts.bit_length() - 1)
        parts ^= 1 << highest
