"""A temporary file of runs of byte strings, which are written and read in sequence.

The file has no name, so nothing is left behind however the process ends.
"""

import marshal
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import IO, NamedTuple

from ocelstream.model.progress import step
from ocelstream.spill.budget import ITEM_OVERHEAD

Block = list[bytes]

_HEADER_SIZE = 8


class Extent(NamedTuple):
    start: int
    stop: int
    largest_block: int  # in memory


class Tape:
    def __init__(self, block_size: int) -> None:
        self.size = 0
        self._block_size = block_size
        self._file: IO[bytes] | None = None

    def write(self, lists: Iterable[Block]) -> Extent:
        start, largest = self.size, 0
        for items in lists:
            for block, size in _in_blocks(items, self._block_size):
                data, largest = marshal.dumps(block, 2), max(largest, size)
                with self._at(self.size) as file:
                    self.size += file.write(len(data).to_bytes(_HEADER_SIZE) + data)
                    file.flush()
            step()
        return Extent(start, self.size, largest)

    def read(self, start: int, stop: int) -> Iterator[Block]:
        while start < stop:
            with self._at(start) as file:
                data = file.read(int.from_bytes(file.read(_HEADER_SIZE)))
            start += _HEADER_SIZE + len(data)
            yield marshal.loads(data)
            step()

    def close(self) -> None:
        if self._file is not None:
            with suppress(OSError):  # closing flushes, which fails again on a full disk
                self._file.close()

    @contextmanager
    def _at(self, offset: int) -> Iterator[IO[bytes]]:
        try:
            # With a larger buffer, each turn to another run would read bytes in vain.
            self._file = self._file or tempfile.TemporaryFile(buffering=_HEADER_SIZE)  # noqa: SIM115
            self._file.seek(offset)
            yield self._file
        except OSError as cause:
            raise OSError(cause.errno, cause.strerror, tempfile.gettempdir()) from None


def _in_blocks(items: Block, wanted: int) -> Iterator[tuple[Block, int]]:
    """Each with its size, which is more than twice the wanted one only for a single item."""
    start, count = 0, 16
    while block := items[start : start + count]:
        size = sum(map(len, block)) + ITEM_OVERHEAD * len(block)
        count = max(1, min(len(block) * wanted // size, 2 * count))
        if size <= 2 * wanted or len(block) == 1:
            start += len(block)
            yield block, size
