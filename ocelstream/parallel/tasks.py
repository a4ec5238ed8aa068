"""What a worker does: read a span, run the step, and encode the result into a file.

A task is a function of its arguments, and passes everything through files in one folder. A worker
never reports an error. It gives up, and the coordinator reads the span itself, which yields the
very error that one process would have met.
"""

import pickle
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from ocelstream.formats.reading import Batch, Reading, ReadOptions
from ocelstream.formats.sink import PartEncoder
from ocelstream.model.problems import Position, Reporter
from ocelstream.model.records import Event, EventType, Kind, Object, ObjectType
from ocelstream.model.summary import Summary
from ocelstream.parallel.collector import relaxed_collector
from ocelstream.parallel.partitions import Span, SpanReader
from ocelstream.stages.streams import NameCheck, Step, apply_step

Warned = tuple[str, str, str | None, Position, str | None, int]


@dataclass(frozen=True)
class Job:
    """What all the tasks of one section share."""

    kind: Kind
    reader: SpanReader
    options: ReadOptions
    types: list[ObjectType | EventType]
    step: Step | None
    encoder: PartEncoder


@dataclass
class Outcome:
    written: Summary = field(default_factory=Summary)
    warnings: list[Warned] = field(default_factory=list)
    losses: list[Warned] = field(default_factory=list)  # the encoder's warnings
    checks: list[NameCheck] = field(default_factory=list)
    latest: Object | Event | None = None
    ending: Any = None


class _Recorder(Reporter):
    def __init__(self, job: Job) -> None:
        super().__init__()
        self.warnings: list[Warned] = []
        other_class = ObjectType if job.kind == "event" else EventType
        self._other_types = {t.name for t in job.types if isinstance(t, other_class)}

    def warn(
        self,
        code: str,
        message: str,
        record_id: str | None = None,
        position: Position = None,
        subject: str | None = None,
        count: int = 1,
    ) -> None:
        if code == "undeclared-type" and subject in self._other_types:
            raise LookupError("the span seems to lie beyond the section's end")
        self.warnings.append((code, message, record_id, position, subject, count))


def run_task(job_path: str, span: Span, part_path: str) -> bool:
    """Whether the part and its outcome were written."""
    try:
        with relaxed_collector():
            _run(job_path, span, part_path)
    except Exception:
        return False
    return True


def outcome_path(part_path: str) -> str:
    return f"{part_path}.outcome"


def excerpt_path(part_path: str) -> str:
    return f"{part_path}.excerpt"


def _run(job_path: str, span: Span, part_path: str) -> None:
    with open(job_path, "rb") as file:
        job: Job = pickle.load(file)
    recorder = _Recorder(job)
    reading = Reading(job.options, recorder)
    for declared in job.types:
        reading.declarations.add(declared)
    losses = _Recorder(job)
    outcome = Outcome(warnings=recorder.warnings, losses=losses.warnings)

    def read() -> Iterator[Batch]:
        outcome.ending = yield from job.reader.read(reading, span, excerpt_path(part_path))

    def results() -> Iterator[Batch]:
        for batch in read():
            if kept := apply_step(job.step, batch):
                outcome.written.count(job.kind, kept)
                yield kept

    job.encoder.encode(job.kind, results(), part_path, losses)
    outcome.latest = reading.latest
    outcome.checks = job.step.checks if job.step else []
    with open(outcome_path(part_path), "wb") as saved:
        pickle.dump(outcome, saved)
