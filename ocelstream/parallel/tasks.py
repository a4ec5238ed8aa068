"""What a worker does: read a span, run the step, and encode the result into a file.

A task is a function of its arguments, and passes everything through files in one folder. A worker
never reports an error. It gives up, and the coordinator reads the span itself, which yields the
very error that one process would have met.
"""

import pickle
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ocelstream.formats.reading import Batch, Reading, ReadOptions
from ocelstream.formats.sink import PartEncoder
from ocelstream.model.problems import Place, Position, Reporter
from ocelstream.model.records import Event, EventType, Kind, Object, ObjectType
from ocelstream.model.summary import Summary
from ocelstream.parallel.collector import relaxed_collector
from ocelstream.parallel.partitions import Span, SpanReader
from ocelstream.stages.streams import NameCheck, Step, apply_step


class Warned(NamedTuple):
    """The arguments of `Reporter.warn`."""

    code: str
    message: str
    record_id: str | None
    position: Position
    subject: str | None
    times: int


@dataclass(frozen=True)
class Job:
    """What all the tasks of one section share."""

    kind: Kind
    reader: SpanReader
    options: ReadOptions
    types: list[ObjectType | EventType]
    step: Step | None
    encoder: PartEncoder

    @property
    def foreign_types(self) -> set[str]:
        """Those of the other kind. To meet one is a sign that a span lies beyond the section."""
        other_class = ObjectType if self.kind == "event" else EventType
        return {declared.name for declared in self.types if isinstance(declared, other_class)}


@dataclass
class Outcome:
    written: Summary = field(default_factory=Summary)
    warnings: list[Warned] = field(default_factory=list)
    losses: list[Warned] = field(default_factory=list)  # the step's and the encoder's warnings
    checks: list[NameCheck] = field(default_factory=list)
    latest: Object | Event | None = None
    ending: Any = None

    def report(self, reader: Reporter, writer: Reporter, step: Step | None, shift: int) -> None:
        """Pass on what the worker found. `shift` turns its line numbers into the input's."""
        for warned in self.warnings:
            if isinstance(place := warned.position, Place):
                warned = warned._replace(position=place._replace(line=place.line + shift))
            reader.warn(*warned)
        for loss in self.losses:
            writer.warn(*loss)
        for check, copy in zip(step.checks if step else (), self.checks, strict=True):
            check.absorb(copy)


class Recorder(Reporter):
    """Keeps warnings for another process to report."""

    def __init__(self, foreign_types: Collection[str] = (), file: str | None = None) -> None:
        super().__init__(file=file)
        self.warnings: list[Warned] = []
        self._foreign_types = foreign_types

    def warn(
        self,
        code: str,
        message: str,
        record_id: str | None = None,
        position: Position = None,
        subject: str | None = None,
        count: int = 1,
    ) -> None:
        if code == "undeclared-type" and subject in self._foreign_types:
            raise LookupError("the span seems to lie beyond the section's end")
        self.keep(Warned(code, message, record_id, position, subject, count))

    def keep(self, warned: Warned) -> None:
        self.warnings.append(warned)


def run_task(job_path: str, span: Span, part_path: str) -> bool:
    """Whether the part and its outcome were written."""
    try:
        with open(job_path, "rb") as file:
            job: Job = pickle.load(file)
        outcome = encode_span(job, span, part_path, Recorder(job.foreign_types), Recorder())
        with open(outcome_path(part_path), "wb") as saved:
            pickle.dump(outcome, saved)
    except Exception:
        return False
    return True


def outcome_path(part_path: str) -> str:
    return f"{part_path}.outcome"


def excerpt_path(part_path: str) -> str:
    return f"{part_path}.excerpt"


def encode_span(
    job: Job, span: Span, part_path: str, warnings: Recorder, losses: Recorder
) -> Outcome:
    reading = Reading(job.options, warnings)
    for declared in job.types:
        reading.declarations.add(declared)
    outcome = Outcome(warnings=warnings.warnings, losses=losses.warnings)

    def read() -> Iterator[Batch]:
        outcome.ending = yield from job.reader.read(reading, span, excerpt_path(part_path))

    def results() -> Iterator[Batch]:
        with reading.locating_errors():
            for batch in read():
                if kept := apply_step(job.step, batch, losses):
                    outcome.written.count(job.kind, kept)
                    yield kept

    with relaxed_collector():
        job.encoder.encode(job.kind, results(), part_path, losses)
    outcome.latest = reading.latest
    outcome.checks = job.step.checks if job.step else []
    return outcome
