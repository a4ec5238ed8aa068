"""Brings records that a program made into the shape that readers yield and encoders rely on.

That shape: ids and names are text, times have a fixed offset, values have their declared type
(or are text that does not fit it), and no relation occurs twice.
"""

import numbers
from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC, date, datetime
from decimal import Decimal
from enum import Enum
from typing import Any
from uuid import UUID

from ocelstream.model.declarations import Declarations
from ocelstream.model.limits import MAX_DIGITS
from ocelstream.model.problems import OcelError, Reporter, error, show
from ocelstream.model.records import (
    TYPE_CLASSES,
    AttributeValue,
    Event,
    EventType,
    Object,
    ObjectType,
    Record,
    Relationship,
    kind_of,
    label,
    make_event,
    make_object,
)
from ocelstream.model.time_parsing import TimeParser
from ocelstream.model.times import with_fixed_offset
from ocelstream.model.values import Numeral, Value, ValueType, as_text, converters, find_value_type

_CONVERTERS = converters(TimeParser())
_TOO_MANY_DIGITS = 10**MAX_DIGITS


class Conformer:
    """Returns conforming copies, under the declarations that `declarations` holds at the time."""

    def __init__(
        self, declarations: Declarations, reporter: Reporter, *, provisional: bool
    ) -> None:
        """`provisional` is for values met for the first time, whose declaration may yet come."""
        self._declared = declarations.of
        self._reporter = reporter
        self._provisional = provisional

    def conform(self, record: Record) -> Record:
        if isinstance(record, Event):
            return self._event(record)
        if isinstance(record, Object):
            return self._object(record)
        if isinstance(record, (ObjectType, EventType)):
            return self._type(record)
        raise error("bad-record", f"{show(record)} is not an Event, an Object or a type")

    def _type(self, record: ObjectType | EventType) -> ObjectType | EventType:
        attributes: dict[str, ValueType] = {}
        for name, spelling in record.attributes.items():
            value_type = find_value_type(getattr(spelling, "__name__", spelling))
            if value_type is None:
                known = "use string, time, integer, float or boolean"
                raise _refuse(record, f"{show(spelling)} is not a value type; {known}")
            attributes[_text(record, name, "attribute name")] = value_type
        return TYPE_CLASSES[kind_of(record)](_name(record, record.name, "name"), attributes)

    def _event(self, record: Event) -> Event:
        type_name = _name(record, record.type, "type")
        declared = self._declared["event"].get(type_name, {})
        attributes = {}
        for name, raw in record.attributes.items():
            if (value := self._value(record, declared, name, raw)) is not None:
                attributes[_text(record, name, "attribute name")] = value
        time = self._time(record, record.time)
        event_id = _name(record, record.id, "id")
        return make_event(event_id, type_name, time, attributes, _relationships(record))

    def _object(self, record: Object) -> Object:
        type_name = _name(record, record.type, "type")
        declared = self._declared["object"].get(type_name, {})
        history = []
        for name, time, raw in record.attributes:
            if (value := self._value(record, declared, name, raw)) is not None:
                text = _text(record, name, "attribute name")
                history.append(AttributeValue(text, self._time(record, time), value))
            elif any(entry.name == name for entry in history):
                message = f"{label(record)}: {show(name)} is emptied, which OCEL cannot say"
                message += "; its earlier value stays in force"
                self._reporter.warn("cleared-value", message, record.id, subject=name)
        object_id = _name(record, record.id, "id")
        return make_object(object_id, type_name, history, _relationships(record))

    def _value(
        self, record: Object | Event, declared: dict[str, ValueType], name: str, raw: object
    ) -> Value | None:
        value_type = declared.get(name)
        if isinstance(raw, Decimal) and raw.is_finite():
            exact = value_type is None and Decimal(repr(float(raw))) == raw
            if exact and self._provisional:
                return Numeral(str(raw))  # it may turn out to be a string
            raw = float(raw) if exact else str(raw)
        if type(raw) is Numeral and value_type is not None:
            raw = raw.text
        value = raw if type(raw) is str else self._simple_value(record, name, raw)
        if value is None or value_type is None:
            return value
        try:
            return _CONVERTERS[value_type](value)
        except ValueError:
            text = as_text(value)
            if self._provisional:
                message = f"the value {show(text)} of {show(name)} is no {value_type}; kept as text"
                self._reporter.warn("bad-value", f"{label(record)}: {message}", record.id)
            return text

    def _simple_value(self, record: Object | Event, name: str, raw: object) -> Value | None:
        if type(raw) is float:
            return raw if raw == raw else None
        if type(raw) is bool or raw is None:
            return raw
        if isinstance(raw, Enum):
            return self._simple_value(record, name, raw.value)
        if isinstance(raw, (int, numbers.Integral)):
            if abs(int(raw)) >= _TOO_MANY_DIGITS:
                raise _refuse(record, f"{show(name)} has more than {MAX_DIGITS:,} digits")
            return int(raw)
        if isinstance(raw, (str, UUID)):
            return str(raw)
        if isinstance(raw, date):
            return self._time(record, raw) if raw == raw else None  # pandas' NaT is a date
        if isinstance(raw, numbers.Real | Decimal):
            return self._simple_value(record, name, float(raw))
        if type(raw).__module__ == "numpy" and getattr(raw, "dtype", None) == "bool":
            return bool(raw)
        kinds = "give text, a number, a boolean or a datetime"
        raise _refuse(record, f"cannot write the {type(raw).__name__} in {show(name)}; {kinds}")

    def _time(self, record: Object | Event, raw: object) -> datetime:
        if isinstance(raw, datetime) and raw.tzinfo is not None:
            return with_fixed_offset(raw)
        if not isinstance(raw, date) or raw != raw:
            raise _refuse(record, f"the time {show(raw)} is not a datetime")
        if not isinstance(raw, datetime):
            return datetime(raw.year, raw.month, raw.day, tzinfo=UTC)
        message = f"{label(record)}: the time {raw} has no zone; taken as UTC (give it a tzinfo)"
        self._reporter.warn("naive-time", message, record.id)
        return with_fixed_offset(raw.replace(tzinfo=UTC))


