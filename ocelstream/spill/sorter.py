"""The external sorter: byte strings in any order go in, and come out in the order of their bytes.

Whenever memory is full, its content is sorted and written as a run. Reading merges the runs. A
caller puts its key at the start of each item, with the functions of `keys.py`.
"""

from bisect import bisect_right
from collections.abc import Iterator
from heapq import heappop, heapreplace
from itertools import chain

from ocelstream.model import twins
from ocelstream.model.progress import busy
from ocelstream.spill.budget import ITEM_OVERHEAD, Budget, Holder
from ocelstream.spill.tape import Block, Extent, Tape

if twins.compiled:
    from ocelstream.spill import _sorter

_BLOCKS_IN_MEMORY = 2048
_SMALLEST_BLOCK = 2**11
_MERGE_SHARE = 4  # a merge takes at most a quarter of the memory
_MOST_RUNS = 1024


class Sorter(Holder):
    """It can be read several times, and added to between readings."""

    eagerness = 4

    def __init__(self, budget: Budget) -> None:
        super().__init__(budget)
        smallest = min(_SMALLEST_BLOCK, budget.memory // 8)
        self._tape = Tape(max(budget.memory // _BLOCKS_IN_MEMORY, smallest))
        self._items: Block = []
        self._runs: list[Extent] = []

    def add(self, item: bytes) -> None:
        self._items.append(item)
        self.room -= len(item) + ITEM_OVERHEAD
        if self.room < 0:
            self.grow()

    def extend(self, items: Block) -> None:
        self._items += items
        self.room -= sum(map(len, items)) + ITEM_OVERHEAD * len(items)
        if self.room < 0:
            self.grow()

    def __bool__(self) -> bool:
        return bool(self._items or self._runs)

    def __iter__(self) -> Iterator[bytes]:
        return chain.from_iterable(self._sorted_blocks())

    def spill(self) -> None:
        items, self._items = self._items, []
        if items:
            sort(items)
            self._runs.append(self._tape.write([items]))
            items.clear()
        self.hold(0)
        if len(self._runs) > _MOST_RUNS:
            self._merge_shortest(self._fan_in())

    def close(self) -> None:
        self._tape.close()
        self._items, self._runs = [], []
        self.hold(0)

    def _sorted_blocks(self) -> Iterator[Block]:
        with busy("sorting"):
            if self.budget.has_spilled and not self.readers:
                self.spill()  # whoever takes the items has more use for the memory
            while (surplus := len(self._runs) - self._fan_in()) > 0:
                self._merge_shortest(min(self._fan_in(), surplus + 1))
            sort(self._items)
        buffers = 2 * sum(run.largest_block for run in self._runs)
        self.readers += 1
        self.hold(self.held + buffers)
        try:
            yield from self._merged(self._runs) if self._runs else [self._items]
        finally:
            self.readers -= 1
            self.hold(max(self.held - buffers, 0))

    def _fan_in(self) -> int:
        largest = max((run.largest_block for run in self._runs), default=1)
        return max(2, self.budget.memory // (_MERGE_SHARE * largest))

    def _merge_shortest(self, count: int) -> None:
        self._runs.sort(key=lambda run: run.stop - run.start)
        self._runs[:count] = [self._tape.write(self._merged(self._runs[:count]))]

    def _merged(self, runs: list[Extent]) -> Iterator[Block]:
        """Sorting blocks that are each in order is many times as fast as a heap of items."""
        readers = [self._tape.read(run.start, run.stop) for run in runs]
        reached = [(b"", number) for number in range(len(runs))]  # a heap: each run's last item
        pending: Block = []
        while reached:
            for _ in range(len(reached)):
                number = reached[0][1]
                if block := next(readers[number], None):
                    pending += block
                    heapreplace(reached, (block[-1], number))
                else:
                    heappop(reached)
            sort(pending)
            certain = bisect_right(pending, reached[0][0]) if reached else len(pending)
            yield pending[:certain]
            del pending[:certain]


def sort(items: Block) -> None:
    if twins.compiled:
        _sorter.sort(items)
    else:
        items.sort()
