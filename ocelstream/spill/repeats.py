"""Finds the ids that come more than once.

`Mentions` tells which mentions are repeats, for whoever reports them. `IdCounts` tells which ids
have repeats, for whoever must bring all their records together.
"""

import marshal
from collections.abc import Iterator, Sequence
from operator import itemgetter

from ocelstream.spill.id_table import IdTable
from ocelstream.spill.id_values import Keep
from ocelstream.spill.scratch import Scratch

_IDS_PER_LIST = 200

Mention = tuple[int, str]  # its number, and the id


class Mentions:
    """While the ids fit in memory, a repeat is known at once. Later ones are known at the end."""

    def __init__(self, scratch: Scratch) -> None:
        self.first = scratch.table(Keep.FIRST)  # the number of each id's first mention
        self._count = 0
        self._late = scratch.spool()
        self._ids: list[str] = []
        self._numbers: list[int] = []

    def add(self, ids: Sequence[str], numbers: Sequence[int] | None = None) -> list[Mention]:
        """Returns the repeats that are known at once. Numbers must rise; by default from 1."""
        numbers = numbers or range(self._count + 1, self._count + 1 + len(ids))
        self._count += len(ids)
        self.first.put(ids, numbers)
        if (first := self.first.get(ids)) is not None:
            return _repeats(ids, numbers, first)
        self._ids += ids
        self._numbers += numbers
        if len(self._ids) >= _IDS_PER_LIST:
            self._put_aside()
        return []

    def late_repeats(self) -> Iterator[Mention]:
        """Those that `add` could not tell, in their order."""
        self._put_aside()
        waiting = map(marshal.loads, self._late)
        for (ids, numbers), first in self.first.look_up(waiting, itemgetter(0)):
            yield from _repeats(ids, numbers, first)

    def close(self) -> None:
        self.first.close()
        self._late.close()

    def _put_aside(self) -> None:
        if self._ids:
            self._late.add(marshal.dumps((self._ids, self._numbers), 2))
            self._ids, self._numbers = [], []


class IdCounts:
    def __init__(self, scratch: Scratch, *, is_asked: bool = False) -> None:
        self.table = scratch.table(Keep.SUM, is_asked=is_asked)
        self._scratch = scratch

    def add(self, ids: Sequence[str]) -> None:
        self.table.put(ids)

    def repeated(self) -> Iterator[list[str]]:
        """Some at a time, and in no order."""
        return (ids for ids, _ in self.table.items(least=2))

    def least_repeated(self) -> str | None:
        """It is the same one in every run."""
        return min(map(min, self.repeated()), default=None)

    def table_of_repeated(self) -> IdTable | None:
        """None if there are none."""
        table = None
        for ids in self.repeated():
            table = table or self._scratch.table()
            table.put(ids)
        return table


def _repeats(ids: Sequence[str], numbers: Sequence[int], first: list[int]) -> list[Mention]:
    if first == [*numbers]:
        return []
    return [
        (number, id)
        for id, number, first_number in zip(ids, numbers, first)
        if first_number != number
    ]
