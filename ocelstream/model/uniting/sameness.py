"""When two records are the same, and how two mentions of one become one.

`merge`, `repair`, `diff` and appending all go by these rules.
"""

import marshal
import numbers
from collections.abc import Container, Iterator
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
from ocelstream.model.uniting.conflicts import Conflicts
from ocelstream.model.values.times import EPOCH, format_time, instant
from ocelstream.model.values.types import Value, as_text

# By attribute and time, and then by what makes them `comparable`.
_Values = dict[tuple[str, datetime | None], dict[object, Value]]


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


def event_clash(first: Event, second: Event, origins: tuple[str, str]) -> str:
    what, one, other = next(differences(first, second))
    message = f"two different events have the id {show(first.id)}: {what} is {one} in {origins[0]} "
    return f"{message}and {other} in {origins[1]}"


def value_clash(
    record: Object, earlier: AttributeValue, later: Value, origins: tuple[str, str]
) -> str:
    both = f"both {show(as_text(earlier.value))}, in {origins[0]}, "
    both += f"and {show(as_text(later))}, in {origins[1]},"
    return f"{label(record)} has {both} for {show(earlier.name)} at {format_time(earlier.time)}"


def type_conflict(first: Object | Event, other_type: str, origins: tuple[str, str]) -> OcelError:
    """No policy settles this, since the relations to one object would lead to another."""
    message = f"{label(first)} is both a {show(first.type)}, in {origins[0]}, "
    message += f"and a {show(other_type)}, in {origins[1]}; give one of them another id"
    return error("conflict", message, first.id)


def without_repeats(
    history: list[AttributeValue],
    names: Container[str],
    spared: Container[tuple[str, datetime]] = (),
) -> list[AttributeValue]:
    """In time order, without the values of these attributes that equal the one before."""
    kept, current = [], dict[str, object]()
    for entry in sorted(history, key=lambda entry: entry.time):
        value = comparable(entry.value)
        if entry.name not in names or current.get(entry.name) != value or entry[:2] in spared:
            kept.append(entry)
        current[entry.name] = value
    return kept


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

    def add(self, other: Object, origin: str = "", conflicts: Conflicts | None = None) -> Object:
        """Returns what `other` adds. Without `conflicts`, values that disagree are all kept."""
        if other.type != self._first.type:
            raise type_conflict(self._first, other.type, (self._first_origin, origin))
        given = _values(other)
        if conflicts is not None:
            self._settle(other, given, origin, conflicts)
        history: list[AttributeValue] = []
        for (name, time), values in given.items():
            assert time is not None
            known = self._values.setdefault((name, time), set())
            self._origins.setdefault((name, time), origin)
            history += [AttributeValue(name, time, v) for k, v in values.items() if k not in known]
            known.update(values)
        links: list[Relationship] = [
            link for link in other.relationships if link not in self._links
        ]
        self._history += history
        self._links.update(dict.fromkeys(links))
        return make_object(other.id, other.type, history, links)

    def result(self) -> Object:
        return make_object(self._first.id, self._first.type, self._history, list(self._links))

    def _settle(self, other: Object, given: _Values, origin: str, conflicts: Conflicts) -> None:
        """Removes the values that lose, from the union or from `given`."""
        known = self._values
        clashes = [key for key in given if key in known and given[key].keys() - known[key]]
        if not clashes:
            return
        first = clashes[0]
        earlier = next(entry for entry in self._history if entry[:2] == first)
        later = next(value for key, value in given[first].items() if key not in known[first])
        clash = value_clash(other, earlier, later, (self._origins[first], origin))
        if conflicts.later_wins(clash, other, len(clashes)):
            for key in clashes:
                del known[key], self._origins[key]
            self._history = [entry for entry in self._history if entry[:2] in known]
        else:
            for key in clashes:
                del given[key]


def _values(record: Object | Event) -> _Values:
    if isinstance(record, Event):
        return {(name, None): {comparable(v): v} for name, v in record.attributes.items()}
    found: _Values = {}
    for name, time, value in record.attributes:
        found.setdefault((name, time), {})[comparable(value)] = value
    return found


def _listed(values: dict[object, Value]) -> str:
    shown = [show(v) if isinstance(v, str) else as_text(v)[:80] for v in list(values.values())[:3]]
    return " and ".join(shown) or "absent"
