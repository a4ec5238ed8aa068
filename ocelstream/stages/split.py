"""Shares a log out into parts, each a valid log. They are sorted on disk, and come one by one.

Each object has a set of parts, which is an integer with a bit for each. A relation between objects
is in the parts that both have. If that is none, it goes to the rest.
"""

from collections.abc import Callable, Iterable, Iterator
from datetime import date, tzinfo
from functools import lru_cache
from itertools import chain, compress, count, groupby, islice, starmap
from typing import Literal

from ocelstream.model.batches import with_links
from ocelstream.model.declarations import Declarations
from ocelstream.model.packing import pack, unpack
from ocelstream.model.problems import Reporter, error, show
from ocelstream.model.progress import busy, counted
from ocelstream.model.records import Event, Object, Record, Relationship
from ocelstream.model.sizes import in_batches
from ocelstream.spill.joins import merge_join
from ocelstream.spill.keys import NUMBER_SIZE, number_at, number_key, text_key
from ocelstream.spill.scratch import Scratch
from ocelstream.stages.common.streams import gather_types, id_and_targets

Period = Literal["year", "month", "week", "day"]
PartOf = Callable[[Event], str]

REST = "rest"

_NAMES: dict[str, Callable[[date], str]] = {
    "year": lambda day: day.isoformat()[:4],
    "month": lambda day: day.isoformat()[:7],
    "week": lambda day: "{:04}-W{:02}".format(*day.isocalendar()),
    "day": date.isoformat,
}
_OBJECT, _EVENT = b"\0", b"\1"
_KEY_SIZE = 2 * NUMBER_SIZE + 1  # of a record: its part, its kind and its number


def by_period(period: str, zone: tzinfo) -> PartOf:
    if period not in _NAMES:
        raise error("usage", f"a log is split by {', '.join(_NAMES)}, not by {show(period)}")
    name_of = lru_cache(4096)(_NAMES[period])

    def part_of(event: Event) -> str:
        try:
            return name_of(event.time.astimezone(zone).date())
        except OverflowError:  # a placeholder at either end of the calendar
            return name_of(event.time.date())

    return part_of


def by_count(events: int) -> PartOf:
    numbers = count()
    return lambda event: f"{next(numbers) // events + 1:05}"


class Splitting:
    def __init__(
        self, records: Iterable[Record], part_of: PartOf, scratch: Scratch, reporter: Reporter
    ) -> None:
        self._scratch, self._reporter = scratch, reporter
        self._types = Declarations()
        self._numbers: dict[str, int] = {}
        self._objects, self._rest = scratch.queue(), scratch.queue()
        self._placed = scratch.sorter()
        self._needed, self._has_rest = scratch.table(), False  # the objects that the rest needs
        self._count = 0
        parts_of_ids = self._read(records, part_of)
        for number, record in enumerate(self._objects):
            self._place(number, record, [*islice(parts_of_ids, 1 + len(record.relationships))])
        has_rest = self._has_rest or not self._numbers
        self.names = [*self._numbers, *[REST] * has_rest]

    def parts(self) -> Iterator[tuple[str, Iterator[Record]]]:
        """In the order of `names`. Each must be read before the next is asked for."""
        for number, items in groupby(counted("processing", self._placed, self._count), number_at):
            content = (unpack(item[_KEY_SIZE:]) for item in items)
            yield self.names[number], chain(self._types.records(), content)
        self._placed.close()
        if len(self.names) > len(self._numbers):
            found = self._needed.look_up(in_batches(self._rest), _ids_in)
            needed = chain.from_iterable(starmap(compress, found))
            yield REST, chain(self._types.records(), needed)

    def _read(self, records: Iterable[Record], part_of: PartOf) -> Iterator[int]:
        """Returns the parts of each object, each followed by those of the objects it relates to."""
        touches, questions, asked = self._scratch.sorter(), self._scratch.sorter(), count()
        for record in gather_types(records, self._types, self._reporter):
            if isinstance(record, Event):
                part = number_key(self._numbers.setdefault(part_of(record), len(self._numbers)))
                self._add(part + _EVENT + number_key(self._count), pack(record))
                touches.extend([text_key(link[0]) + part for link in record.relationships])
            else:
                self._objects.add(record)
                ids = id_and_targets(record)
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

    def _place(self, number: int, record: Object, parts: list[int]) -> None:
        own, *of_targets = parts
        links: dict[int, list[Relationship]] = {part: [] for part in _members(own)}
        unheld = []
        for link, theirs in zip(record.relationships, of_targets):
            for part in _members(own & theirs):
                links[part].append(link)
            if not own & theirs:
                unheld.append(link)
        if unheld or not own:
            self._needed.raise_to([record.id, *(link[0] for link in unheld)], True)
            self._has_rest = True
        self._rest.add(with_links(record, unheld))
        for part, held in links.items():
            self._add(
                number_key(part) + _OBJECT + number_key(number), pack(with_links(record, held))
            )

    def _add(self, key: bytes, packed: bytes) -> None:
        self._count += 1
        self._placed.add(key + packed)


def _ids_in(batch: list[Object | Event]) -> list[str]:
    return [record.id for record in batch]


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