def conforming(records: Iterable[Record], reporter: Reporter) -> Iterator[Record]:
    """Each record under the declarations that came before it."""
    declarations = Declarations()
    conformer = Conformer(declarations, reporter, provisional=False)
    for record in map(conformer.conform, records):
        if isinstance(record, (ObjectType, EventType)):
            declarations.add(record)
        yield record


def _relationships(record: Object | Event) -> list[Relationship]:
    given = record.relationships
    links: list[Any] = list(given.items() if isinstance(given, Mapping) else given)
    for index, link in enumerate(links):
        if type(link) is not Relationship or type(link[0]) is not str or type(link[1]) is not str:
            if not isinstance(link, (tuple, list)) or len(link) != 2:
                raise _refuse(record, f"{show(link)} is not an (object id, qualifier) pair")
            qualifier = "" if link[1] is None else _text(record, link[1], "qualifier")
            links[index] = Relationship(_text(record, link[0], "related id"), qualifier)
    return list(dict.fromkeys(links)) if len(links) > 1 else links


def _name(record: Record, raw: object, role: str) -> str:
    if text := _text(record, raw, role):
        return text
    raise _refuse(record, f"its {role} is empty")


def _text(record: Record, raw: object, role: str) -> str:
    if type(raw) is str:
        return raw
    if isinstance(raw, Enum):
        return _text(record, raw.value, role)
    if isinstance(raw, (str, numbers.Integral, UUID)) and not isinstance(raw, bool):
        return str(raw)
    raise _refuse(record, f"the {role} {show(raw)} is not text")


def _refuse(record: Record, message: str) -> OcelError:
    record_id = str(record.id) if isinstance(record, (Object, Event)) else None
    return error("bad-record", f"{label(record)}: {message}", record_id)
