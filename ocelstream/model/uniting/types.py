"""The types of several logs as one, for `merge` and for appending.

Two declared value types must agree, except that integer widens to float. A value type that was
only inferred yields to a declared one, unless its values would change on the way. That is known
only once they have been looked at, so such an attribute is *disputed* until `settle`.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, cast

from ocelstream.model.declarations import Declarations
from ocelstream.model.intake.conforming import Conformer
from ocelstream.model.notes import Content, with_values
from ocelstream.model.problems import Reporter, error, show
from ocelstream.model.records import (
    Event,
    EventType,
    Kind,
    Object,
    ObjectType,
    kind_of,
    label,
    named_values,
)
from ocelstream.model.settings import Settings
from ocelstream.model.uniting.sameness import rounding_conflict
from ocelstream.model.values.fit import fit
from ocelstream.model.values.guessing import guess_cell
from ocelstream.model.values.marks import Mark, is_inferred, marked, marks_of
from ocelstream.model.values.numbers import is_rounded_by_float, natural_number
from ocelstream.model.values.types import Value, ValueType, as_text, widen

Attribute = tuple[Kind, str, str]  # with the name of its type


@dataclass
class _Dispute:
    has_fraction: bool = False
    large_integer: int | None = None  # which a float would round
    changed: Value | None = None  # a value that would not be the same
    built: ValueType | None = None  # see `follow`


class TypeUnion:
    """`declare` all types, `note_undeclared` records, then `settle`, and `conform` the records."""

    def __init__(self, reporter: Reporter, settings: Settings) -> None:
        self.types = Declarations()
        self._reporter = reporter
        self._declared_in: dict[Attribute, str] = {}
        self._undeclared = Declarations()
        self._disputes: dict[Attribute, _Dispute] = {}
        self._times = settings.times
        self._retyped: dict[Kind, set[str]] = {"object": set(), "event": set()}
        self._conformer = Conformer(reporter, settings, self.types)

    def declare(self, declared: ObjectType | EventType, origin: str) -> None:
        """`origin` names the log in a conflict."""
        kind = kind_of(declared)
        known, united = self.types.of[kind].get(declared.name, {}), {}
        for name, given in declared.attributes.items():
            attribute, earlier = (kind, declared.name, name), known.get(name, given)
            if earlier != given:
                self._retyped[kind].add(declared.name)
            if earlier != given and (is_inferred(earlier) or is_inferred(given)):
                self._disputes.setdefault(attribute, _Dispute())
            elif earlier != given and widen(earlier, given) != "float":
                message = f"{label(declared)}: attribute {show(name)} is declared both {earlier}, "
                message += f"in {self._declared_in[attribute]}, and {given}, in {origin}; "
                raise error("conflict", message + "give it one type with `project --set-type`")
            if not is_inferred(given):
                self._declared_in.setdefault(attribute, origin)
            united[name] = _stronger(earlier, given)
        self.types.update(kind, declared.name, united)

    def follow(self, declared: ObjectType | EventType) -> None:
        """For a batch that has been declared. What `build` has inferred widens the log's type.

        The log's type was most likely inferred too, from the values of earlier nights.
        """
        for name, given in declared.attributes.items():
            dispute = self._disputes.get((kind_of(declared), declared.name, name))
            if dispute and is_inferred(given) and Mark.BUILT in marks_of(given):
                dispute.built = given

    def note_undeclared(self, record: Object | Event, own_types: Declarations) -> None:
        """What a record's own log does not declare, another may."""
        declared = own_types.of[kind_of(record)].get(record.type, {})
        names = [name for name, _ in named_values(record) if name not in declared]
        self._undeclared.update(kind_of(record), record.type, dict.fromkeys(names, "string"))

    def settle(self, records: Iterable[Object | Event]) -> None:
        """Decide the disputes. The records are looked at only if there are any."""
        for loose in self._undeclared.records():
            kind = kind_of(loose)
            for name in self.types.of[kind].get(loose.name, {}).keys() & loose.attributes.keys():
                self._disputes.setdefault((kind, loose.name, name), _Dispute())
                self._retyped[kind].add(loose.name)
        if self._disputes:
            for record in records:
                kind = kind_of(record)
                for name, value in named_values(record):
                    if dispute := self._disputes.get((kind, record.type, name)):
                        self._weigh(dispute, value, self.types.of[kind][record.type][name])
        for attribute, dispute in sorted(self._disputes.items()):
            self._decide(attribute, dispute)

    def widen_to_string(self, attribute: Attribute, reason: str) -> None:
        kind, type_name, name = attribute
        self._widen(attribute, "string")
        message = f"{kind} type {show(type_name)}: {show(name)} became a string, since {reason}"
        if attribute in self._disputes and self._disputes[attribute].built:
            self._reporter.advise("widened-type", message, subject=name)
        else:
            self._reporter.warn("widened-type", message, subject=name)

    def is_disputed(self, attribute: Attribute) -> bool:
        return attribute in self._disputes

    def has_retyped(self, kind: Kind) -> bool:
        """Whether `conform` may change a record."""
        return bool(self._retyped[kind])

    def conform(self, record: Content, *, always: bool = False) -> Content:
        """The record with its values as the united types have them.

        Unless `always`, values are taken to fit the declarations of their own log already.
        """
        kind = kind_of(record)
        if not always and record.type not in self._retyped[kind]:
            return record
        declared = self.types.of[kind][record.type]
        for name, value in named_values(record):
            if type(value) is int and declared.get(name) == "float" and is_rounded_by_float(value):
                raise rounding_conflict(label(record), name)
        return cast(Content, self._conformer.conform(record))

    def _decide(self, attribute: Attribute, dispute: _Dispute) -> None:
        kind, type_name, name = attribute
        value_type = self.types.of[kind][type_name][name]
        if value_type == "integer" and (dispute.has_fraction or dispute.built == "float"):
            value_type = "float"
            self._widen(attribute, value_type)
        wider = widen(value_type, dispute.built or value_type)
        if dispute.changed is not None:
            reason = f"its value {show(as_text(dispute.changed))} would change as {value_type}"
            self.widen_to_string(attribute, reason)
        elif value_type == "float" and dispute.large_integer is not None:
            self.widen_to_string(attribute, f"a float would round {show(dispute.large_integer)}")
        elif value_type not in ("string", "time") and wider == "string":
            self.widen_to_string(attribute, f"it was {value_type}, and the new values are not")
        elif value_type == "string" and is_inferred(value_type):
            self.widen_to_string(attribute, "its values are of different types")

    def _widen(self, attribute: Attribute, wider: ValueType) -> None:
        kind, type_name, name = attribute
        marks = marks_of(self.types.of[kind][type_name][name]) & ~Mark.INFERRED
        self.types.update(kind, type_name, {name: marked(wider, marks)})

    def _weigh(self, dispute: _Dispute, value: Value | Decimal, value_type: ValueType) -> None:
        """Notes what would happen to the value under that type."""
        value = natural_number(value) if isinstance(value, Decimal) else value
        if value_type == "string" or value == "":
            return
        if value_type in ("integer", "float"):
            self._weigh_as_number(dispute, value)
            return
        fitted = fit("", value, value_type, self._times)
        if fitted.is_misfit:
            dispute.changed = value if dispute.built else dispute.changed
            return  # otherwise it is kept as text
        if value_type == "time":
            # A time is the same in any spelling, but a bare number is not surely a time.
            is_same = not as_text(value).replace(".", "").isdigit()
        else:
            is_same = not isinstance(value, str) or as_text(fitted.value) == value.lower()
        if not is_same or fitted.value is None:
            dispute.changed = value

    def _weigh_as_number(self, dispute: _Dispute, value: Value) -> None:
        number: Value | None = value
        if isinstance(value, str):
            is_whole = value.lstrip("-").isdigit()
            number = fit("", value, "integer" if is_whole else "float", self._times).value
            if number is None or as_text(number) != value:
                dispute.changed = value
        if type(number) is float and not number.is_integer():
            dispute.has_fraction = True
        if type(number) is int and is_rounded_by_float(number):
            dispute.large_integer = number


def _stronger(first: ValueType, second: ValueType) -> ValueType:
    """It has the marks that both have. But values of either may have been text."""
    declared = [value_type for value_type in (first, second) if not is_inferred(value_type)]
    ours, theirs = marks_of(first), marks_of(second)
    marks = (ours & theirs) | ((ours | theirs) & Mark.FROM_TEXT)
    return marked(declared[0] if len(declared) == 1 else widen(first, second), marks)


def spelt_as_stored(record: Any, stored: Object | Event, own_types: Declarations) -> Any:
    """The log has 1.5 for a cell 1.50, also after its column has become text. That is no change."""
    declared = own_types.of[kind_of(record)].get(record.type, {})
    texts = {pair for pair in named_values(stored) if type(pair[1]) is str}

    def spelt(name: str, time: object, value: Value) -> Value:
        if type(value) is not str or not is_inferred(declared.get(name)) or (name, value) in texts:
            return value
        guess = guess_cell(value)
        forms = [as_text(guess), *([f"{guess}.0"] if type(guess) is int else [])]
        return next((text for text in forms if (name, text) in texts), value)

    return with_values(record, spelt)
