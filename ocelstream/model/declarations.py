"""The types of a log: the one part of it that is held in memory, so its size is bounded."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from decimal import Decimal

from ocelstream.model.batches import Batch, Records, as_batch
from ocelstream.model.limits import MAX_DECLARED_ATTRIBUTES, MAX_DECLARED_CHARACTERS, MAX_TYPES
from ocelstream.model.problems import error, show
from ocelstream.model.records import (
    KINDS,
    TYPE_CLASSES,
    Event,
    EventType,
    Kind,
    Object,
    ObjectType,
    kind_of,
    label,
    named_values,
)
from ocelstream.model.values.marks import inferred, is_inferred
from ocelstream.model.values.numbers import EXACT_INTEGERS, natural_number
from ocelstream.model.values.types import TYPE_OF_CLASS, Value, ValueType, type_of, widen


class Declarations:
    """Types by kind and name, in the order of their first mention."""

    def __init__(self) -> None:
        self.of: dict[Kind, dict[str, dict[str, ValueType]]] = {"object": {}, "event": {}}
        self._attribute_count = 0
        self._characters = 0

    def add(self, declared: ObjectType | EventType) -> None:
        """Unite a type with an earlier one of its name. Differing value types are an error."""
        known = self.of[kind_of(declared)].get(declared.name, {})
        for name, value_type in declared.attributes.items():
            if known.get(name, value_type) != value_type:
                raise error(
                    "conflicting-declaration",
                    f"{label(declared)}: attribute {show(name)} is declared both {known[name]} "
                    f"and {value_type}; give it one type with `project --set-type`",
                )
        self.update(kind_of(declared), declared.name, declared.attributes)

    def update(self, kind: Kind, type_name: str, attributes: Mapping[str, ValueType]) -> None:
        """Declare a type, or add to it; the value types given replace earlier ones."""
        known = self.of[kind].get(type_name)
        if known is None:
            known = self.of[kind][type_name] = {}
            self._characters += len(type_name)
        for name, value_type in attributes.items():
            if name not in known:
                self._attribute_count += 1
                self._characters += len(name)
            known[name] = value_type
        self._check_limits(kind, type_name)

    def includes(self, declared: ObjectType | EventType) -> bool:
        """Whether adding the type would change nothing."""
        known = self.of[kind_of(declared)].get(declared.name)
        return known is not None and declared.attributes.items() <= known.items()

    def covers(self, record: Object | Event) -> bool:
        """Whether the record's type and all its attributes are declared."""
        if isinstance(record, Event):
            known = self.of["event"].get(record.type)
            return known is not None and record.attributes.keys() <= known.keys()
        known = self.of["object"].get(record.type)
        return known is not None and {entry[0] for entry in record.attributes} <= known.keys()

    def covers_all(self, kind: Kind, records: Records) -> bool:
        if isinstance(records, list):
            return all(map(self.covers, records))
        known, used = self.of[kind], as_batch(records).value_types()
        return all(
            name in known and of_type.keys() <= known[name].keys() for name, of_type in used.items()
        )

    def yielding(self, kind: Kind) -> dict[str, set[str]]:
        """By type: the attributes whose values would become text if a log had them as strings."""
        return {
            type_name: {name for name, t in declared.items() if is_inferred(t) and t != "string"}
            for type_name, declared in self.of[kind].items()
        }

    def records(self) -> Iterator[ObjectType | EventType]:
        for kind in KINDS:
            for name, attributes in self.of[kind].items():
                yield TYPE_CLASSES[kind](name, attributes)

    def _check_limits(self, kind: Kind, type_name: str) -> None:
        for count, limit, what in (
            (len(self.of["object"]) + len(self.of["event"]), MAX_TYPES, "types"),
            (self._attribute_count, MAX_DECLARED_ATTRIBUTES, "declared attributes"),
            (self._characters, MAX_DECLARED_CHARACTERS, "characters in declared names"),
        ):
            if count > limit:
                raise error(
                    "too-many-declarations",
                    f"{kind} type {show(type_name)} takes the log past the limit of {limit:,} "
                    f"{what}; check that ids or values have not ended up in the names",
                )


class Inference:
    """Works out declarations from the values of records that lack them."""

    def __init__(self) -> None:
        self._seen = Declarations()
        self._beyond_float: set[tuple[Kind, str, str]] = set()

    def observe(self, record: Object | Event) -> None:
        self.observe_values(kind_of(record), record.type, named_values(record))

    def observe_batch(self, type_name: str, batch: Batch) -> None:
        """As if its records were all of that type."""
        for name, (_, values) in batch.columns().items():
            self.observe_column(batch.kind, type_name, name, values)

    def observe_column(
        self, kind: Kind, type_name: str, name: str, values: Sequence[Value | None]
    ) -> None:
        telling = [v for v in dict(zip(map(type, values), values)).values() if v is not None]
        if int in map(type, telling):
            telling.append(max([value for value in values if type(value) is int], key=abs))
        if telling:
            self.observe_values(kind, type_name, [(name, value) for value in telling])

    def observe_values(
        self, kind: Kind, type_name: str, values: Iterable[tuple[str, Value]] = ()
    ) -> None:
        if type_name not in self._seen.of[kind]:
            self._seen.update(kind, type_name, {})
        seen = self._seen.of[kind][type_name]
        for name, value in values:
            if (found := TYPE_OF_CLASS.get(type(value))) is None:
                value = natural_number(value) if isinstance(value, Decimal) else value
                found = type_of(value) if isinstance(value, Value) else "string"
            if seen.get(name) != found:
                self._seen.update(kind, type_name, {name: widen(seen.get(name, found), found)})
            if type(value) is int and abs(value) > EXACT_INTEGERS:
                self._beyond_float.add((kind, type_name, name))

    def observe_type(self, kind: Kind, type_name: str, name: str, found: ValueType) -> None:
        """As if a value of that type had been seen."""
        seen = self._seen.of[kind].get(type_name, {})
        if seen.get(name) != found:
            self._seen.update(kind, type_name, {name: widen(seen.get(name, found), found)})

    def so_far(self, kind: Kind, type_name: str) -> Mapping[str, ValueType]:
        """No further value can change an attribute that is a string here."""
        return self._seen.of[kind].get(type_name, {})

    def type_so_far(self, kind: Kind, type_name: str, name: str) -> ValueType:
        found = self._seen.of[kind][type_name][name]
        # A float would change the integer's digits.
        is_rounded = found == "float" and (kind, type_name, name) in self._beyond_float
        return "string" if is_rounded else found

    def declarations(self) -> Declarations:
        found = Declarations()
        for declared in self.missing_from(Declarations()):
            found.add(declared)
        return found

    def missing_from(self, declared: Declarations) -> Iterator[ObjectType | EventType]:
        """The types and attributes that `declared` lacks. What it has, wins."""
        for kind in KINDS:
            for type_name, seen in self._seen.of[kind].items():
                known = declared.of[kind].get(type_name, {})
                missing = {
                    name: inferred(self.type_so_far(kind, type_name, name))
                    for name in seen
                    if name not in known
                }
                yield TYPE_CLASSES[kind](type_name, missing)
