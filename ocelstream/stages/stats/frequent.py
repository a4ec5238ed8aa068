"""Counts the values of each attribute, in bounded memory.

Of too many distinct values, the first ones in the log are counted to its end, and so is empty text.
That gives the same result wherever the batches happen to be cut.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable
from datetime import datetime
from hashlib import blake2b
from itertools import islice

from ocelstream.model.records import Kind
from ocelstream.model.values.types import Value, as_text
from ocelstream.spill.keys import text_bytes
from ocelstream.stages.stats.value_ranges import LONGEST_TEXT

MOST_DISTINCT = 1000  # of one attribute
MOST_IN_ALL = 100_000  # beyond which that limit is halved
MOST_LISTED = 20

Keys = list[Hashable]  # each is a value, or a tuple that starts with what is shown of it
Columns = dict[tuple[str, str], Keys]  # by type and attribute


def keys_of(values: list[Value]) -> Keys:
    """A dict would take `true` for 1, and would hold long texts whole."""
    classes = {*map(type, values)}
    if classes <= {int, float, datetime}:
        return [*values]
    if classes == {str} and max(map(len, values)) <= LONGEST_TEXT:  # type: ignore[arg-type]
        return [*values]
    return [*map(_key_of, values)]


def _key_of(given: object) -> Hashable:
    value = given if isinstance(given, Value) else as_text(given)  # a program may give anything
    if isinstance(value, str) and len(value) > LONGEST_TEXT:
        return value[:LONGEST_TEXT], blake2b(text_bytes(value), digest_size=16).digest()
    return (value,) if isinstance(value, bool) else value


class _Counted:
    def __init__(self) -> None:
        self.counts = Counter[Hashable]()  # in the order of their first use
        self.total = 0

    def add(self, keys: Keys, limit: int) -> None:
        counts = self.counts
        self.total += len(keys)
        if len(counts) < limit:
            counts.update(keys)
            self.keep_first(limit)
            return
        if "" in keys:
            counts.setdefault("", 0)
        counts.update(filter(counts.__contains__, keys))

    def keep_first(self, limit: int) -> None:
        if len(self.counts) > limit:
            for key in {*islice(self.counts, limit, None)} - {""}:
                del self.counts[key]


class Frequencies:
    """It must be given the batches in the order of the log."""

    def __init__(self) -> None:
        self._attributes = defaultdict[tuple[Kind, str, str], _Counted](_Counted)
        self._limit, self._kept = MOST_DISTINCT, 0

    def add(self, kind: Kind, columns: Columns) -> None:
        for (type_name, name), keys in columns.items():
            attribute = self._attributes[kind, type_name, name]
            self._kept -= len(attribute.counts)
            attribute.add(keys, self._limit)
            self._kept += len(attribute.counts)
        while self._kept > MOST_IN_ALL and self._limit > 1:
            self._limit //= 2
            for attribute in self._attributes.values():
                attribute.keep_first(self._limit)
            self._kept = sum(len(attribute.counts) for attribute in self._attributes.values())

    def of(self, kind: Kind, type_name: str, name: str) -> dict[str, object]:
        attribute = self._attributes.get((kind, type_name, name), _Counted())
        most = attribute.counts.most_common(MOST_LISTED)
        return {
            "values": attribute.total,
            "distinct": len(attribute.counts),
            "frequent": [[key[0] if isinstance(key, tuple) else key, n] for key, n in most],
            "exact": attribute.counts.total() == attribute.total,
        }
