"""Checks a stream against the OCEL 2.0 definition, while passing it on.

A relation whose object has not been seen waits on disk, and is judged when the stream ends. So
objects and events may come in any order, as they do in an ingestion job.
"""

import marshal
from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import get_args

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
from ocelstream.model.times import format_time
from ocelstream.model.uniting import comparable
from ocelstream.model.values import ValueType, as_text, fits
from ocelstream.stages.streams import consuming
from ocelstream.storage.scratch import Scratch, open_scratch
from ocelstream.storage.spool import Spool

_USED_BY = {"object": 1, "event": 2}
_WARNINGS = frozenset({"shared-id", "repeated-relation", "repeated-type"})


def validate(
    records: Iterable[Record], *, strict: bool = False, on_problem: OnProblem | None = None
) -> Iterator[Record]:
    """Pass the records on, and raise `OcelError` at the first error.

    With `on_problem`, hand it every problem instead. `strict` makes the warnings errors.

    >>> import ocelstream as ocel
    >>> lonely = [ocel.ObjectType("Bike"), ocel.Object("b1", "Bike", [], [("s9", "parked at")])]
    >>> records = list(ocel.validate(lonely, on_problem=lambda problem: print(problem.code)))
    dangling-relation
    """
    with consuming(records) as stream, open_scratch() as scratch, Spool() as unresolved:
        checker = _Checker(scratch, unresolved, on_problem, strict=strict)
        for record in stream:
            checker.check(record)
            yield record
        checker.finish()


class _Checker:
    def __init__(
        self, scratch: Scratch, unresolved: Spool, on_problem: OnProblem | None, *, strict: bool
    ) -> None:
        self._ids = scratch.map()
        self._unresolved = unresolved
        self._types = Declarations()
        self._reporter = Reporter(on_problem)
        self._raises = on_problem is None
        self._strict = strict
        self._number = 0

    def check(self, record: Record) -> None:
        self._number += 1
        if isinstance(record, (Object, Event)):
            self._check_identity(record)
            self._check_values(record)
            self._check_relations(record)
            if isinstance(record, Event):
                self._check_time(record, record.time)
            else:
                self._check_history(record)
        elif isinstance(record, (ObjectType, EventType)):
            self._check_type(record)
        else:
            self._report("bad-record", f"{show(record)} is not an Event, an Object or a type")

    def finish(self) -> None:
        for number, what, record_id, links in map(marshal.loads, self._unresolved):
            self._number = number
            for target, qualifier in links:
                if not (self._ids.get(target) or 0) & _USED_BY["object"]:
                    message = f"{what} {show(record_id)}: its relation {show(qualifier)} leads to "
                    message += f"{show(target)}, which is no object; `repair` drops it"
                    self._report("dangling-relation", message, record_id, target)

    def _check_type(self, declared: ObjectType | EventType) -> None:
        known = self._types.of[kind_of(declared)].get(declared.name)
        if known is not None:
            self._about(declared, "repeated-type", "it is declared twice", declared.name)
        for name, value_type in declared.attributes.items():
            if value_type not in get_args(ValueType):
                message = f"attribute {show(name)} has the unknown value type {show(value_type)}"
                self._about(declared, "unknown-value-type", message, name)
            elif known and known.get(name, value_type) != value_type:
                message = f"attribute {show(name)} is declared both {known[name]} and {value_type}"
                self._about(declared, "conflicting-declaration", message, name)
        self._types.update(kind_of(declared), declared.name, declared.attributes)

    def _check_identity(self, record: Object | Event) -> None:
        if not isinstance(record.id, str) or not record.id:
            self._about(record, "missing-id", "an id must be text that is not empty")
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
            elif not fits(value, declared[name]) and value is not None:
                message = f"the value {show(value)} of {show(name)} is no {declared[name]}"
                self._about(record, "bad-value", f"{message}; `repair` drops it", name)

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
            (str(target), str(qualifier))
            for target, qualifier in links
            if not (used_by(str(target)) or 0) & _USED_BY["object"]
        ]
        if open_links:
            entry = (self._number, kind_of(record), str(record.id), open_links)
            self._unresolved.add(marshal.dumps(entry))

    def _check_history(self, record: Object) -> None:
        values: dict[tuple[str, datetime], object] = {}
        for name, time, value in record.attributes:
            if not self._check_time(record, time):
                continue
            earlier = values.setdefault((name, time), value)
            if earlier is not value and comparable(earlier) != comparable(value):
                both = f"both {show(as_text(earlier))} and {show(as_text(value))}"
                message = f"{show(name)} is {both} at {format_time(time)}; `repair` keeps the last"
                self._about(record, "conflicting-history", message, name)

    def _check_time(self, record: Object | Event, time: object) -> bool:
        if isinstance(time, datetime) and time.tzinfo is not None:
            return True
        self._about(record, "bad-time", f"{show(time)} is not a datetime with a zone")
        return False

    def _about(self, record: Record, code: str, message: str, subject: str | None = None) -> None:
        self._report(code, f"{label(record)}: {message}", getattr(record, "id", None), subject)

    def _report(
        self, code: str, message: str, record_id: str | None = None, subject: str | None = None
    ) -> None:
        is_error = self._strict or code not in _WARNINGS
        position = f"record {self._number}"
        problem = Problem(
            code, "error" if is_error else "warning", message, record_id, position, None, subject
        )
        if is_error and self._raises:
            raise OcelError(problem)
        self._reporter.report(problem)
