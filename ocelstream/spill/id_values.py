"""The part of an `IdTable` that is in memory. Its twin needs a fifth of the room or so."""

from collections.abc import Iterator, Sequence
from itertools import compress, repeat

MISSING, ONCE, REPEATED = 0, 1, 2

_ENTRY_OVERHEAD = 110


class IdValues:
    """A value from 1 to 255 for each id."""

    def __init__(self) -> None:
        self.size = 0  # in bytes
        self._known: dict[str, int] = {}

    def get(self, ids: Sequence[str]) -> bytes:
        return bytes(map(self._known.get, ids, repeat(MISSING)))

    def raise_to(self, ids: Sequence[str], value: int) -> None:
        self._update([*compress(ids, map(value.__gt__, self.get(ids)))], value)

    def count(self, ids: Sequence[str]) -> None:
        if self._known.keys().isdisjoint(ids) and len(set(ids)) == len(ids):
            self._update(ids, ONCE)
            return
        for id in ids:
            self._update([id], REPEATED if id in self._known else ONCE)

    def values(self) -> set[int]:
        return set(self._known.values())

    def having(self, value: int) -> Iterator[str]:
        return compress(self._known, map(value.__eq__, self._known.values()))

    def _update(self, ids: Sequence[str], value: int) -> None:
        before = len(self._known)
        self._known.update(zip(ids, repeat(value)))
        if added := len(self._known) - before:
            self.size += added * (sum(map(len, ids)) // len(ids) + _ENTRY_OVERHEAD)
