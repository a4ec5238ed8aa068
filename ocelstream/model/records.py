"""The four kinds of record that a log is a stream of.

The constructors take plain tuples and copy what they are given. Readers, whose values are
already in shape, use the `make_` functions, which do neither.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from datetime import date, datetime
from functools import partial
from typing import Any, Literal, NamedTuple

from ocelstream.model.problems import Reporter, error, show
from ocelstream.model.values.scalars import plain_scalar
from ocelstream.model.values.time_parsing import TimeParser
from ocelstream.model.values.times import instant
from ocelstream.model.values.types import Value, ValueType

Kind = Literal["object", "event"]
KINDS: tuple[Kind, Kind] = ("object", "event")
BYTES_PER_PART = 60  # of a record as text: for itself, and for each value and relation

_IN_UTC = TimeParser()


class Relationship(NamedTuple):
    """A qualified relation from an event or object to an object."""

    object_id: str
    qualifier: str = ""


class AttributeValue(NamedTuple):
    """The value that an object's attribute has from `time` on."""

    name: str
    time: datetime
    value: Value


@dataclass(slots=True, init=False)
class _Type:
    name: str
    attributes: dict[str, ValueType]

    def __init__(self, name: str, attributes: Mapping[str, ValueType] | None = None) -> None:
        self.name = name
        self.attributes = {} if attributes is None else dict(attributes)


class ObjectType(_Type):
    """Declares a type of object, and the value type of each of its attributes."""

    __slots__ = ()


class EventType(_Type):
    """Declares a type of event, and the value type of each of its attributes."""

    __slots__ = ()


class _WithNotes:
    """The slot is mostly unset. It is no field, so records compare and print without it."""

    __slots__ = ("_notes",)  # see `notes.py`


@dataclass(slots=True, init=False, eq=False)
class Object(_WithNotes):
    """An object, with the history of its attributes and its relations to other objects."""

    id: str
    type: str
    attributes: list[AttributeValue]
    relationships: list[Relationship]

    def __init__(
        self,
        id: str,
        type: str,
        attributes: Iterable[tuple[str, datetime, Value]] = (),
        relationships: Iterable[tuple[str, str]] = (),
    ) -> None:
        if isinstance(attributes, Mapping):
            raise TypeError("an object's attributes are (name, time, value) triples, not a mapping")
        self.id = id
        self.type = type
        self.attributes = [AttributeValue(*entry) for entry in attributes]
        self.relationships = as_relationships(relationships)

    def value_at(self, name: str, time: datetime) -> Value | None:
        """The latest value of an attribute at or before `time`, or None if it has none yet.

        >>> from datetime import UTC
        >>> monday, friday = datetime(2025, 3, 3, tzinfo=UTC), datetime(2025, 3, 7, tzinfo=UTC)
        >>> order = Object("o1", "Order", [("state", monday, "open"), ("state", friday, "paid")])
        >>> order.value_at("state", datetime(2025, 3, 5, tzinfo=UTC))
        'open'
        """
        limit, latest, value = _instant_of(time), None, None
        for entry in self.attributes:
            if entry[0] == name:
                since = _instant_of(entry[1])
                if since <= limit and (latest is None or since >= latest):
                    latest, value = since, entry[2]
        return value

    def __eq__(self, other: object) -> bool:
        """Relations are sets, and a history has the order of its times, not of its list."""
        if not isinstance(other, Object):
            return NotImplemented
        return (
            (self.id, self.type) == (other.id, other.type)
            and set(self.relationships) == set(other.relationships)
            and _comparable_history(self) == _comparable_history(other)
        )


@dataclass(slots=True, init=False, eq=False)
class Event(_WithNotes):
    """An event, with its attribute values and its relations to objects."""

    id: str
    type: str
    time: datetime
    attributes: dict[str, Value]
    relationships: list[Relationship]

    def __init__(
        self,
        id: str,
        type: str,
        time: datetime,
        attributes: Mapping[str, Value] | None = None,
        relationships: Iterable[tuple[str, str]] = (),
    ) -> None:
        self.id = id
        self.type = type
        self.time = time
        self.attributes = {} if attributes is None else dict(attributes)
        self.relationships = as_relationships(relationships)

    def __eq__(self, other: object) -> bool:
        """Relations are sets."""
        if not isinstance(other, Event):
            return NotImplemented
        return (
            (self.id, self.type) == (other.id, other.type)
            and _by_instant(self.time) == _by_instant(other.time)
            and _comparable_values(self) == _comparable_values(other)
            and set(self.relationships) == set(other.relationships)
        )


