"""The criteria of `filter` that can be judged on one record alone."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import date, datetime
from typing import Any

from ocelstream.model.batches import (
    Batch,
    with_links,
)
from ocelstream.model.declarations import Declarations
from ocelstream.model.problems import Reporter, error, show
from ocelstream.model.records import (
    Event,
    Kind,
    Object,
    kind_of,
    oldest_first,
)
from ocelstream.model.values.scalars import plain_scalar
from ocelstream.model.values.time_parsing import AdjustedTimeError, BadTimeError, TimeParser
from ocelstream.model.values.times import format_time, time_key
from ocelstream.model.values.types import Value, ValueType
from ocelstream.stages.common.arguments import Names, name_set
from ocelstream.stages.common.marked import both
from ocelstream.stages.common.steps import Step, Types
from ocelstream.stages.common.streams import NameCheck
from ocelstream.stages.filter.conditions import (
    Comparison,
    Condition,
    Count,
    Subject,
    parse_condition,
    tests_in,
)

Predicate = Callable[[Any], object]
Where = str | Predicate | Iterable[str | Predicate]

_BY_TIME = "a condition sees only attributes, so choose by an event's time with --since and --until"
_BY_TYPE = "a condition sees only attributes, so choose by type with --{}-type"
_NOT_ATTRIBUTES = {
    "event": dict.fromkeys(("time", "timestamp", "date", "ocel_time", "ocel:timestamp"), _BY_TIME)
    | dict.fromkeys(("type", "activity", "ocel_type", "ocel:activity"), _BY_TYPE.format("event")),
    "object": dict.fromkeys(("time", "timestamp", "ocel_time", "ocel:timestamp"), _BY_TIME)
    | dict.fromkeys(("type", "ocel_type", "ocel:type"), _BY_TYPE.format("object")),
}


class Criteria:
    """The types and conditions that objects, or events, must meet."""

    def __init__(
        self,
        kind: Kind,
        types: Names | None,
        excluded: Names,
        where: Where,
        times: TimeParser,
    ) -> None:
        tests = _tests(where)
        self._types = None if types is None else name_set(types)
        self._excluded = name_set(excluded)
        conditions = [parse_condition(test, times) for test in tests if isinstance(test, str)]
        self._conditions = [whole for whole in conditions if not _types_counted([whole])]
        self._with_counts = [whole for whole in conditions if _types_counted([whole])]
        self.counted_types = _types_counted(conditions)
        self.predicates = [test for test in tests if not isinstance(test, str)]
        self._comparisons = [t for c in conditions for t in tests_in(c) if not isinstance(t, Count)]
        self._declared: Mapping[str, Mapping[str, ValueType]] = {}
        self.needs_records = bool(tests)
        self.is_selective = bool(tests or self._excluded) or types is not None
        self.type_names = NameCheck(f"{kind} type", self._excluded.union(self._types or ()))
        compared = (comparison.name for comparison in self._comparisons)
        self.attribute_names = NameCheck(f"{kind} attribute", compared, _NOT_ATTRIBUTES[kind])

    def declare(self, declared: Mapping[str, Mapping[str, ValueType]]) -> None:
        self._declared = declared
        self.type_names.see(declared)
        for attributes in declared.values():
            self.attribute_names.see(attributes)
        for comparison in (test for test in self._comparisons if isinstance(test, Comparison)):
            name = comparison.name
            value_types = {known[name] for known in declared.values() if name in known}
            if value_types and value_types.isdisjoint(comparison.readings):
                message = f"{show(name)} is declared {' or '.join(sorted(value_types))}, so it "
                raise error("usage", f"{message}cannot be compared with {show(comparison.text)}")

    def accept(self, record: Object | Event, reporter: Reporter) -> bool:
        """By all but the conditions that count."""
        if self.type_names.missing:
            self.type_names.see([record.type])
        values = _final_values(record) if self._comparisons else {}
        if self.attribute_names.missing:
            self.attribute_names.see(values)
        if not self._has_type(record.type):
            return False
        for condition in self._conditions:
            declared = self._declared.get(record.type, {})
            if not condition.matches(Subject(record, values, declared, reporter, {})):
                return False
        return not self.predicates or all(predicate(record) for predicate in self.predicates)

    def accepted_types(self, types: list[str]) -> list[bool]:
        if self.type_names.missing:
            self.type_names.see(types)
        wanted = {name for name in set(types) if self._has_type(name)}
        return [name in wanted for name in types]

    def _has_type(self, name: str) -> bool:
        return name not in self._excluded and (self._types is None or name in self._types)

    def accept_with(
        self, counts: Mapping[str, int], record: Object | Event, reporter: Reporter
    ) -> bool:
        """By the conditions that count."""
        declared = self._declared.get(record.type, {})
        subject = Subject(record, _final_values(record), declared, reporter, counts)
        return all(condition.matches(subject) for condition in self._with_counts)


class Selection(Step):
    """It leaves relations to dropped objects alone: those are up to `filter`."""

    def __init__(
        self,
        objects: Criteria,
        events: Criteria,
        qualifiers: Names | None,
        since: datetime | None,
        until: datetime | None,
        ids: Names | None,
        excluded_ids: Names,
    ) -> None:
        self._ids = None if ids is None else name_set(ids)
        self._excluded_ids = name_set(excluded_ids)
        self._event_ids = NameCheck("event", self._excluded_ids.union(self._ids or ()))
        self.objects, self.events = objects, events
        self.counted_types = sorted(objects.counted_types | events.counted_types)
        self._qualifiers = None if qualifiers is None else name_set(qualifiers)
        self._since, self._until = since, until
        self._declarations = Declarations()
        self._qualifier_names = NameCheck("qualifier", self._qualifiers or ())
        of_objects = objects.type_names, objects.attribute_names
        of_events = events.type_names, events.attribute_names
        self.declared_checks = (*of_objects, *of_events)
        self.checks = (*of_objects, self._qualifier_names, *of_events, self._event_ids)

    def start(self, reporter: Reporter) -> None:
        since, until = self._since, self._until
        if since is not None and until is not None and since >= until:
            relation = "after" if since > until else "the same as"
            message = f"--since {format_time(since)} is {relation} --until {format_time(until)}, "
            message += "so no event can match; --until is the later end"
            reporter.warn("empty-range", message)

    def declare(self, types: Types, reporter: Reporter) -> Types:
        for declared in types:
            self._declarations.update(kind_of(declared), declared.name, declared.attributes)
        self.objects.declare(self._declarations.of["object"])
        self.events.declare(self._declarations.of["event"])
        return types

    def apply(self, record: Object | Event, reporter: Reporter) -> Object | Event | None:
        return self.relinked(record) if self.accepts(record, reporter) else None

    def accepts(self, record: Object | Event, reporter: Reporter) -> bool:
        if self._qualifier_names.missing:
            self._qualifier_names.see(link[1] for link in record.relationships)
        if not isinstance(record, Event):
            return self.objects.accept(record, reporter)
        if self._event_ids.missing:
            self._event_ids.see([record.id])
        return (
            self.events.accept(record, reporter)
            and (self._since is None or record.time >= self._since)
            and (self._until is None or record.time < self._until)
            and self._has_id(record.id)
        )

    def apply_to_batch(self, batch: Batch, reporter: Reporter) -> Batch:
        kept = batch.only(self.accepted(batch, reporter))
        links = self.wanted_links(kept)
        return kept if links is None else kept.with_links(links)

    def accepted(self, batch: Batch, reporter: Reporter) -> bytes:
        """The mask of what `accepts` would."""
        criteria = self.events if batch.kind == "event" else self.objects
        if criteria.needs_records:
            return bytes(self.accepts(record, reporter) for record in batch)
        if self._qualifier_names.missing:
            self._qualifier_names.see(batch.qualifiers())
        masks = [criteria.accepted_types(batch.types())] if criteria.is_selective else []
        if batch.kind == "event":
            masks += self._masks_of_events(batch)
        stays = b"\1" * len(batch)
        for mask in masks:
            stays = both(stays, bytes(mask))
        return stays

    def _masks_of_events(self, batch: Batch) -> Iterator[list[bool]]:
        if self._since is not None:
            since = time_key(self._since)
            yield [key >= since for key in batch.time_keys()]
        if self._until is not None:
            until = time_key(self._until)
            yield [key < until for key in batch.time_keys()]
        if self._ids is not None or self._excluded_ids:
            ids = batch.ids()
            self._event_ids.see(ids if self._event_ids.missing else ())
            yield [*map(self._has_id, ids)]

    def _has_id(self, id: str) -> bool:
        return (self._ids is None or id in self._ids) and id not in self._excluded_ids

    def wanted_links(self, batch: Batch) -> bytes | None:
        """A mask for all their relations. None stands for all."""
        if (wanted := self._qualifiers) is None:
            return None
        return bytes([qualifier in wanted for qualifier in batch.qualifiers()])

    def relinked(self, record: Any) -> Any:
        """With only the relations that have one of the qualifiers."""
        if self._qualifiers is None or not isinstance(record, (Object, Event)):
            return record
        return with_links(record, [x for x in record.relationships if x[1] in self._qualifiers])


def parse_bound(raw: str | date | None, times: TimeParser) -> datetime | None:
    """A year or a month stands for its start."""
    given = plain_scalar(raw)
    if period := re.fullmatch(r"(\d{4})(-\d\d)?", str(given).strip(), re.ASCII):
        given = f"{period[1]}{period[2] or '-01'}-01"
    try:
        return None if raw is None else times.parse(given)
    except AdjustedTimeError as adjusted:
        return adjusted.time
    except BadTimeError:
        examples = "2025-03, 2025-03-01 or 2025-03-01T08:00+01:00"
        raise error("usage", f"{show(raw)} is not a time; write it like {examples}") from None


def _tests(where: Any) -> list[str | Predicate]:
    is_one = isinstance(where, str) or callable(where) or not isinstance(where, Iterable)
    tests = [] if where is None else [where] if is_one else list(where)
    for test in tests:
        if not isinstance(test, str) and not callable(test):
            raise error("usage", f"{show(test)} is neither a condition's text nor a function")
    return tests


def _types_counted(conditions: list[Condition]) -> set[str]:
    tests = (test for condition in conditions for test in tests_in(condition))
    return {test.object_type for test in tests if isinstance(test, Count)}


def _final_values(record: Object | Event) -> Mapping[str, Value]:
    if isinstance(record, Event):
        return record.attributes
    return {name: value for name, _, value in oldest_first(record.attributes)}
