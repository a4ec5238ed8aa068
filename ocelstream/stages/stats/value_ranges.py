"""What `stats` keeps of an attribute's values, and of a type's qualifiers. Neither grows."""

from collections import Counter
from collections.abc import Iterable
from datetime import datetime
from functools import reduce
from itertools import filterfalse
from typing import Any

from ocelstream.model.values.types import (
    TYPE_OF_CLASS,
    Value,
    ValueType,
    as_text,
    means_no_value,
    widen,
)

LONGEST_TEXT = 200
MOST_QUALIFIERS = 50

_RANGED: dict[ValueType, tuple[ValueType, ...]] = {
    "integer": ("integer",),
    "float": ("integer", "float"),
    "time": ("time",),
}


class ValueRange:
    """The first value of each type, and for numbers and times the least and the greatest."""

    def __init__(self) -> None:
        self._seen: dict[ValueType, list[Any]] = {}

    def add(self, values: list[Any]) -> None:
        classes = dict.fromkeys(map(type, values))
        if len(classes) == 1:
            self._add_alike(_type_of(*classes), values)
            return
        by_type: dict[ValueType, list[Any]] = {}
        for value in values:
            by_type.setdefault(_type_of(type(value)), []).append(value)
        for value_type, alike in by_type.items():
            self._add_alike(value_type, alike)

    def absorb(self, later: "ValueRange") -> None:
        for value_type, values in later._seen.items():
            self._add_alike(value_type, values)

    def result(self, declared: ValueType | None) -> dict[str, Value]:
        """Values that do not fit the declared type are outside the range."""
        seen: list[ValueType] = [*self._seen] or ["string"]
        inferred = reduce(widen, seen)
        value_type = declared or inferred
        found: dict[str, Value] = {"type": str(value_type)}
        if self._seen:
            found["example"] = self._seen.get(value_type, next(iter(self._seen.values())))[0]
        if ends := [v for t in _RANGED.get(value_type, ()) for v in self._seen.get(t, ())]:
            found |= {"min": min(ends), "max": max(ends)}
        return found

    def _add_alike(self, value_type: ValueType, values: list[Any]) -> None:
        if value_type in _RANGED:
            values = [*self._seen.get(value_type, ()), *values]
            self._seen[value_type] = [values[0], min(values), max(values)]
        elif value_type == "boolean":
            self._seen.setdefault(value_type, values[:1])
        elif means_no_value(known := self._seen.get(value_type, [None])[0]):
            # "null" and the like make poor examples.
            telling = next(filterfalse(means_no_value, map(_text, values)), known)
            self._seen[value_type] = [_text(values[0]) if telling is None else telling]


class Qualifiers:
    """Of too many, it keeps the shortest, whose counts are exact in whatever order they came."""

    def __init__(self) -> None:
        self._counts = Counter[str]()

    def add(self, qualifiers: Iterable[str] | Counter[str]) -> None:
        counts = self._counts
        counts.update(qualifiers)
        if len(counts) > MOST_QUALIFIERS or max(map(len, counts), default=0) > LONGEST_TEXT:
            shortest = sorted(counts, key=lambda name: (len(name), name))[:MOST_QUALIFIERS]
            self._counts = Counter({n: counts[n] for n in shortest if len(n) <= LONGEST_TEXT})

    def absorb(self, later: "Qualifiers") -> None:
        self.add(later._counts)

    def result(self) -> dict[str, int]:
        return dict(sorted(self._counts.items(), key=lambda item: (-item[1], item[0])))


def _type_of(value_class: type) -> ValueType:
    return "time" if issubclass(value_class, datetime) else TYPE_OF_CLASS.get(value_class, "string")


def _text(value: object) -> str:
    return as_text(value)[:LONGEST_TEXT]
