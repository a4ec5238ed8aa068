"""From the raw fields of a record, in whatever format, to the record.

This is the one place that says what imperfect input means (docs/input.md). `plain.py` is a
shortcut for input on which this module has nothing to say.
"""

from collections.abc import Iterable
from datetime import datetime
from typing import Any

from ocelstream.model.declarations import Declarations
from ocelstream.model.notes import with_misfits
from ocelstream.model.problems import Position, Reporter, show
from ocelstream.model.records import (
    AttributeValue,
    Event,
    Kind,
    Object,
    Relationship,
    make_event,
    make_object,
)
from ocelstream.model.values.fit import fit
from ocelstream.model.values.time_parsing import AdjustedTimeError, BadTimeError, TimeParser
from ocelstream.model.values.times import EPOCH, format_time
from ocelstream.model.values.types import (
    Value,
    ValueType,
    as_text,
    find_value_type,
    means_no_value,
    number_text,
    widen,
)

Pairs = Iterable[tuple[object, object]]
Triples = Iterable[tuple[object, object, object]]


class CheckedLinks(list[Relationship]):
    """Relations in which a block decoder has found nothing wrong."""


class UnusableRecordError(Exception):
    """A well-formed record that cannot become an event or object. It may be set aside."""

    def __init__(self, code: str, message: str, record_id: str | None = None) -> None:
        super().__init__(message)
        self.code = code
        self.record_id = record_id
        self.is_object = False
        self.bad_time: object = None  # as it was given, by which its row can be found


def name_text(raw: object) -> str | None:
    """An id or a name as text; None if it is neither text nor a number."""
    if isinstance(raw, str):
        return raw
    if isinstance(raw, float):
        return number_text(raw) if raw == raw else None
    return str(raw) if isinstance(raw, int) and not isinstance(raw, bool) else None


def emptied(name: str, time: datetime) -> str:
    """The message of `cleared-value`."""
    message = f"{show(name)} is emptied at {format_time(time)}, which OCEL cannot say; "
    return message + "its earlier value stays in force"


