"""A queue of byte strings, for what has to wait its turn."""

from collections.abc import Iterator
from typing import Self

from ocelstream.spill.budget import ITEM_OVERHEAD, Budget, Holder
from ocelstream.spill.tape import Block, Tape

_BLOCK_SIZE = 2**16


class Spool(Holder):
    """Add everything, then iterate, as often as needed. A small spool never touches the disk."""

    eagerness = 16

    def __init__(self, budget: Budget | None = None) -> None:
        """Without a budget, it holds one block."""
        super().__init__(budget or Budget(_BLOCK_SIZE))
        self._may_grow = budget is not None
        self._block_size = min(_BLOCK_SIZE, self.budget.memory)
        self._tape = Tape(self._block_size)
        self._items: Block = []
        self._count = 0
        self.room = 0 if self._may_grow else self._block_size

    def add(self, item: bytes) -> None:
        self._items.append(item)
        self._count += 1
        self.room -= len(item) + ITEM_OVERHEAD
        if self.room < 0:
            # Freed items leave holes that a table cannot use, so a full budget is not filled twice.
            if self._may_grow and not self.budget.has_spilled:
                self.grow()
            else:
                self.spill()

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[bytes]:
        if self.budget.has_spilled and not self.readers:
            self.spill()  # whoever takes the items has more use for the memory
        self.readers += 1
        try:
            for block in self._tape.read(0, self._tape.size):
                yield from block
            yield from self._items
        finally:
            self.readers -= 1

    def spill(self) -> None:
        items, self._items = self._items, []
        self._tape.write([items])
        self.hold(0)
        self._may_grow, self.room = False, self._block_size

    def close(self) -> None:
        self._tape.close()
        self._items = []
        self.hold(0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
