"""Where a stage, a reader or a writer keeps what would grow with the log."""

from collections.abc import Iterator
from typing import Any, Self

from ocelstream.model.progress import counted
from ocelstream.model.records import Event, Object
from ocelstream.spill.budget import Budget
from ocelstream.spill.id_map import IdMap
from ocelstream.spill.id_table import IdTable
from ocelstream.spill.keys import number_key
from ocelstream.spill.packing import pack, unpack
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

    def record_sorter(self, key_size: int) -> "RecordSorter":
        return RecordSorter(self.sorter(), key_size)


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


class RecordSorter:
    """Objects or events, by a key of a fixed size, and then in the order of adding."""

    def __init__(self, sorter: Sorter, key_size: int) -> None:
        self._sorter = sorter
        self._key_size = key_size
        self._count = 0

    def add(self, key: bytes, record: Object | Event) -> None:
        self._count += 1
        self._sorter.add(key + number_key(self._count) + pack(record))

    def __iter__(self) -> Iterator[tuple[bytes, Any]]:
        size, start = self._key_size, self._key_size + len(number_key(0))
        items = counted("processing", self._sorter, self._count)
        return ((item[:size], unpack(item[start:])) for item in items)
