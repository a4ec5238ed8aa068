"""Checks a stream against the OCEL 2.0 definition, while passing it on.

A relation whose object has not been seen waits, and is judged when the stream ends. So
objects and events may come in any order, as they do in an ingestion job.
"""

from collections.abc import Iterable, Iterator
from datetime import datetime, tzinfo
from operator import itemgetter

from ocelstream.model.batches import Batch, keeping_links
from ocelstream.model.declarations import Declarations
from ocelstream.model.intake.shaping import Shaper
from ocelstream.model.problems import OcelError, OnProblem, Problem, Reporter, show
from ocelstream.model.record_checks import Finding, RecordChecks, is_sound
from ocelstream.model.records import Event, Object, Record, kind_of
from ocelstream.model.settings import Settings, checked_settings
from ocelstream.model.summary import Summary
from ocelstream.spill.keys import text_of
from ocelstream.spill.scratch import Scratch
from ocelstream.stages.common.origins import derived, origin_of
from ocelstream.stages.common.outlined import OutlinedBatch
from ocelstream.stages.common.steps import Types
from ocelstream.stages.common.streams import consuming
from ocelstream.stages.common.surveys import Outliner
from ocelstream.stages.validate.id_checks import Findings, IdChecks, Links, Numbered

_WARNINGS = {"shared-id", "repeated-relation", "repeated-type", "adjusted-time", "cleared-value"}
_WARNINGS |= {"duration-as-seconds", "rounded-value"}


def validate(
    records: Iterable[Record],
    *,
    timezone: str | tzinfo | None = None,
    strict: bool = False,
    memory: int | None = None,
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
    settings = checked_settings(timezone=timezone, memory=memory)
    return derived(Checker(on_problem, settings, strict=strict).run(records), records)


class BatchChecker(Outliner):
    """The findings are its problems, with records counted from 0, the qualifiers of its outline,
    and the number of its relations. The outline has each relation of a record once.
    """

    needs_objects_first = False

    def __init__(self) -> None:
        self._types = Declarations()

    def declare(self, types: Types, reporter: Reporter) -> Types:
        for declared in types:
            self._types.update(kind_of(declared), declared.name, declared.attributes)
        return super().declare(types, reporter)

    def outlined(self, batch: Batch, reporter: Reporter) -> OutlinedBatch:
        found: list[Numbered] = []
        relations = sum(batch.link_counts())
        if not is_sound(batch, self._types):
            checked = Batch()
            checks = RecordChecks(
                self._types, lambda problem: found.append((len(checked), 1 + len(found), problem))
            )
            for record in batch:
                checked.append(keeping_links(record, checks.check(record)))
            batch = checked
        outlined = OutlinedBatch.of(batch.kind, batch)
        outlined.findings = found, batch.qualifiers(), relations
        return outlined.without_records()


class Checker:
    """One validation. `unreadable` takes the ids of objects that the reader could not use."""

    def __init__(self, on_problem: OnProblem | None, settings: Settings, *, strict: bool) -> None:
        self.number = 0  # of the record at hand
        self.settings = settings
        self.scratch = Scratch(settings.memory)
        self.unreadable = self.scratch.spool()
        self.types = Declarations()
        self.summary = Summary()
        self.reporter = Reporter(on_problem)
        self._records = RecordChecks(self.types, self.report)
        self._raises = on_problem is None
        self._strict = strict

    def run(self, records: Iterable[Record]) -> Iterator[Record]:
        with consuming(records, self.reporter) as stream, self.scratch:
            ids = IdChecks(self.scratch)
            shaper = None if origin_of(records) else _ReportingShaper(self)
            for record in stream:
                self.number += 1
                shaped = record if shaper is None else shaper.shape_if_possible(record)
                if isinstance(shaped, (Object, Event)):
                    self._check(shaped, ids)
                elif shaped is not None:
                    self._records.declare(shaped)
                yield record if shaped is None or (shaper and shaper.has_fault) else shaped
            self._finish(ids, Findings(self.scratch))

    def sum_up(self, outliner: BatchChecker, batches: Iterable[OutlinedBatch]) -> None:
        """Like `run`, for records that are in shape, and that nobody needs afterwards."""
        ids, waiting = IdChecks(self.scratch), Findings(self.scratch)
        for outlined in batches:
            self._declare(outliner.take_declared())
            (problems, qualifiers, relations), first = outlined.findings, self.number + 1
            found = ids.meet(outlined.kind, outlined.ids, range(first, first + len(outlined)))
            found += [(first + at, place, finding) for at, place, finding in problems]
            if ids.is_on_disk:  # repeats are found late now, and the order should not tell
                waiting.add(found)
            else:
                self._report_all(sorted(found, key=itemgetter(0, 1)))
            if not ids.are_objects(outlined.targets):
                outline = outlined.ids, outlined.sizes, outlined.targets
                ids.postpone(Links(outlined.kind, first, *outline, qualifiers))
            self.number = first + len(outlined) - 1
            self.summary.count_up(outlined.kind, len(outlined), relations)
        self._declare(outliner.take_declared())
        self._finish(ids, waiting)

    def report(self, finding: Finding) -> None:
        code, message, record_id, subject = finding
        is_error = self._strict or code not in _WARNINGS
        position = f"record {self.number}"
        problem = Problem(
            code, "error" if is_error else "warning", message, record_id, position, None, subject
        )
        if is_error and self._raises:
            raise OcelError(problem)
        self.reporter.report(problem)

    def _report_all(self, findings: Iterable[Numbered]) -> None:
        for number, _, finding in findings:
            self.number = number
            self.report(finding)

    def _declare(self, types: Types) -> None:
        for declared in types:
            self.number += 1
            self._records.declare(declared)

    def _check(self, record: Object | Event, ids: IdChecks) -> None:
        kind, id, number = kind_of(record), record.id, self.number
        if id:
            self._report_all(ids.meet(kind, [id], [number]))
        links = self._records.check(record)
        self.summary.count_up(kind, 1, len(record.relationships))
        if links and not ids.are_objects(targets := [link[0] for link in links]):
            qualifiers = [link[1] for link in links]
            ids.postpone(Links(kind, number, [id], [len(links)], targets, qualifiers))

    def _finish(self, ids: IdChecks, findings: Findings) -> None:
        findings.add(ids.late_findings(map(text_of, self.unreadable)))
        self._report_all(findings)


class _ReportingShaper(Shaper):
    """What stops another stage is one more finding here."""

    def __init__(self, checker: Checker) -> None:
        super().__init__(Reporter(self._pass_on), checker.settings)
        self.has_fault = False
        self._checker = checker

    def shape_if_possible(self, record: object) -> Record | None:
        self.has_fault = False
        if isinstance(record, Record):
            return self.shape(record)
        message = f"{show(record)} is not an Event, an Object or a type"
        self._checker.report(Finding("bad-record", message))
        return None

    def _pass_on(self, problem: Problem) -> None:
        self._checker.report(
            Finding(problem.code, problem.message, problem.record_id, problem.subject)
        )

    def _fault(self, record: Record, code: str, message: str) -> None:
        self.has_fault = True
        if code != "missing-id":  # the checker finds the empty id that is left
            self._warn(record, code, message)

    def _lacks_zone(self, record: Record, time: datetime) -> None:
        message = f"the time {time} has no zone; give it a tzinfo, or pass timezone="
        self._warn(record, "bad-time", message)
