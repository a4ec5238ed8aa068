"""The part of an `IdTable` that is in memory. Its twin needs a fifth of the room or so."""

import marshal
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from enum import IntEnum
from itertools import repeat
from typing import TypeVar

T = TypeVar("T")

MISSING = 0

_ENTRY_OVERHEAD = 130


class Keep(IntEnum):
    """What a table keeps of the values that are put for one id."""

    LARGEST = 0
    SUM = 1
    FIRST = 2
    LAST = 3


_UNITED: dict[Keep, Callable[[int, int], int]] = {
    Keep.LARGEST: max,
    Keep.SUM: operator.add,
    Keep.FIRST: lambda earlier, later: earlier,
    Keep.LAST: lambda earlier, later: later,
}


class IdValues:
    """A value from 1 to 2**32 - 1 for each id."""

    def __init__(self, keep: Keep) -> None:
        self.size = 0  # in bytes
        self._known: dict[str, int] = {}
        self._united = _UNITED[keep]

    def put(self, ids: Sequence[str], values: int | Sequence[int]) -> None:
        known, united = self._known, self._united
        for id, value in zip(ids, repeat(values) if isinstance(values, int) else values):
            if id in known:
                known[id] = united(known[id], value)
            else:
                known[id] = value
                self.size += len(id) + _ENTRY_OVERHEAD

    def get(self, ids: Sequence[str]) -> list[int]:
        known = self._known
        return [known.get(id, MISSING) for id in ids]

    def items(self, least: int, size: int) -> Iterator[tuple[list[str], list[int]]]:
        """The ids whose values are at least that, with those, in lists of about that many bytes."""
        ids, values, room = [], [], size
        for id, value in self._known.items():
            if value >= least:
                ids.append(id)
                values.append(value)
                room -= len(id) + _ENTRY_OVERHEAD
                if room <= 0:
                    yield ids, values
                    ids, values, room = [], [], size
        if ids:
            yield ids, values

    def buckets_of(self, ids: Iterable[str], count: int) -> bytes:
        """A number below `count` for each, which only this process knows."""
        return bytes([hash(id) % count for id in ids])

    def shares(self, count: int, size: int) -> Iterator[list[bytes]]:
        """The entries of each bucket, for `absorb`: about `size` bytes of them at a time."""
        for ids, values in self.items(1, size):
            buckets = self.buckets_of(ids, count)
            shares = zip(shared_out(ids, buckets, count), shared_out(values, buckets, count))
            yield [marshal.dumps(share, 2) if share[0] else b"" for share in shares]

    def absorb(self, share: bytes) -> None:
        self.put(*marshal.loads(share))


def shared_out(items: Iterable[T], buckets: Iterable[int], count: int) -> list[list[T]]:
    shares: list[list[T]] = [[] for _ in range(count)]
    for item, bucket in zip(items, buckets):
        shares[bucket].append(item)
    return shares
