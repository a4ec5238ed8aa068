"""When two records are the same, and how two mentions of one become one.

`merge`, `repair`, `diff` and appending all go by these rules.
"""

import marshal
import numbers
from collections.abc import Iterator
from datetime import datetime
from hashlib import blake2b
from itertools import chain
from typing import Any

from ocelstream.model.problems import OcelError, error, show
from ocelstream.model.records import (
    AttributeValue,
    Event,
    Object,
    Relationship,
    label,
    make_object,
)
from ocelstream.model.times import EPOCH, format_time, instant
from ocelstream.model.values import Value, as_text


def comparable(value: object) -> Any:
    """Equal for equal values: times by their instant, 7 and 7.0 alike, true unlike 1."""
    if type(value) is str or type(value) is int:
        return value
    if isinstance(value, datetime) and value.tzinfo is not None:
        return (instant(value),)
    if isinstance(value, bool):
        return ("boolean", value)
    if isinstance(value, float):
        return int(value) if value.is_integer() else float(value)
    return int(value) if isinstance(value, numbers.Integral) else str(value)


def fingerprint(record: Object | Event) -> bytes:
    """Equal for records that are the same, whatever the order inside them."""
    values: list[object]
    if isinstance(record, Event):
        values = [(name, comparable(value)) for name, value in sorted(record.attributes.items())]
        values.append(instant(record.time))
    else:
        entries = {
            marshal.dumps((name, 0 if time is EPOCH else instant(time), comparable(value)), 2)
            for name, time, value in record.attributes
        }
        values = [*sorted(entries)]
    links = [*chain.from_iterable(sorted(set(record.relationships)))]
    # Version 2 gives equal bytes for equal values; later ones refer back to repeated objects.
    canonical = marshal.dumps((record.id, record.type, values, links), 2)
    return blake2b(canonical, digest_size=16).digest()


def differences(first: Object | Event, second: Object | Event) -> Iterator[tuple[str, str, str]]:
    """What differs between two records of one id: the thing, and its state in each."""
    if first.type != second.type:
        yield "the type", show(first.type), show(second.type)
    if isinstance(first, Event) and isinstance(second, Event) and first.time != second.time:
        yield "the time", format_time(first.time), format_time(second.time)
    ours, theirs = _values(first), _values(second)
    for key in {**ours, **theirs}:
        left, right = ours.get(key, {}), theirs.get(key, {})
        if left.keys() != right.keys():
            name, time = key
            what = show(name) + ("" if time is None else f" at {format_time(time)}")
            yield what, _listed(left), _listed(right)
    links, other_links = set(first.relationships), set(second.relationships)
    for link in sorted(links ^ other_links):
        states = ("present", "absent") if link in links else ("absent", "present")
        yield f"the relation to {show(link[0])} as {show(link[1])}", *states


def event_conflict(first: Event, second: Event, origins: tuple[str, str]) -> OcelError:
    what, one, other = next(differences(first, second))
    message = f"two different events have the id {show(first.id)}: {what} is {one} in {origins[0]} "
    message += f"and {other} in {origins[1]}; give one of them another id"
    return error("conflict", message, first.id)


def rounding_conflict(owner: str, name: str) -> OcelError:
    message = f"{owner}: {show(name)} is declared both integer and float, and has a value that a "
    return error(
        "conflict", message + "float would round; make it a string with `project --set-type`"
    )


class ObjectUnion:
    """Gathers the histories and relations of an object that recurs.

    An `origin` names the log that a mention comes from, in case of a conflict.
    """

    def __init__(self, first: Object, origin: str = "") -> None:
        self._first, self._first_origin = first, origin
        self._history = list(first.attributes)
        self._values = {key: set(values) for key, values in _values(first).items()}
        self._origins = dict.fromkeys(self._values, origin)
        self._links = dict.fromkeys(first.relationships)

    def add(self, other: Object, origin: str = "", *, allow_conflicts: bool = False) -> Object:
        """Returns what `other` adds."""
        if other.type != self._first.type:
            message = f"is both a {show(self._first.type)}, in {self._first_origin}, "
            raise self._conflict(f"{message}and a {show(other.type)}, in {origin}")
        history: list[AttributeValue] = []
        for (name, time), values in _values(other).items():
            assert time is not None
            known = self._values.setdefault((name, time), set())
            earlier_origin = self._origins.setdefault((name, time), origin)
            new = [value for key, value in values.items() if key not in known]
            if new and known and not allow_conflicts:
                earlier = next(v for n, t, v in self._history if (n, t) == (name, time))
                both = f"both {show(as_text(earlier))}, in {earlier_origin}, "
                both += f"and {show(as_text(new[0]))}, in {origin},"
                raise self._conflict(f"has {both} for {show(name)} at {format_time(time)}")
            known.update(values)
            history += [AttributeValue(name, time, value) for value in new]
        links: list[Relationship] = [
            link for link in other.relationships if link not in self._links
        ]
        self._history += history
        self._links.update(dict.fromkeys(links))
        return make_object(other.id, other.type, history, links)

    def result(self) -> Object:
        return make_object(self._first.id, self._first.type, self._history, list(self._links))

    def _conflict(self, message: str) -> OcelError:
        return error(
            "conflict", f"{label(self._first)} {message}; correct one of them", self._first.id
        )


def _values(record: Object | Event) -> dict[tuple[str, datetime | None], dict[object, Value]]:
    if isinstance(record, Event):
        return {(name, None): {comparable(v): v} for name, v in record.attributes.items()}
    found: dict[tuple[str, datetime | None], dict[object, Value]] = {}
    for name, time, value in record.attributes:
        found.setdefault((name, time), {})[comparable(value)] = value
    return found


def _listed(values: dict[object, Value]) -> str:
    shown = [show(v) if isinstance(v, str) else as_text(v)[:80] for v in list(values.values())[:3]]
    return " and ".join(shown) or "absent"
