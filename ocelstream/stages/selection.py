"""The criteria of `filter` that can be judged on one record alone."""

from collections.abc import Callable, Iterable, Mapping
from datetime import date, datetime, tzinfo
from typing import Any

from ocelstream.model.declarations import Declarations
from ocelstream.model.problems import error, show
from ocelstream.model.records import (
    Event,
    EventType,
    Kind,
    Object,
    ObjectType,
    Relationship,
    kind_of,
    make_event,
    make_object,
    oldest_first,
)
from ocelstream.model.time_parsing import AdjustedTimeError, BadTimeError, TimeParser
from ocelstream.model.values import Value, ValueType
from ocelstream.stages.conditions import parse_condition
from ocelstream.stages.streams import NameCheck, Names, name_set

Predicate = Callable[[Any], object]
Where = str | Predicate | Iterable[str | Predicate]


class Criteria:
    """The types and conditions that objects, or events, must meet."""

    def __init__(
        self,
        kind: Kind,
        types: Names | None,
        excluded: Names,
        where: Where,
        zone: str | tzinfo | None,
    ) -> None:
        tests = [where] if isinstance(where, str) or callable(where) else list(where)
        self._types = None if types is None else name_set(types)
        self._excluded = name_set(excluded)
        self._conditions = [parse_condition(test, zone) for test in tests if isinstance(test, str)]
        self._predicates = [test for test in tests if not isinstance(test, str)]
        self._comparisons = [part for whole in self._conditions for part in whole.comparisons()]
        self._declared: Mapping[str, Mapping[str, ValueType]] = {}
        self.is_selective = bool(tests or self._excluded) or types is not None
        self.type_names = NameCheck(f"{kind} type", self._excluded.union(self._types or ()))
        self.attribute_names = NameCheck(f"{kind} attribute", (c.name for c in self._comparisons))

    def declare(self, declared: Mapping[str, Mapping[str, ValueType]]) -> None:
        self._declared = declared
        self.type_names.see(declared)
        for attributes in declared.values():
            self.attribute_names.see(attributes)
        for comparison in self._comparisons:
            name = comparison.name
            value_types = {known[name] for known in declared.values() if name in known}
            if value_types and value_types.isdisjoint(comparison.readings):
                message = f"{show(name)} is declared {' or '.join(sorted(value_types))}, so it "
                raise error("usage", f"{message}cannot be compared with {show(comparison.text)}")

    def accept(self, record: Object | Event) -> bool:
        if self.type_names.missing:
            self.type_names.see([record.type])
        values = _final_values(record) if self._conditions else {}
        if self.attribute_names.missing:
            self.attribute_names.see(values)
        if record.type in self._excluded or not (self._types is None or record.type in self._types):
            return False
        declared = self._declared.get(record.type, {})
        for condition in self._conditions:
            if not condition.matches(values, declared):
                return False
        return not self._predicates or all(predicate(record) for predicate in self._predicates)


class Selection:
    """A `Step`. It leaves relations to dropped objects alone: those are up to `filter`."""

    def __init__(
        self,
        objects: Criteria,
        events: Criteria,
        qualifiers: Names | None,
        since: datetime | None,
        until: datetime | None,
    ) -> None:
        self.objects, self.events = objects, events
        self._qualifiers = None if qualifiers is None else name_set(qualifiers)
        self._since, self._until = since, until
        self._declarations = Declarations()
        self._qualifier_names = NameCheck("qualifier", self._qualifiers or ())
        self.checks = [objects.type_names, objects.attribute_names, self._qualifier_names]
        self.checks += [events.type_names, events.attribute_names]

    def declare(self, types: list[ObjectType | EventType]) -> list[ObjectType | EventType]:
        for declared in types:
            self._declarations.update(kind_of(declared), declared.name, declared.attributes)
        self.objects.declare(self._declarations.of["object"])
        self.events.declare(self._declarations.of["event"])
        return types

    def apply(self, record: Object | Event) -> Object | Event | None:
        if self._qualifier_names.missing:
            self._qualifier_names.see(link[1] for link in record.relationships)
        if isinstance(record, Event):
            too_early = self._since is not None and record.time < self._since
            too_late = self._until is not None and record.time >= self._until
            if not self.events.accept(record) or too_early or too_late:
                return None
        elif not self.objects.accept(record):
            return None
        if self._qualifiers is None:
            return record
        return with_links(record, [x for x in record.relationships if x[1] in self._qualifiers])


def with_links(record: Object | Event, links: list[Relationship]) -> Object | Event:
    """The record with only these of its relations. The original is never changed."""
    if len(links) == len(record.relationships):
        return record
    if isinstance(record, Event):
        return make_event(record.id, record.type, record.time, record.attributes, links)
    return make_object(record.id, record.type, record.attributes, links)


def parse_bound(raw: str | date | None, zone: str | tzinfo | None) -> datetime | None:
    try:
        return None if raw is None else TimeParser(zone).parse(raw)
    except AdjustedTimeError as adjusted:
        return adjusted.time
    except BadTimeError:
        message = f"{show(raw)} is not a time; write it like 2025-03-01 or 2025-03-01T08:00+01:00"
        raise error("usage", message) from None


def _final_values(record: Object | Event) -> Mapping[str, Value]:
    if isinstance(record, Event):
        return record.attributes
    return {name: value for name, _, value in oldest_first(record.attributes)}
