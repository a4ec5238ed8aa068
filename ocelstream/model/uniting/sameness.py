"""When two records are the same, and how a message says what differs.

`merge`, `repair`, `diff` and appending all go by these rules.
"""

import marshal
import numbers
from collections.abc import Iterator
from datetime import datetime
from hashlib import blake2b
from itertools import chain
from typing import Any, NamedTuple

from ocelstream.model.problems import OcelError, error, show
from ocelstream.model.records import AttributeValue, Event, Object, label
from ocelstream.model.values.times import EPOCH, format_time, instant
from ocelstream.model.values.types import Value, as_text

# By attribute and time, and then by what makes them `comparable`.
ValuesByTime = dict[tuple[str, datetime | None], dict[object, Value]]


class Difference(NamedTuple):
    aspect: str
    what: str
    in_first: str
    in_second: str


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


def differences(first: Object | Event, second: Object | Event) -> Iterator[Difference]:
    """What differs between two records of one id."""
    if first.type != second.type:
        yield Difference("type", "the type", show(first.type), show(second.type))
    if isinstance(first, Event) and isinstance(second, Event) and first.time != second.time:
        yield Difference("time", "the time", format_time(first.time), format_time(second.time))
    ours, theirs = values_by_time(first), values_by_time(second)
    for key in {**ours, **theirs}:
        left, right = ours.get(key, {}), theirs.get(key, {})
        if left.keys() != right.keys():
            name, time = key
            what = show(name) + ("" if time is None else f" at {format_time(time)}")
            yield Difference("value", what, _listed(left), _listed(right))
    links, other_links = set(first.relationships), set(second.relationships)
    for link in sorted(links ^ other_links):
        states = ("present", "absent") if link in links else ("absent", "present")
        yield Difference("relation", f"the relation to {show(link[0])} as {show(link[1])}", *states)


def event_clash(first: Event, second: Event, origins: tuple[str, str]) -> str:
    _, what, one, other = next(differences(first, second))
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


def rounding_conflict(owner: str, name: str) -> OcelError:
    message = f"{owner}: {show(name)} is declared both integer and float, and has a value that a "
    message += "float would round; make it a string with `project --set-type`"
    return error("conflict", message)


def values_by_time(record: Object | Event) -> ValuesByTime:
    if isinstance(record, Event):
        return {(name, None): {comparable(v): v} for name, v in record.attributes.items()}
    found: ValuesByTime = {}
    for name, time, value in record.attributes:
        found.setdefault((name, time), {})[comparable(value)] = value
    return found


def _listed(values: dict[object, Value]) -> str:
    shown = [show(v) if isinstance(v, str) else as_text(v)[:80] for v in list(values.values())[:3]]
    return " and ".join(shown) or "absent"
