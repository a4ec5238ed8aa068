"""What `validate` can tell from one record and the declarations."""

from collections.abc import Callable
from datetime import datetime
from typing import NamedTuple

from ocelstream.model.batches import Records, for_looking
from ocelstream.model.declarations import Declarations
from ocelstream.model.problems import show
from ocelstream.model.records import (
    Event,
    EventType,
    Object,
    ObjectType,
    Record,
    Relationship,
    kind_of,
    label,
    named_values,
)
from ocelstream.model.uniting.sameness import comparable
from ocelstream.model.values.fit import is_fitted, misfit
from ocelstream.model.values.times import format_time
from ocelstream.model.values.types import ValueType, as_text


class Finding(NamedTuple):
    code: str
    message: str
    record_id: str | None = None
    subject: str | None = None


def is_sound(records: Records, types: Declarations) -> bool:
    """Whether `RecordChecks` is sure to have nothing to say of their values and relations."""
    batch = for_looking(records)
    of_kind = types.of[batch.kind]
    for type_name, attributes in batch.value_types().items():
        if (declared := of_kind.get(type_name)) is None:
            return False
        for name, found in attributes.items():
            if name not in declared or found != {declared[name]}:
                return False
    return not batch.has_repeats()


class RecordChecks:
    def __init__(self, types: Declarations, report: Callable[[Finding], object]) -> None:
        self._types = types
        self._report = report

    def check(self, record: Object | Event) -> list[Relationship]:
        """Returns its relations, each once."""
        if not record.id:
            self._about(record, "missing-id", "an id must be text or a number, and not empty")
        self._check_values(record)
        links = record.relationships
        if len(links) > 1 and len(set(links)) < len(links):
            links = self._without_repeats(record)
        if isinstance(record, Object):
            self._check_history(record)
        return links

    def declare(self, declared: ObjectType | EventType) -> None:
        known = self._types.of[kind_of(declared)].get(declared.name)
        if known is not None:
            self._about(declared, "repeated-type", "it is declared twice", declared.name)
        for name, value_type in declared.attributes.items():
            if known and known.get(name, value_type) != value_type:
                message = f"attribute {show(name)} is declared both {known[name]} and {value_type}"
                self._about(declared, "conflicting-declaration", message, name)
        self._types.update(kind_of(declared), declared.name, declared.attributes)

    def _check_values(self, record: Object | Event) -> None:
        declared = self._types.of[kind_of(record)].get(record.type)
        if declared is None:
            message = f"its type {show(record.type)} is not declared; `repair` declares it"
            self._about(record, "undeclared-type", message, record.type)
            return
        for name, value in named_values(record):
            if name not in declared:
                message = f"attribute {show(name)} is not declared; `repair` declares it"
                self._about(record, "undeclared-attribute", message, name)
            elif not _is_valid(value, declared[name]):
                message = misfit(name, value, declared[name]).message("`repair` drops it")
                self._about(record, "bad-value", message, name)

    def _without_repeats(self, record: Object | Event) -> list[Relationship]:
        seen: dict[Relationship, None] = {}
        for link in record.relationships:
            if link in seen:
                message = f"the relation to {show(link[0])} as {show(link[1])} is given twice"
                self._about(record, "repeated-relation", message, link[0])
            seen[link] = None
        return list(seen)

    def _check_history(self, record: Object) -> None:
        values: dict[tuple[str, datetime], object] = {}
        for name, time, value in record.attributes:
            earlier = values.setdefault((name, time), value)
            if earlier is not value and comparable(earlier) != comparable(value):
                both = f"both {show(as_text(earlier))} and {show(as_text(value))}"
                message = f"{show(name)} is {both} at {format_time(time)}; `repair` keeps the last"
                self._about(record, "conflicting-history", message, name)

    def _about(self, record: Record, code: str, message: str, subject: str | None = None) -> None:
        record_id = getattr(record, "id", None)
        self._report(Finding(code, f"{label(record)}: {message}", record_id, subject))


def _is_valid(value: object, value_type: ValueType) -> bool:
    return is_fitted(value, value_type) or (type(value) is int and value_type == "float")
