"""Hands a section's spans to an executor, and takes the results back in order.

Only a few spans are in flight at a time, so temporary files stay small. Whatever no worker could do
is read right here, so the output, the warnings and the errors are those of a single process.
"""

import os
import pickle
import tempfile
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import ExitStack, suppress
from itertools import count, islice
from typing import NamedTuple, Protocol, Self

from ocelstream.formats.reading import Batch, Reading, Section
from ocelstream.formats.sink import PartEncoder
from ocelstream.model.problems import Reporter, error
from ocelstream.model.records import Kind
from ocelstream.model.summary import Summary
from ocelstream.parallel.partitions import Division, Span, divide
from ocelstream.parallel.tasks import Job, Outcome, excerpt_path, outcome_path, run_task
from ocelstream.stages.streams import Step, apply_step

PARTITION_SIZE = 2**21


class Receiver(Protocol):
    reporter: Reporter

    def write(self, kind: Kind, batch: Batch) -> None: ...

    def part_encoder(self) -> PartEncoder | None: ...

    def write_part(self, kind: Kind, path: str, written: Summary) -> None: ...


class _Task(NamedTuple):
    span: Span
    path: str
    future: Future[bool] | None


class Coordinator:
    """Starts the executor when there is first something for it to do, and shuts it down."""

    def __init__(
        self, start: Callable[[], Executor], workers: int, receiver: Receiver, step: Step | None
    ) -> None:
        self._start = start
        self._in_flight = 2 * workers + 1
        self._receiver = receiver
        self._step = step
        self._stack = ExitStack()
        self._executor: Executor | None = None
        self._folder = ""
        self._numbers = count()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def convert(self, section: Section, reading: Reading) -> None:
        encoder = self._receiver.part_encoder()
        division = encoder and divide(section, PARTITION_SIZE)
        if encoder is None or not division:
            self._write(section.kind, section.batches())
            return
        types = list(reading.declarations.records())
        job = Job(section.kind, division.reader, reading.options, types, self._step, encoder)
        try:
            self._run(job, division, reading)
        except BrokenExecutor:
            message = "a worker process died, perhaps for lack of memory; try again with --jobs 1"
            raise error("worker-died", message) from None
        self._write(section.kind, division.read_rest())

    def _run(self, job: Job, division: Division, reading: Reading) -> None:
        upcoming = self._submitted(job, division)
        tasks = deque(islice(upcoming, self._in_flight))
        while tasks and not division.ended:
            span, path, future = tasks.popleft()
            self._write(job.kind, division.read_up_to(span))
            is_wanted = future and future.result() and not division.ended and division.is_at(span)
            if is_wanted and self._receiver.part_encoder() is not None:
                self._accept(job.kind, division, reading, span, path)
            else:
                self._write(job.kind, division.read_here(span))
            for leftover in (path, outcome_path(path), excerpt_path(path)):
                with suppress(FileNotFoundError):
                    os.unlink(leftover)
            tasks.extend(islice(upcoming, 0 if division.ended else 1))
        for task in tasks:
            if task.future is not None:
                task.future.cancel()

    def _submitted(self, job: Job, division: Division) -> Iterator[_Task]:
        if self._executor is None:
            self._folder = self._stack.enter_context(
                tempfile.TemporaryDirectory(prefix="ocelstream-")
            )
            self._executor = self._start()
            self._stack.callback(self._executor.shutdown, cancel_futures=True)
        job_path = self._new_path()
        with open(job_path, "wb") as file:
            pickle.dump(job, file)
        for span in division.spans():
            path = self._new_path()
            future = None
            if span.is_for_worker:
                division.write_excerpt(span, excerpt_path(path))
                future = self._executor.submit(run_task, job_path, span, path)
            yield _Task(span, path, future)

    def _accept(
        self, kind: Kind, division: Division, reading: Reading, span: Span, path: str
    ) -> None:
        with open(outcome_path(path), "rb") as file:
            outcome: Outcome = pickle.load(file)
        outcome.report(reading.reporter, self._receiver.reporter, self._step, division.line - 1)
        self._receiver.write_part(kind, path, outcome.written)
        reading.latest = outcome.latest or reading.latest
        division.pass_over(span, outcome.ending)

    def _write(self, kind: Kind, batches: Iterable[Batch]) -> None:
        for batch in batches:
            if kept := apply_step(self._step, batch, self._receiver.reporter):
                self._receiver.write(kind, kept)

    def _new_path(self) -> str:
        return os.path.join(self._folder, str(next(self._numbers)))
