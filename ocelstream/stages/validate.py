"""Checks a stream against the OCEL 2.0 definition, while passing it on.

A relation whose object has not been seen waits on disk, and is judged when the stream ends. So
objects and events may come in any order, as they do in an ingestion job.
"""

import marshal
from collections.abc import Iterable, Iterator
from datetime import datetime, tzinfo

from ocelstream.model.declarations import Declarations
from ocelstream.model.problems import OcelError, OnProblem, Problem, Reporter, show
from ocelstream.model.records import (
    Event,
    EventType,
    Object,
    ObjectType,
    Record,
    kind_of,
    label,
    named_values,
)
from ocelstream.model.shaping import Shaper, Zone
from ocelstream.model.times import format_time
from ocelstream.model.uniting import comparable
from ocelstream.model.values import as_text, fits, with_article
from ocelstream.spill.scratch import DiskMap, Scratch, open_scratch
from ocelstream.spill.spool import Spool
from ocelstream.stages.origins import derived, origin_of
from ocelstream.stages.streams import consuming

_USED_BY = {"object": 1, "event": 2}
_WARNINGS = frozenset({"shared-id", "repeated-relation", "repeated-type"}) | frozenset(
    {"adjusted-time", "cleared-value", "duration-as-seconds", "rounded-value"}
)


def validate(
    records: Iterable[Record],
    *,
    timezone: str | tzinfo | None = None,
    strict: bool = False,
    on_problem: OnProblem | None = None,
) -> Iterator[Record]:
    """Pass the records on, and raise `OcelError` at the first error.

    With `on_problem`, hand it every problem instead. `strict` makes the warnings errors.
    A time without a zone is an error, unless `timezone` says which it has.

    >>> import ocelstream as ocel
    >>> lonely = [ocel.ObjectType("Bike"), ocel.Object("b1", "Bike", [], [("s9", "parked at")])]
    >>> records = list(ocel.validate(lonely, on_problem=lambda problem: print(problem.code)))
    dangling-relation
    """
    return derived(checking(records, on_problem, strict=strict, zone=timezone), records)


def checking(
    records: Iterable[Record],
    on_problem: OnProblem | None,
    *,
    strict: bool,
    zone: Zone = None,
    unreadable_objects: DiskMap | None = None,
) -> Iterator[Record]:
    """A relation to one of `unreadable_objects` is not at fault, since the object is."""
    with consuming(records) as stream, open_scratch() as scratch, Spool() as unresolved:
        checker = _Checker(scratch, unresolved, on_problem, strict=strict)
        shaper = None if origin_of(records) else _ReportingShaper(checker, zone)
        for record in stream:
            checker.number += 1
            shaped = record if shaper is None else shaper.shape_if_possible(record)
            if shaped is not None:
                checker.check(shaped)
            yield record if shaped is None or (shaper and shaper.has_fault) else shaped
        checker.finish(unreadable_objects)


class _ReportingShaper(Shaper):
    """What stops another stage is one more finding here."""

    def __init__(self, checker: "_Checker", zone: Zone) -> None:
        super().__init__(Reporter(self._pass_on), zone)
        self.has_fault = False
        self._checker = checker

    def shape_if_possible(self, record: object) -> Record | None:
        self.has_fault = False
        if isinstance(record, Record):
            return self.shape(record)
        self._checker.report("bad-record", f"{show(record)} is not an Event, an Object or a type")
        return None

    def _pass_on(self, problem: Problem) -> None:
        self._checker.report(problem.code, problem.message, problem.record_id, problem.subject)

    def _fault(self, record: Record, code: str, message: str) -> None:
        self.has_fault = True
        if code != "missing-id":  # the checker finds the empty id that is left
            self._warn(record, code, message)

    def _lacks_zone(self, record: Record, time: datetime) -> None:
        message = f"the time {time} has no zone; give it a tzinfo, or pass timezone="
        self._warn(record, "bad-time", message)


