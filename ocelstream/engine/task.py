"""What a worker does: read a span, apply the steps, and encode the result into a part.

A worker never reports a fault of the input. It gives up, and the caller reads the span itself,
which yields the very error that one process would have met.
Any other exception is a bug, and shows as one.
"""

import os
import pickle
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple, cast

from ocelstream.engine.garbage_collection import relaxed_collector
from ocelstream.formats.reading import GiveUpError, Reading, ReadOptions, Span, SpanEnd
from ocelstream.formats.sink import PartEncoder
from ocelstream.model.batches import Records
from ocelstream.model.declarations import Declarations
from ocelstream.model.intake.decoding import UnusableRecordError
from ocelstream.model.problems import OcelError, Place, Position, Reporter
from ocelstream.model.records import Event, Kind, Object
from ocelstream.model.summary import Summary, counting
from ocelstream.spill.workspace import Part, Workspace
from ocelstream.stages.common.steps import Chain, Step, Tally

_NOT_THE_SPANS_FAULT = ("not-shared", "missing-package", "input-changed")
_MOST_SUBJECTS = 32


@dataclass(frozen=True)
class Job:
    """What all the tasks of one section share."""

    kind: Kind
    options: ReadOptions
    types: Declarations
    steps: list[Step]
    encoder: PartEncoder
    workspace: Workspace
    has_rejects: bool


class Remark(NamedTuple):
    """A warning on its way back, or with `original` a record that is set aside."""

    speaker: int  # 0 is the reader; then come the steps, and last the encoder
    code: str
    message: str
    record_id: str | None
    position: Position
    subject: str | None = None
    times: int = 1
    original: str | None = None
    is_object: bool = False


@dataclass
class TaskResult:
    part: Part
    end: SpanEnd
    written: Summary
    notes: list[Remark]
    tallies: list[Tally]
    latest: Object | Event | None  # without its content, for errors to name

    def report(self, reading: Reading, chain: Chain, writer: Reporter, line: int) -> None:
        """Pass on what the worker found. It counted from 1 at the input's `line`."""
        reporters = [reading.reporter, *chain.reporters, writer]
        for speaker, code, message, id, position, subject, times, original, is_object in self.notes:
            if isinstance(position, Place):
                position = position._replace(line=position.line + line - 1)
            if original is None:
                reporters[speaker].warn(code, message, id, position, subject, times)
            else:
                unusable = UnusableRecordError(code, message, id)
                unusable.is_object = is_object
                reading.set_aside(unusable, position, original.__str__)
        for tally, copy in zip(chain.tallies(), self.tallies, strict=True):
            tally.absorb(copy)
        reading.latest = self.latest or reading.latest


def run_task(pickled_job: bytes, span: Span, name: str) -> TaskResult | None:
    """None if the worker has given up."""
    try:
        with relaxed_collector(), _giving_up_at_faults():
            return _make_part(_unpickled(pickled_job), span, name)
    except GiveUpError:
        return None


@contextmanager
def _giving_up_at_faults() -> Iterator[None]:
    """A wrong guess at the start of a span looks like a fault of the input too."""
    try:
        yield
    except OcelError as failure:
        if failure.problem.code in _NOT_THE_SPANS_FAULT:
            raise
        raise GiveUpError from failure
    except (UnusableRecordError, MemoryError) as failure:
        raise GiveUpError from failure


def _unpickled(job: bytes) -> Job:
    try:
        return cast(Job, pickle.loads(job))
    except (ImportError, AttributeError) as failure:  # a class that only the caller's program has
        raise GiveUpError from failure


def _make_part(job: Job, span: Span, name: str) -> TaskResult:
    notebook, written, ends = _Notebook(job), Summary(), []
    reading = _SpanReading(job, notebook)
    chain = Chain(tuple(job.steps), tuple(_Noter(notebook, n + 1) for n in range(len(job.steps))))

    def batches() -> Iterator[Records]:
        ends.append((yield from span.read(reading)))

    with job.workspace.filling(name) as path:
        results = counting(written, job.kind, chain.apply(_within_the_section(batches(), job)))
        job.encoder.encode(job.kind, results, path, _Noter(notebook, len(job.steps) + 1))
        part = Part(job.kind, name, os.path.getsize(path))
    if isinstance(latest := reading.latest, Event):
        latest = Event(latest.id, latest.type, latest.time)
    elif latest is not None:
        latest = Object(latest.id, latest.type)
    return TaskResult(part, ends[0], written, notebook.notes, chain.tallies(), latest)


def _within_the_section(batches: Iterator[Records], job: Job) -> Iterator[Records]:
    """A span beyond the section's end is worthless, and would take the general path throughout."""
    expected = job.types.of[job.kind]
    others = job.types.of["event" if job.kind == "object" else "object"]
    for batch in batches:
        if batch and (type_name := batch[0].type) in others and type_name not in expected:
            raise GiveUpError
        yield batch


@dataclass
class _Notebook:
    """A cluster's span may have a million warnings, so there alike ones are only counted."""

    job: Job
    notes: list[Remark] = field(default_factory=list)
    places: dict[tuple[int, str, str | None], int] = field(default_factory=dict)
    subjects: Counter[str] = field(default_factory=Counter)

    def add(self, note: Remark) -> None:
        if self.job.options.on_cluster and note.original is None:
            key = note.speaker, note.code, note.subject
            if key not in self.places and self.subjects[note.code] >= _MOST_SUBJECTS:
                key = note.speaker, note.code, None
            if (place := self.places.setdefault(key, len(self.notes))) < len(self.notes):
                first = self.notes[place]
                self.notes[place] = first._replace(times=first.times + note.times)
                return
            self.subjects[note.code] += 1
        self.notes.append(note)


class _Noter(Reporter):
    def __init__(self, notebook: _Notebook, speaker: int) -> None:
        super().__init__()
        self._notebook, self._speaker = notebook, speaker

    def warn(
        self,
        code: str,
        message: str,
        record_id: str | None = None,
        position: Position = None,
        subject: str | None = None,
        count: int = 1,
    ) -> None:
        self._notebook.add(
            Remark(self._speaker, code, message, record_id, position, subject, count)
        )


class _SpanReading(Reading):
    def __init__(self, job: Job, notebook: _Notebook) -> None:
        super().__init__(job.options, _Noter(notebook, 0))
        self._notebook = notebook
        self.declarations.of = job.types.of

    def set_aside(
        self, unusable: UnusableRecordError, position: Position, original: Callable[[], str]
    ) -> None:
        if not self._notebook.job.has_rejects:
            raise unusable
        note = Remark(0, unusable.code, str(unusable), unusable.record_id, position)
        self._notebook.add(note._replace(original=original(), is_object=unusable.is_object))
