"""Where a stage, a reader or a writer keeps what would grow with the log."""

from collections.abc import Iterator
from typing import Any, Self

from ocelstream.model.packing import pack, unpack
from ocelstream.model.progress import counted
from ocelstream.model.records import Event, Object
from ocelstream.spill.budget import Budget
from ocelstream.spill.id_map import IdMap
from ocelstream.spill.id_table import IdTable
from ocelstream.spill.sorter import Sorter
from ocelstream.spill.spool import Spool


class Scratch(Budget):
    """All that it hands out shares its memory, and is released when the `with` block ends."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def spool(self) -> Spool:
        return Spool(self)

    def sorter(self) -> Sorter:
        return Sorter(self)

    def map(self) -> IdMap:
        return IdMap(self)

    def table(self, *, is_asked: bool = True) -> IdTable:
        return IdTable(self, is_asked=is_asked)

    def queue(self) -> "RecordQueue":
        return RecordQueue(self.spool())


class RecordQueue:
    """Objects or events, in the order of adding."""

    def __init__(self, spool: Spool) -> None:
        self._spool = spool

    def add(self, record: Object | Event) -> None:
        self._spool.add(pack(record))

    def __len__(self) -> int:
        return len(self._spool)

    def __iter__(self) -> Iterator[Any]:
        return iter(counted("processing", map(unpack, self._spool), len(self._spool)))