class Decoder:
    """Decodes one record at a time: call `begin`, then `declare`, `object_` or `event`."""

    def __init__(
        self, times: TimeParser, reporter: Reporter, *, before_repair: bool = False
    ) -> None:
        """`before_repair` leaves unsaid what `repair` will mend, and report as a change."""
        self.declarations = Declarations()
        self._reporter = reporter
        self._times = times
        self._before_repair = before_repair
        self._what = ""
        self._id: str | None = None
        self._position: Position = None
        self._misfits: list[str] = []  # of the record at hand

    def begin(self, what: str, raw_id: object, position: Position) -> None:
        """Say which record the next warnings are about: `what` is "event", "object type"..."""
        self._what, self._id, self._position = what, name_text(raw_id) or None, position
        self._misfits = []

    def warn(self, code: str, message: str, subject: str | None = None) -> None:
        self._reporter.warn(code, self._about(message), self._id, self._position, subject)

    def skip_unknown(self, what: str, name: str) -> None:
        self.warn("unknown-field", f"skipped the {what} {show(name)}, which is not OCEL 2.0", name)

    def unusable(self, code: str, message: str) -> UnusableRecordError:
        unusable = UnusableRecordError(code, self._about(message), self._id)
        unusable.is_object = self._what == "object"
        return unusable

    def declare(self, kind: Kind, attributes: Pairs) -> None:
        if self._id is None:
            raise self.unusable("missing-type", "it has no name")
        known = self.declarations.of[kind].get(self._id)
        if known is not None:
            self.warn("repeated-type", "it is declared twice; the two were united", self._id)
        declared = dict(known or {})
        for raw_name, spelling in attributes:
            if (name := self._attribute_name(raw_name, spelling)) is None:
                continue
            value_type = self._value_type(name, spelling)
            if declared.setdefault(name, value_type) != value_type:
                wider = widen(declared[name], value_type)
                both = f"is declared both {declared[name]} and {value_type}; read as {wider}"
                self.warn("conflicting-declaration", f"attribute {show(name)} {both}", name)
                declared[name] = wider
        self.declarations.update(kind, self._id, declared)

    def record(
        self, raw_type: object, raw_time: object, values: Any, links: Pairs
    ) -> Object | Event:
        """Whichever of the two has begun."""
        if self._what == "event":
            return self.event(raw_type, raw_time, values, links)
        return self.object_(raw_type, values, links)

    def event(self, raw_type: object, raw_time: object, values: Pairs, links: Pairs) -> Event:
        event_id, type_name = self._identity(raw_type)
        if means_no_value(raw_time):
            raise self.unusable("missing-time", "it has no time")
        time = self._time(raw_time, "the time")
        declared = self._declared("event", type_name)
        attributes: dict[str, Value] = {}
        for raw_name, raw in values:
            name = self._attribute_name(raw_name, raw)
            if name is None or (value := self._value(declared, name, raw)) is None:
                continue
            if attributes.setdefault(name, value) != value:
                dropped = f"kept {show(value)} and dropped {show(attributes[name])}"
                self.warn("repeated-attribute", f"{show(name)} has two values; {dropped}", name)
                attributes[name] = value
        event = make_event(event_id, type_name, time, attributes, self._relationships(links))
        return with_misfits(event, self._misfits) if self._misfits else event

    def object_(self, raw_type: object, values: Triples, links: Pairs) -> Object:
        object_id, type_name = self._identity(raw_type)
        # Times first, so that a record that is set aside has caused no warnings about values.
        timed = [(name, self._change_time(time), raw) for name, time, raw in values]
        declared = self._declared("object", type_name)
        history: list[AttributeValue] = []
        gaps: list[tuple[str, datetime]] = []
        for raw_name, time, raw in timed:
            if (name := self._attribute_name(raw_name, raw)) is None:
                continue
            if (value := self._value(declared, name, raw)) is None:
                gaps.append((name, time))
            else:
                history.append(AttributeValue(name, time, value))
        if gaps:
            self._report_cleared(history, gaps)
        record = make_object(object_id, type_name, history, self._relationships(links))
        return with_misfits(record, self._misfits) if self._misfits else record

    def _about(self, message: str) -> str:
        name = f"an {self._what}" if self._id is None else f"{self._what} {show(self._id)}"
        return f"{name}: {message}"

    def _identity(self, raw_type: object) -> tuple[str, str]:
        if self._id is None:
            raise self.unusable("missing-id", f"it has no usable id (its type is {show(raw_type)})")
        if not (type_name := name_text(raw_type)):
            raise self.unusable("missing-type", "it has no usable type")
        return self._id, type_name

    def _declared(self, kind: Kind, type_name: str) -> dict[str, ValueType] | None:
        declared = self.declarations.of[kind].get(type_name)
        if declared is None and not self._before_repair:
            message = f"its type {show(type_name)} is not declared; kept (`repair` declares it)"
            self.warn("undeclared-type", message, type_name)
        return declared

    def _value_type(self, name: str, spelling: object) -> ValueType:
        value_type = find_value_type(spelling)
        if value_type is None:
            message = f"attribute {show(name)} has the unknown value type {show(spelling)}"
            self.warn("unknown-value-type", f"{message}; read as string", name)
        return value_type or "string"

    def _attribute_name(self, raw_name: object, content: object) -> str | None:
        name = name_text(raw_name)
        if name is None:
            self.warn("incomplete-entry", f"skipped an attribute without a name ({show(content)})")
        return name

    def _value(self, declared: dict[str, ValueType] | None, name: str, raw: object) -> Value | None:
        value_type = None if declared is None else declared.get(name)
        fitted = fit(name, raw, value_type, self._times)
        # As text, a list fits a string, so `repair` would never hear of it.
        is_mendable = fitted.is_misfit and value_type not in (None, "string")
        if fitted.code and not (is_mendable and self._before_repair):
            self.warn(fitted.code, fitted.message(), name)
        if is_mendable:
            self._misfits.append(str(fitted.value))
        is_undeclared = declared is not None and value_type is None and fitted.value is not None
        if is_undeclared and not self._before_repair:
            message = f"attribute {show(name)} is not declared; kept (`repair` declares it)"
            self.warn("undeclared-attribute", message, name)
        return fitted.value

    def _change_time(self, raw: object) -> datetime:
        return EPOCH if means_no_value(raw) else self._time(raw, "the attribute time")

    def _time(self, raw: object, role: str) -> datetime:
        try:
            return self._times.parse(raw)
        except AdjustedTimeError as adjusted:
            result = format_time(adjusted.time)
            self.warn(adjusted.code, f"{role} {show(raw)} {adjusted}; read as {result}")
            return adjusted.time
        except BadTimeError as cause:
            unusable = self.unusable("bad-time", f"{role} {show(raw)} {cause}")
            unusable.bad_time = raw
            raise unusable from None

    def _report_cleared(
        self, history: list[AttributeValue], gaps: list[tuple[str, datetime]]
    ) -> None:
        first: dict[str, datetime] = {}
        for name, time, _ in history:
            first[name] = min(time, first.get(name, time))
        for name, time in gaps:
            if name in first and first[name] <= time:
                self.warn("cleared-value", emptied(name, time), name)

    def _relationships(self, links: Pairs) -> list[Relationship]:
        if type(links) is CheckedLinks:
            return [*links]
        found: dict[Relationship, None] = {}
        for raw_target, raw_qualifier in links:
            absent = raw_qualifier is None or raw_qualifier != raw_qualifier
            qualifier = "" if absent else as_text(raw_qualifier)
            if (target := name_text(raw_target)) is None:
                message = f"skipped a relation ({show(qualifier)}) without a usable object id"
                self.warn("incomplete-entry", message)
                continue
            link = Relationship(target, qualifier)
            if link in found:
                message = f"the relation to {show(target)} as {show(qualifier)} is given twice"
                self.warn("repeated-relation", f"{message}; kept once", target)
            found[link] = None
        return list(found)
