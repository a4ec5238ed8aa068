"""The types of several logs as one, for `merge` and for appending.

Two declared value types must agree, except that integer widens to float. A value type that was
only inferred yields to a declared one, unless its values would change on the way. That is known
only once they have been looked at, so such an attribute is *disputed* until `settle`.
"""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeVar, cast

from ocelstream.model.declarations import Declarations
from ocelstream.model.intake.conforming import Conformer
from ocelstream.model.intake.shaping import Zone
from ocelstream.model.problems import Reporter, error, show
from ocelstream.model.records import (
    Event,
    EventType,
    Kind,
    Object,
    ObjectType,
    Record,
    kind_of,
    label,
    named_values,
)
from ocelstream.model.uniting.sameness import rounding_conflict
from ocelstream.model.values.time_parsing import TimeParser
from ocelstream.model.values.types import (
    Inferred,
    Respelt,
    Value,
    ValueType,
    as_text,
    bare_value,
    converters,
    inferred,
    is_rounded_by_float,
    to_float,
    to_integer,
    widen,
)

Attribute = tuple[Kind, str, str]  # with the name of its type
Content = TypeVar("Content", bound=Object | Event)

_CONVERTERS = converters(TimeParser())


@dataclass
class _Dispute:
    has_fraction: bool = False
    large_integer: int | None = None  # which a float would round
    changed: Value | None = None  # a value that would not be the same


class TypeUnion:
    """`declare` all types, `note_undeclared` records, then `settle`, and `conform` the records."""

    def __init__(self, reporter: Reporter, zone: Zone = None) -> None:
        self.types = Declarations()
        self._reporter = reporter
        self._declared_in: dict[Attribute, str] = {}
        self._undeclared = Declarations()
        self._disputes: dict[Attribute, _Dispute] = {}
        self._respelt: set[Attribute] = set()
        self._retyped: set[tuple[Kind, str]] = set()
        self._conformer = _Retyper(reporter, zone, self.types, self._disputes)

    def declare(self, declared: ObjectType | EventType, origin: str) -> None:
        """`origin` names the log in a conflict."""
        kind = kind_of(declared)
        known, united = self.types.of[kind].get(declared.name, {}), {}
        for name, given in declared.attributes.items():
            attribute, earlier = (kind, declared.name, name), known.get(name, given)
            if earlier != given or isinstance(given, Inferred):
                self._retyped.add((kind, declared.name))
            if isinstance(given, Respelt):
                self._respelt.add(attribute)
            if earlier != given and any(isinstance(t, Inferred) for t in (earlier, given)):
                self._disputes.setdefault(attribute, _Dispute())
            elif earlier != given and widen(earlier, given) != "float":
                message = f"{label(declared)}: attribute {show(name)} is declared both {earlier}, "
                message += f"in {self._declared_in[attribute]}, and {given}, in {origin}; "
                raise error("conflict", message + "give it one type with `project --set-type`")
            if not isinstance(given, Inferred):
                self._declared_in.setdefault(attribute, origin)
            united[name] = _stronger(earlier, given)
        self.types.update(kind, declared.name, united)

    def note_undeclared(self, record: Object | Event, own_types: Declarations) -> None:
        """What a record's own log does not declare, another may."""
        own = own_types.of[kind_of(record)].get(record.type, {})
        names = [name for name, _ in named_values(record) if name not in own]
        self._undeclared.update(kind_of(record), record.type, dict.fromkeys(names, "string"))

    def settle(self, records: Iterable[Object | Event]) -> None:
        """Decide the disputes. The records are looked at only if there are any."""
        for loose in self._undeclared.records():
            kind = kind_of(loose)
            for name in self.types.of[kind].get(loose.name, {}).keys() & loose.attributes.keys():
                self._disputes.setdefault((kind, loose.name, name), _Dispute())
                self._retyped.add((kind, loose.name))
        for record in records if self._disputes else ():
            kind = kind_of(record)
            for name, value in named_values(record):
                if dispute := self._disputes.get((kind, record.type, name)):
                    _weigh(dispute, bare_value(value), self.types.of[kind][record.type][name])
        for attribute, dispute in sorted(self._disputes.items()):
            self._decide(attribute, dispute)

    def widen_to_string(self, attribute: Attribute, reason: str) -> None:
        kind, type_name, name = attribute
        self.types.update(kind, type_name, {name: "string"})
        message = f"{kind} type {show(type_name)}: {show(name)} became a string, since {reason}"
        self._reporter.warn("widened-type", message, subject=name)

    def is_disputed(self, attribute: Attribute) -> bool:
        return attribute in self._disputes

    def conform(self, record: Content, *, always: bool = False) -> Content:
        """The record with its values as the united types have them.

        Unless `always`, values are taken to fit the declarations of their own log already.
        """
        kind = kind_of(record)
        if not always and (kind, record.type) not in self._retyped:
            return record
        declared = self.types.of[kind][record.type]
        for name, value in named_values(record):
            if type(value) is int and declared.get(name) == "float" and is_rounded_by_float(value):
                raise rounding_conflict(label(record), name)
        return cast(Content, self._conformer.conform(record))

    def _decide(self, attribute: Attribute, dispute: _Dispute) -> None:
        kind, type_name, name = attribute
        value_type = self.types.of[kind][type_name][name]
        if value_type == "integer" and dispute.has_fraction:
            value_type = "float"
            self.types.update(kind, type_name, {name: value_type})
        if dispute.changed is not None:
            reason = f"its value {show(as_text(dispute.changed))} would change as {value_type}"
            self.widen_to_string(attribute, reason)
        elif value_type == "float" and dispute.large_integer is not None:
            self.widen_to_string(attribute, f"a float would round {show(dispute.large_integer)}")
        elif value_type == "string" and isinstance(value_type, Inferred):
            self.widen_to_string(attribute, "its values are of different types")
        if attribute in self._respelt and self.types.of[kind][type_name][name] == "string":
            message = f"{kind} type {show(type_name)}: values of {show(name)} that were read as "
            message += "numbers, booleans or times became text in our spelling, such as 1.5 for "
            message += "1.50; give the file to `merge` or `convert` directly to keep its own"
            self._reporter.warn("widened-type", message, subject=name)


