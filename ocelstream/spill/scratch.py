"""Where a stage, a reader or a writer keeps what would grow with the log."""

from typing import Self

from ocelstream.spill.budget import Budget
from ocelstream.spill.id_table import IdTable
from ocelstream.spill.id_values import Keep
from ocelstream.spill.sorter import Sorter
from ocelstream.spill.spool import Spool


class Scratch(Budget):
    """All that it hands out shares its memory, and is released when the `with` block ends."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def spool(self, *, on_disk: bool = False) -> Spool:
        """`on_disk` keeps just one block in memory. Large items would leave holes in it."""
        spool = Spool(self)
        if on_disk:
            spool.spill()
        return spool

    def sorter(self) -> Sorter:
        return Sorter(self)

    def table(self, keep: Keep = Keep.LARGEST, *, is_asked: bool = True) -> IdTable:
        return IdTable(self, keep, is_asked=is_asked)
