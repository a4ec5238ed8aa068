"""Puts the records that a program made into the shape in which readers yield theirs.

In that shape, ids and names are text, times have a fixed offset, and values are Python's own.
Every stage and writer goes by these rules, which docs/library.md states for users.
"""

from collections.abc import Iterable, Mapping
from datetime import UTC, date, datetime, timezone
from decimal import Decimal
from typing import Any, get_args

from ocelstream.model import twins
from ocelstream.model.declarations import Declarations
from ocelstream.model.notes import notes_of, with_notes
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
    as_relationships,
    kind_of,
    label,
    make_event,
    make_object,
)
from ocelstream.model.settings import Settings
from ocelstream.model.values.fit import fit
from ocelstream.model.values.marks import marks_of
from ocelstream.model.values.scalars import Seconds, plain_scalar, plain_text
from ocelstream.model.values.time_parsing import AdjustedTimeError
from ocelstream.model.values.times import EPOCH, NanoTime, format_time, with_fixed_offset
from ocelstream.model.values.types import ValueType, value_type_named

if twins.compiled:
    from ocelstream.model.intake import _shaping


class Shaper:
    """A value of no known kind, such as a list, is left for a later stage to drop or refuse."""

    def __init__(
        self, reporter: Reporter, settings: Settings, declarations: Declarations | None = None
    ) -> None:
        """Without `declarations` to go by, it keeps those of the records that it is given."""
        self._reporter = reporter
        self._times = settings.times
        self._keeps_declarations = declarations is None
        self._declarations = Declarations() if declarations is None else declarations

    def shape(self, record: Any) -> Record:
        """The record itself if it is in shape, and otherwise a copy that is."""
        if twins.compiled and _shaping.is_in_shape(record, self._declarations.of):
            return record  # type: ignore[no-any-return]
        if isinstance(record, (Event, Object)) and self._is_in_shape(record):
            return record
        copy = self.copy(record)
        is_same = type(copy) is type(record) and not isinstance(copy, (Event, Object))
        return record if is_same and repr(copy) == repr(record) else copy

    def copy(self, record: Any) -> Record:
        if isinstance(record, Event):
            return with_notes(self._event(record), notes_of(record))
        if isinstance(record, Object):
            return with_notes(self._object(record), notes_of(record))
        if isinstance(record, (ObjectType, EventType)):
            return self._type(record)
        raise error("bad-record", f"{show(record)} is not an Event, an Object or a type")

    def _is_in_shape(self, record: Object | Event) -> bool:
        if type(record.id) is not str or type(record.type) is not str:
            return False
        if type(record.relationships) is not list:
            return False
        for link in record.relationships:
            if type(link) is not Relationship or not type(link[0]) is type(link[1]) is str:
                return False
        declared = self._declarations.of[kind_of(record)].get(record.type, {})
        if isinstance(record, Event):
            return (
                _is_fixed_time(record.time)
                and type(record.attributes) is dict
                and all(_is_plain(n, value, declared) for n, value in record.attributes.items())
            )
        return type(record.attributes) is list and all(
            type(entry) is AttributeValue
            and _is_fixed_time(entry[1])
            and _is_plain(entry[0], entry[2], declared)
            for entry in record.attributes
        )

    def _type(self, record: ObjectType | EventType) -> ObjectType | EventType:
        attributes = {
            self._text(record, name, "attribute name"): self._value_type(record, name, spelling)
            for name, spelling in self._named(record, record.attributes)
        }
        name = self._name(record, record.name, "name")
        if self._keeps_declarations:
            self._declarations.update(kind_of(record), name, attributes)
        return TYPE_CLASSES[kind_of(record)](name, attributes)

    def _value_type(self, record: Record, name: str, spelling: Any) -> ValueType:
        found: Any = spelling if marks_of(spelling) else value_type_named(spelling)
        if found is None:
            message = f"attribute {show(name)} has the unknown value type {show(spelling)}; use "
            self._fault(record, "unknown-value-type", message + ", ".join(get_args(ValueType)))
        return found or "string"

    def _event(self, record: Event) -> Event:
        type_name = self._name(record, record.type, "type")
        declared = self._declarations.of["event"].get(type_name, {})
        attributes = {}
        for name, raw in self._named(record, record.attributes):
            if type(name) is not str:
                name = self._text(record, name, "attribute name")
            if (value := self._value(record, name, raw, declared.get(name))) is not None:
                attributes[name] = value
        time = self._time(record, record.time)
        event_id = self._name(record, record.id, "id")
        return make_event(event_id, type_name, time, attributes, self._relationships(record))

    def _object(self, record: Object) -> Object:
        type_name = self._name(record, record.type, "type")
        declared = self._declarations.of["object"].get(type_name, {})
        history = []
        for name, time, raw in self._triples(record):
            name = self._text(record, name, "attribute name")
            if (value := self._value(record, name, raw, declared.get(name))) is not None:
                history.append(AttributeValue(name, self._time(record, time), value))
            elif any(entry.name == name for entry in history):
                message = f"{show(name)} is emptied, which OCEL cannot say; its earlier value "
                self._warn(record, "cleared-value", message + "stays in force", name)
        object_id = self._name(record, record.id, "id")
        return make_object(object_id, type_name, history, self._relationships(record))

    def _value(self, record: Record, name: str, raw: object, value_type: ValueType | None) -> Any:
        """Only what a record cannot hold is fitted here. A misfit is for a later stage to judge."""
        value = self._plain(record, raw)
        # pandas makes floats of integers that have gaps between them.
        if isinstance(value, Decimal | Seconds) or (type(value), value_type) == (float, "integer"):
            fitted = fit(name, value, value_type, self._times)
            fitted = fit(name, value, None, self._times) if fitted.is_misfit else fitted
            if fitted.code:
                self._warn(record, fitted.code, fitted.message(), name)
            return fitted.value
        return value

    def _plain(self, record: Record, raw: object) -> Any:
        value = plain_scalar(raw)
        return self._time(record, value) if isinstance(value, date) else value

    def _time(self, record: Record, raw: object) -> datetime:
        if type(raw) is datetime and raw.tzinfo is UTC:
            return raw
        time = plain_scalar(raw)
        if not isinstance(time, date):
            message = f"the time {show(raw)} is not a datetime in the years 1 to 9999"
            self._fault(record, "bad-time", message)
            return EPOCH
        if isinstance(time, datetime):
            if time.utcoffset() is not None:
                return with_fixed_offset(time)
            if not self._times.has_zone:
                self._lacks_zone(record, time)
        try:
            return self._times.parse(time)
        except AdjustedTimeError as adjusted:
            message = f"the time {time} {adjusted}; taken as {format_time(adjusted.time)}"
            self._warn(record, "adjusted-time", message)
            return adjusted.time

    def _lacks_zone(self, record: Record, time: datetime) -> None:
        message = f"the time {time} has no zone; taken as UTC (give it a tzinfo, or pass timezone=)"
        self._warn(record, "naive-time", message)

    def _relationships(self, record: Object | Event) -> list[Relationship]:
        try:
            links = as_relationships(record.relationships)
        except OcelError as failure:
            self._fault(record, "bad-record", failure.problem.message)
            return []
        for index, (target, qualifier) in enumerate(links):
            if type(target) is not str or type(qualifier) is not str:
                qualifier = "" if plain_scalar(qualifier) is None else qualifier
                links[index] = Relationship(
                    self._text(record, target, "related id"),
                    self._text(record, qualifier, "qualifier"),
                )
        return links

    def _named(self, record: Record, attributes: Any) -> Iterable[tuple[Any, Any]]:
        if hasattr(attributes, "items"):
            return attributes.items()  # type: ignore[no-any-return]
        if attributes is not None:
            self._fault(record, "bad-record", "its attributes are not a mapping from names")
        return ()

    def _triples(self, record: Object) -> list[Any]:
        try:
            if not isinstance(record.attributes, Mapping):
                return [(name, time, value) for name, time, value in record.attributes]
        except (TypeError, ValueError):
            pass
        self._fault(record, "bad-record", "its attributes are not (name, time, value) triples")
        return []

    def _name(self, record: Record, raw: object, role: str) -> str:
        return self._text(record, raw, role)

    def _text(self, record: Record, raw: object, role: str) -> str:
        if (text := plain_text(raw)) is None:
            message = f"the {role} {show(raw)} is neither text nor an exact number"
            self._fault(record, "missing-id" if role == "id" else "bad-record", message)
        return text or ""

    def _fault(self, record: Record, code: str, message: str) -> None:
        """`code` is the one under which `validate` reports this, and goes on."""
        raise error("bad-record", f"{label(record)}: {message}", _id_of(record))

    def _warn(self, record: Record, code: str, message: str, subject: str | None = None) -> None:
        self._reporter.warn(code, f"{label(record)}: {message}", _id_of(record), subject=subject)


def _id_of(record: Record) -> str | None:
    return (plain_text(record.id) or str(record.id)) if isinstance(record, Object | Event) else None


def _is_fixed_time(time: Any) -> bool:
    if type(time) is not datetime and type(time) is not NanoTime:
        return False
    zone = time.tzinfo
    return zone is UTC or (type(zone) is timezone and not zone.utcoffset(None).total_seconds() % 60)


def _is_plain(name: object, value: object, declared: Mapping[str, ValueType]) -> bool:
    if type(name) is not str:
        return False
    if type(value) is float:
        return value == value and declared.get(name) != "integer"
    return type(value) in (str, int, bool) or _is_fixed_time(value)