class _Retyper(Conformer):
    def __init__(
        self,
        reporter: Reporter,
        zone: Zone,
        types: Declarations,
        disputes: dict[Attribute, _Dispute],
    ) -> None:
        super().__init__(reporter, zone, types)
        self._disputes = disputes

    def _is_new_misfit(self, record: Record, name: str, value: Value) -> bool:
        attribute = kind_of(record), cast(Object | Event, record).type, name
        return attribute in self._disputes or super()._is_new_misfit(record, name, value)


def _stronger(first: ValueType, second: ValueType) -> ValueType:
    declared = [value_type for value_type in (first, second) if type(value_type) is str]
    if len(declared) == 1:
        return declared[0]
    return widen(first, second) if declared else inferred(widen(first, second))


def _weigh(dispute: _Dispute, value: Value, value_type: ValueType) -> None:
    if value_type == "string" or value == "":
        return
    if value_type in ("integer", "float"):
        number = _number_in(value) if isinstance(value, str) else value
        if isinstance(value, str) and (number is None or as_text(number) != value):
            dispute.changed = value
        if type(number) is float and not number.is_integer():
            dispute.has_fraction = True
        if type(number) is int and is_rounded_by_float(number):
            dispute.large_integer = number
        return
    try:
        converted = _CONVERTERS[value_type](value)
    except ValueError:
        return  # it does not fit at all, and is kept as text
    if value_type == "time":
        # A time is the same in any spelling, but a bare number is not surely a time.
        is_same = converted is not None and not as_text(value).replace(".", "").isdigit()
    else:
        is_same = not isinstance(value, str) or as_text(converted) == value.lower()
    if not is_same or converted is None:
        dispute.changed = value


def _number_in(text: str) -> Value | None:
    """What a number's column would make of the text: a number, no value, or the text itself."""
    with suppress(ValueError):
        return (to_integer if text.lstrip("-").isdigit() else to_float)(text)
    return text
