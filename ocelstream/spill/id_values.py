"""The part of an `IdTable` that is in memory. Its twin needs a fifth of the room or so."""

from collections.abc import Iterator, Sequence

MISSING, ONCE, REPEATED = 0, 1, 2

_ENTRY_OVERHEAD = 110


class IdValues:
    """A value from 1 to 255 for each id."""

    def __init__(self) -> None:
        self.size = 0  # in bytes
        self._known: dict[str, int] = {}

    def get(self, ids: Sequence[str]) -> bytes:
        known = self._known
        return bytes([known.get(id, MISSING) for id in ids])

    def raise_to(self, ids: Sequence[str], value: int) -> None:
        known = self._known
        for id in ids:
            if (before := known.get(id, MISSING)) < value:
                known[id] = value
                self.size += 0 if before else len(id) + _ENTRY_OVERHEAD

    def count(self, ids: Sequence[str]) -> None:
        known = self._known
        for id in ids:
            if id in known:
                known[id] = REPEATED
            else:
                known[id] = ONCE
                self.size += len(id) + _ENTRY_OVERHEAD

    def values(self) -> set[int]:
        return set(self._known.values())

    def having(self, value: int) -> Iterator[str]:
        return (id for id, own in self._known.items() if own == value)
