"""A number for each id: a dict while that fits in memory, and then a merge join."""

import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from operator import itemgetter
from typing import Any, TypeVar

from ocelstream.model.progress import counted
from ocelstream.spill.budget import Budget, Holder
from ocelstream.spill.joins import NOTHING, groups, merge_join
from ocelstream.spill.keys import END, NUMBER_SIZE, number_at, number_key, text_key, text_of
from ocelstream.spill.sorter import Sorter
from ocelstream.spill.spool import Spool

T = TypeVar("T")
Values = list[int | None]

_ENTRY_OVERHEAD = 130
_NO_MORE = 2**63


class IdMap(Holder):
    """Fill it with either `put` or `raise_to`. On disk an entry is: id, rank, value."""

    eagerness = 1

    def __init__(self, budget: Budget) -> None:
        super().__init__(budget)
        self.known: dict[str, int] | None = {}  # None once it is on disk
        self._entries = Sorter(budget)
        self._puts = 0

    def put(self, id: str, value: int) -> bool:
        """The last value counts. True if the id is known to repeat; `repeats` has the others."""
        self._puts += 1
        if self.known is None:
            self._entries.add(text_key(id) + number_key(self._puts) + number_key(value))
            return False
        is_repeat = id in self.known
        self.known[id] = value
        if not is_repeat:
            self._count(id)
        return is_repeat

    def raise_to(self, id: str, value: int) -> None:
        """The largest value counts."""
        if self.known is None:
            self._entries.add(text_key(id) + number_key(value) * 2)
        elif (earlier := self.known.get(id, -1)) < value:
            self.known[id] = value
            if earlier < 0:
                self._count(id)

    def repeats(self) -> Iterator[tuple[int, str]]:
        """Once for each id that `put` could not tell to repeat: when it first did, and the id."""
        for id, entries in groups(self._entries):
            next(entries)
            if second := next(entries, None):
                yield number_at(second), text_of(id)

    def first_repeat(self) -> str | None:
        return min(self.repeats(), default=(0, None))[1]

    def join(self, questions: Iterable[bytes]) -> Iterator[tuple[str, int | None, Iterator[bytes]]]:
        """For sorted items that start with an id: the id, its value, and the rest of its items."""
        self.readers += 1
        try:
            if self.known is not None:
                for key, asking in groups(questions):
                    yield (id := text_of(key)), self.known.get(id), asking
                return
            for key, entries, asking in merge_join(self._entries, questions):
                if asking is not NOTHING:
                    last = max(entries, default=None)
                    yield (
                        text_of(key),
                        None if last is None else number_at(last, NUMBER_SIZE),
                        asking,
                    )
        finally:
            self.readers -= 1

    def look_up(
        self, items: Iterable[T], ids_of: Callable[[T], Sequence[str]]
    ) -> Iterator[tuple[T, Values]]:
        """Each item, which should be a batch, with the values of its ids, in order.

        Once the map is on disk, the items wait until the last has come.
        """
        stream = iter(items)
        for item in stream:
            if self.known is None:
                yield from self._look_up_on_disk(chain([item], stream), ids_of)
            else:
                yield item, [*map(self.known.get, ids_of(item))]

    def drain(self, questions: Iterable[bytes]) -> Iterator[tuple[int, Iterator[bytes]]]:
        """Like `join`, but also for the ids that nothing asks for. It uses the map up."""
        self.readers += 1
        try:
            if self.known is None:
                for _, entries, asking in merge_join(self._entries, questions):
                    if entries is not NOTHING:
                        yield number_at(max(entries), NUMBER_SIZE), asking
                return
            for key, asking in groups(questions):
                if (value := self.known.pop(text_of(key), None)) is not None:
                    yield value, asking
            yield from ((value, NOTHING) for value in self.known.values())
        finally:
            self.readers -= 1

    def spill(self) -> None:
        known, self.known = self.known or {}, None
        self.hold(0)
        while known:
            id, value = known.popitem()
            rank = 0 if self._puts else value
            self._entries.add(text_key(id) + number_key(rank) + number_key(value))

    def close(self) -> None:
        self._entries.close()
        self.known = {}
        self.hold(0)

    def _count(self, id: str) -> None:
        self.room -= len(id) + _ENTRY_OVERHEAD
        if self.room < 0:
            self.grow()

    def _look_up_on_disk(
        self, items: Iterable[Any], ids_of: Callable[[Any], Sequence[str]]
    ) -> Iterator[tuple[Any, Values]]:
        waiting, questions, asked = Spool(self.budget), Sorter(self.budget), 0
        for item in items:
            ids = ids_of(item)
            waiting.add(pickle.dumps((item, len(ids)), pickle.HIGHEST_PROTOCOL))
            questions.extend(
                [
                    id.encode("utf-8", "surrogatepass") + END + number.to_bytes(NUMBER_SIZE)
                    for number, id in enumerate(ids, asked)
                ]
            )
            asked += len(ids)
        answers = Sorter(self.budget)
        for _, value, numbers in self.join(questions):
            if value is not None:
                answer = number_key(value)
                for number in numbers:
                    answers.add(number + answer)
        questions.close()
        stream = chain(map(_answer, answers), [(_NO_MORE, 0)])
        sized_items = counted("processing", map(pickle.loads, waiting), asked, itemgetter(1))
        (place, value), asked = next(stream), 0
        for item, size in sized_items:
            values: Values = [None] * size
            while place < asked + size:
                values[place - asked] = value
                place, value = next(stream)
            asked += size
            yield item, values
        waiting.close()
        answers.close()


def _answer(item: bytes) -> tuple[int, int]:
    return int.from_bytes(item[:NUMBER_SIZE]), int.from_bytes(item[NUMBER_SIZE:])
