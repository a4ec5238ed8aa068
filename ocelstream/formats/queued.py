"""A section of items that the caller's process has at hand, and that workers turn into records."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from ocelstream.formats.reading import Reading, Span, SpanEnd, SplittableSection
from ocelstream.model.batches import Records
from ocelstream.model.records import Kind

Decode = Callable[[Iterable[Any], Reading], Iterator[Records]]  # it must be picklable

_MOST_IN_A_CALL = 2**20  # in bytes; a few calls are in memory at once


class QueuedSection(SplittableSection):
    """A position is a number of items."""

    def __init__(self, kind: Kind, items: Iterable[Any], decode: Decode, reading: Reading) -> None:
        self.kind, self.ended = kind, False
        self._items, self._decode, self._reading = iter(items), decode, reading
        self._handed_out = deque[Any]()  # in spans whose results have not been taken
        self._position = 0

    def weigh(self, item: Any) -> tuple[int, int]:
        """The bytes that it stands for, and those that travel with it to a worker."""
        return len(item), len(item)

    @property
    def position(self) -> int:
        return self._position

    def batches(self, stop: int | None = None) -> Iterator[Records]:
        return self._decode(self._rest() if stop is None else self._taken(stop), self._reading)

    def spans(self, size: int) -> Iterator[Span]:
        group, room, room_in_call = [], size, _MOST_IN_A_CALL
        for item in self._items:
            stands_for, travels = self.weigh(item)
            group.append(item)
            room, room_in_call = room - stands_for, room_in_call - travels
            if room <= 0 or room_in_call <= 0:
                yield self._span_of(group)
                group, room, room_in_call = [], size, _MOST_IN_A_CALL
        if group:
            yield self._span_of(group)

    def pass_over(self, end: SpanEnd) -> None:
        deque(self._taken(end.stop), 0)

    def _span_of(self, items: list[Any]) -> "_QueuedSpan":
        self._handed_out += items
        return _QueuedSpan(self._position + len(self._handed_out), items, self._decode)

    def _taken(self, stop: int) -> Iterator[Any]:
        while self._position < stop:
            item = self._handed_out.popleft() if self._handed_out else next(self._items, None)
            if item is None:
                self.ended = True
                return
            self._position += 1
            yield item

    def _rest(self) -> Iterator[Any]:
        yield from self._taken(self._position + len(self._handed_out))
        yield from self._items
        self.ended = True


@dataclass(frozen=True)
class _QueuedSpan:
    stop: int
    items: list[Any]
    decode: Decode

    def read(self, reading: Reading) -> Generator[Records, None, SpanEnd]:
        yield from self.decode(self.items, reading)
        return SpanEnd(self.stop - len(self.items), self.stop)