class _Checker:
    def __init__(
        self, scratch: Scratch, unresolved: Spool, on_problem: OnProblem | None, *, strict: bool
    ) -> None:
        self.number = 0  # of the record at hand
        self._ids = scratch.map()
        self._unresolved = unresolved
        self._types = Declarations()
        self._reporter = Reporter(on_problem)
        self._raises = on_problem is None
        self._strict = strict

    def check(self, record: Record) -> None:
        if isinstance(record, (Object, Event)):
            self._check_identity(record)
            self._check_values(record)
            self._check_relations(record)
            if isinstance(record, Object):
                self._check_history(record)
        else:
            self._check_type(record)

    def finish(self, unreadable_objects: DiskMap | None) -> None:
        for number, what, record_id, links in map(marshal.loads, self._unresolved):
            self.number = number
            for target, qualifier in links:
                is_object = (self._ids.get(target) or 0) & _USED_BY["object"]
                if not is_object and not (unreadable_objects and target in unreadable_objects):
                    message = f"{what} {show(record_id)}: its relation {show(qualifier)} leads to "
                    message += (
                        f"{show(target)}, which is not an object of the log; `repair` drops it"
                    )
                    self.report("dangling-relation", message, record_id, target)

    def _check_type(self, declared: ObjectType | EventType) -> None:
        known = self._types.of[kind_of(declared)].get(declared.name)
        if known is not None:
            self._about(declared, "repeated-type", "it is declared twice", declared.name)
        for name, value_type in declared.attributes.items():
            if known and known.get(name, value_type) != value_type:
                message = f"attribute {show(name)} is declared both {known[name]} and {value_type}"
                self._about(declared, "conflicting-declaration", message, name)
        self._types.update(kind_of(declared), declared.name, declared.attributes)

    def _check_identity(self, record: Object | Event) -> None:
        if not record.id:
            self._about(record, "missing-id", "an id must be text or a number, and not empty")
            return
        ours, used_by = _USED_BY[kind_of(record)], self._ids.get(record.id) or 0
        if used_by & ours:
            self._about(record, "duplicate-id", "an earlier one has this id; `repair` mends that")
        elif used_by:
            self._about(record, "shared-id", "an event and an object share this id")
        self._ids[record.id] = used_by | ours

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
            elif not fits(value, declared[name]):
                message = f"the value {show(value)} of {show(name)} is not "
                message += f"{with_article(declared[name])}; `repair` drops it"
                self._about(record, "bad-value", message, name)

    def _check_relations(self, record: Object | Event) -> None:
        links, used_by = record.relationships, self._ids.get
        if len(links) > 1 and len(set(links)) < len(links):
            seen = set()
            for target, qualifier in links:
                if (target, qualifier) in seen:
                    message = f"the relation to {show(target)} as {show(qualifier)} is given twice"
                    self._about(record, "repeated-relation", message, target)
                seen.add((target, qualifier))
            links = list(dict.fromkeys(links))
        open_links = [
            (target, qualifier)
            for target, qualifier in links
            if not (used_by(target) or 0) & _USED_BY["object"]
        ]
        if open_links:
            entry = (self.number, kind_of(record), record.id, open_links)
            self._unresolved.add(marshal.dumps(entry))

    def _check_history(self, record: Object) -> None:
        values: dict[tuple[str, datetime], object] = {}
        for name, time, value in record.attributes:
            earlier = values.setdefault((name, time), value)
            if earlier is not value and comparable(earlier) != comparable(value):
                both = f"both {show(as_text(earlier))} and {show(as_text(value))}"
                message = f"{show(name)} is {both} at {format_time(time)}; `repair` keeps the last"
                self._about(record, "conflicting-history", message, name)

    def _about(self, record: Record, code: str, message: str, subject: str | None = None) -> None:
        self.report(code, f"{label(record)}: {message}", getattr(record, "id", None), subject)

    def report(
        self, code: str, message: str, record_id: str | None = None, subject: str | None = None
    ) -> None:
        is_error = self._strict or code not in _WARNINGS
        position = f"record {self.number}"
        problem = Problem(
            code, "error" if is_error else "warning", message, record_id, position, None, subject
        )
        if is_error and self._raises:
            raise OcelError(problem)
        self._reporter.report(problem)
