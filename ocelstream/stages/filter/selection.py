"""The criteria of `filter` that can be judged on one record alone."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import date, datetime
from typing import Any

from ocelstream.model.batches import Batch, keeping_links
from ocelstream.model.declarations import Declarations
from ocelstream.model.problems import Reporter, error, show
from ocelstream.model.records import Event, Kind, Object, kind_of, oldest_first
from ocelstream.model.values.scalars import plain_scalar
from ocelstream.model.values.time_parsing import AdjustedTimeError, BadTimeError, TimeParser
from ocelstream.model.values.times import format_time, time_key
from ocelstream.model.values.types import Value, ValueType
from ocelstream.stages.common.arguments import Names, name_set
from ocelstream.stages.common.name_check import NameCheck
from ocelstream.stages.common.outlined import both
from ocelstream.stages.common.steps import Step, Types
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
_TWO_ATTRIBUTES = "a condition cannot compare two attributes, but `query` and `edit` can"
_NOT_ATTRIBUTES = {
    "event": dict.fromkeys(("time", "timestamp", "date", "ocel_time", "ocel:timestamp"), _BY_TIME)
    | dict.fromkeys(("type", "activity", "ocel_type", "ocel:activity"), _BY_TYPE.format("event")),
    "object": dict.fromkeys(("time", "timestamp", "ocel_time", "ocel:timestamp"), _BY_TIME)
    | dict.fromkeys(("type", "ocel_type", "ocel:type"), _BY_TYPE.format("object")),
}


class NameChoice:
    """Names to keep, or all, but for those that are excluded."""

    def __init__(self, what: str, kept: Names | None, excluded: Names) -> None:
        self._kept = None if kept is None else name_set(kept)
        self._excluded = name_set(excluded)
        self.is_selective = kept is not None or bool(self._excluded)
        self.check = NameCheck(what, self._excluded.union(self._kept or ()))

    def has(self, name: str) -> bool:
        return name not in self._excluded and (self._kept is None or name in self._kept)

    def mask(self, names: list[str]) -> bytes:
        wanted = {*filter(self.has, set(names))}
        return bytes([name in wanted for name in names])


class Criteria:
    """The types, ids and conditions that objects, or events, must meet."""

    def __init__(
        self, kind: Kind, types: NameChoice, ids: NameChoice, where: Where, times: TimeParser
    ) -> None:
        tests = _tests(where)
        self.types, self.ids = types, ids
        conditions = [parse_condition(test, times) for test in tests if isinstance(test, str)]
        self._conditions = [whole for whole in conditions if not _types_counted([whole])]
        self._with_counts = [whole for whole in conditions if _types_counted([whole])]
        self.counted_types = _types_counted(conditions)
        self.predicates = [test for test in tests if not isinstance(test, str)]
        self._comparisons = [t for c in conditions for t in tests_in(c) if not isinstance(t, Count)]
        self._declared: Mapping[str, Mapping[str, ValueType]] = {}
        self.needs_records = bool(tests)
        self.is_selective = bool(tests) or types.is_selective or ids.is_selective
        compared = (comparison.name for comparison in self._comparisons)
        self.attribute_names = NameCheck(f"{kind} attribute", compared, _NOT_ATTRIBUTES[kind])
        words = (c.text for c in self._comparisons if isinstance(c, Comparison) and c.may_be_a_name)
        self.right_sides = _RightSides(f"{kind} attribute", words)

    def declare(self, declared: Mapping[str, Mapping[str, ValueType]]) -> None:
        self._declared = declared
        self.types.check.see(declared)
        for attributes in declared.values():
            self.attribute_names.see(attributes)
            self.right_sides.see(attributes)
        for comparison in (test for test in self._comparisons if isinstance(test, Comparison)):
            name = comparison.name
            value_types = {known[name] for known in declared.values() if name in known}
            if value_types and value_types.isdisjoint(comparison.readings):
                message = f"{show(name)} is declared {' or '.join(sorted(value_types))}, so it "
                message += f"cannot be compared with {show(comparison.text)}"
                is_a_name = any(comparison.text in known for known in declared.values())
                raise error("usage", f"{message}; {_TWO_ATTRIBUTES}" if is_a_name else message)

    def accept(self, record: Object | Event, reporter: Reporter) -> bool:
        """By all but the conditions that count."""
        self.types.check.see([record.type])
        self.ids.check.see([record.id])
        values = _final_values(record) if self._comparisons else {}
        self.attribute_names.see(values)
        self.right_sides.see(values)
        if not self.types.has(record.type):
            return False
        for condition in self._conditions:
            declared = self._declared.get(record.type, {})
            if not condition.matches(Subject(record, values, declared, reporter, {})):
                return False
        if self.predicates and not all(predicate(record) for predicate in self.predicates):
            return False
        return self.ids.has(record.id)

    def masks(self, batch: Batch) -> Iterator[bytes]:
        """By type and by id."""
        for choice, names_in in ((self.types, batch.types), (self.ids, batch.ids)):
            if choice.is_selective:
                choice.check.see(names := names_in())
                yield choice.mask(names)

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
        qualifiers: NameChoice,
        since: datetime | None,
        until: datetime | None,
    ) -> None:
        self.objects, self.events = objects, events
        self.counted_types = sorted(objects.counted_types | events.counted_types)
        self._qualifiers, self._since, self._until = qualifiers, since, until
        self._declarations = Declarations()
        of_objects = objects.types.check, objects.attribute_names, objects.right_sides
        of_events = events.types.check, events.attribute_names, events.right_sides
        self.declared_checks = (*of_objects, *of_events)
        ids = objects.ids.check, events.ids.check
        self.checks = (*of_objects, qualifiers.check, *of_events, *ids)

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
        if self._qualifiers.check.missing:
            self._qualifiers.check.see(link[1] for link in record.relationships)
        if not isinstance(record, Event):
            return self.objects.accept(record, reporter)
        return (
            self.events.accept(record, reporter)
            and (self._since is None or record.time >= self._since)
            and (self._until is None or record.time < self._until)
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
        if self._qualifiers.check.missing:
            self._qualifiers.check.see(batch.qualifiers())
        stays = b"\1" * len(batch)
        for mask in (*criteria.masks(batch), *self._masks_by_time(batch)):
            stays = both(stays, mask)
        return stays

    def _masks_by_time(self, batch: Batch) -> Iterator[bytes]:
        if batch.kind == "event" and self._since is not None:
            since = time_key(self._since)
            yield bytes([key >= since for key in batch.time_keys()])
        if batch.kind == "event" and self._until is not None:
            until = time_key(self._until)
            yield bytes([key < until for key in batch.time_keys()])

    def wanted_links(self, batch: Batch) -> bytes | None:
        """A mask for all their relations. None stands for all."""
        return self._qualifiers.mask(batch.qualifiers()) if self._qualifiers.is_selective else None

    def relinked(self, record: Object | Event) -> Object | Event:
        """With only the relations whose qualifiers are chosen."""
        if not self._qualifiers.is_selective:
            return record
        return keeping_links(
            record, [x for x in record.relationships if self._qualifiers.has(x[1])]
        )


class _RightSides(NameCheck):
    """Values in conditions. Here it is a mistake if the log does have them as names."""

    def __init__(self, what: str, words: Iterable[str]) -> None:
        self._words = sorted(set(words))
        super().__init__(what, self._words)

    def see(self, names: Iterable[str]) -> None:
        self.missing.difference_update(names)

    def report(self, reporter: Reporter) -> None:
        for word in (word for word in self._words if word not in self.missing):
            message = f"the condition compares with the text {show(word)}, and not with the "
            message += f"{self._what} of that name; {_TWO_ATTRIBUTES}"
            reporter.warn("attribute-as-text", message, subject=word)
        self._words = []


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