Record = ObjectType | EventType | Object | Event
TYPE_CLASSES: dict[Kind, type[ObjectType] | type[EventType]] = {
    "object": ObjectType,
    "event": EventType,
}

make_relationship: Callable[[Iterable[str]], Relationship] = partial(tuple.__new__, Relationship)
make_attribute_value: Callable[[Iterable[object]], AttributeValue] = partial(
    tuple.__new__, AttributeValue
)
_allocate = object.__new__


def make_object(
    id: str, type: str, attributes: list[AttributeValue], relationships: list[Relationship]
) -> Object:
    record = _allocate(Object)
    record.id = id
    record.type = type
    record.attributes = attributes
    record.relationships = relationships
    return record


def make_event(
    id: str,
    type: str,
    time: datetime,
    attributes: dict[str, Value],
    relationships: list[Relationship],
) -> Event:
    record = _allocate(Event)
    record.id = id
    record.type = type
    record.time = time
    record.attributes = attributes
    record.relationships = relationships
    return record


def kind_of(record: Record) -> Kind:
    return "event" if isinstance(record, (Event, EventType)) else "object"


def label(record: Record) -> str:
    """How a message names a record."""
    if isinstance(record, (Object, Event)):
        return f"{kind_of(record)} {show(record.id)}"
    return f"{kind_of(record)} type {show(record.name)}"


def warn_of(
    record: Record, reporter: Reporter, code: str, message: str, subject: str | None = None
) -> None:
    """The warning starts with the record's `label`."""
    reporter.warn(code, f"{label(record)}: {message}", getattr(record, "id", None), subject=subject)


def named_values(record: Object | Event) -> Iterable[tuple[str, Value]]:
    if isinstance(record, Event):
        return record.attributes.items()
    return [(name, value) for name, _, value in record.attributes]


def oldest_first(history: list[AttributeValue]) -> list[AttributeValue]:
    """The history with each attribute's values in time order, which other tools rely on."""
    latest: dict[str, datetime] = {}
    for name, time, _ in history:
        if name in latest and time < latest[name]:
            return sorted(history, key=lambda entry: instant(entry[1]))
        latest[name] = time
    return history


def as_relationships(given: Any) -> list[Relationship]:
    """Takes pairs of an id and a qualifier, a mapping of them, bare ids, or one bare id."""
    if type(given) is not list:
        given = given.items() if isinstance(given, Mapping) else [] if given is None else given
        given = [given] if _is_bare(given) else given
    return [link if type(link) is Relationship else _relationship(link) for link in given]


def _relationship(given: Any) -> Relationship:
    parts = given if type(given) is tuple else (given,) if _is_bare(given) else tuple(given)
    if len(parts) not in (1, 2):
        raise error("bad-record", f"{show(given)} is not an (object id, qualifier) pair")
    return Relationship(*parts)


def _is_bare(given: object) -> bool:
    """An id must not be unpacked into its characters."""
    return isinstance(given, str | bytes) or not isinstance(given, Iterable)


def _instant_of(raw: object) -> int:
    """A time without a zone counts as UTC, as it does for every stage."""
    time = plain_scalar(raw)
    if not isinstance(time, date):
        raise error("usage", f"{show(raw)} is not a datetime")
    return instant(time if isinstance(time, datetime) and time.tzinfo else _IN_UTC.parse(time))


def _by_instant(value: object) -> object:
    """Python compares two times of one zone by their clocks, even where those repeat an hour."""
    return (instant(value),) if isinstance(value, datetime) and value.tzinfo else value


def _comparable_values(event: Event) -> dict[str, object]:
    return {name: _by_instant(value) for name, value in event.attributes.items()}


def _comparable_history(record: Object) -> list[tuple[object, ...]]:
    history = sorted(record.attributes, key=lambda entry: (entry[0], _instant_of(entry[1])))
    return [(name, _by_instant(time), _by_instant(value)) for name, time, value in history]
