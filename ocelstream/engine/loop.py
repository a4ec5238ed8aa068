"""Hands a section's spans to workers, takes the parts in order, and proves each guessed start.

A part counts only if it starts exactly where reading has got to. Whatever no worker could do is
read right here, so the output, the warnings and the errors are those of a single process.
"""

import itertools
import pickle
from collections import Counter, deque
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import Future
from contextlib import closing
from functools import partial
from typing import Protocol, TypeVar, cast

from ocelstream.engine.task import Job, TaskResult, run_task
from ocelstream.formats.reading import Log, SplittableSection, cannot_split
from ocelstream.formats.sink import PartEncoder
from ocelstream.model.batches import Records
from ocelstream.model.problems import Reporter
from ocelstream.model.progress import step
from ocelstream.model.records import EventType, Kind, ObjectType
from ocelstream.model.summary import Summary
from ocelstream.spill.workspace import Part, Workspace
from ocelstream.stages.common.steps import Chain

T = TypeVar("T")

# In this process: the spans that workers have "done", and those that were "read again" here.
span_counts = Counter[str]()


class Runner(Protocol):
    """Runs calls in other processes."""

    @property
    def workspace(self) -> Workspace: ...

    @property
    def calls_at_once(self) -> int: ...

    def span_size(self, input_size: int) -> int: ...

    def submit(self, call: "partial[T]") -> Future[T]: ...

    def withdraw(self, future: Future[T]) -> None: ...

    def result(self, future: Future[T]) -> T | None:
        """None if the caller must make the call itself."""


class Receiver(Protocol):
    """Where the results go."""

    reporter: Reporter

    def declare(self, declared: ObjectType | EventType) -> None: ...

    def write_batches(self, kind: Kind, batches: Iterable[Records]) -> None: ...

    def part_encoder(self) -> PartEncoder | None: ...

    def take_part(self, workspace: Workspace, part: Part, written: Summary) -> None: ...


def run_log(
    log: Log,
    chain: Chain,
    receiver: Receiver,
    runner: Runner | None = None,
    alone_until: int = 0,
) -> None:
    """Without a runner all is read here, and with one all up to the position `alone_until`."""
    deque(run_stepwise(log, chain, receiver, runner, alone_until), 0)


def run_stepwise(
    log: Log,
    chain: Chain,
    receiver: Receiver,
    runner: Runner | None,
    alone_until: int = 0,
    prefix: str = "",
) -> Generator[None]:
    """It pauses whenever the receiver has been given something, while the workers go on.

    `prefix` keeps the names of the parts apart from those of another pass.
    """
    chain.start()
    for declared in chain.declare(list(log.reading.declarations.records())):
        receiver.declare(declared)
    for number, section in enumerate(log.sections):
        if runner is not None and isinstance(section, SplittableSection):
            run = _SectionRun(log, chain, receiver, section)
            if alone_until and section.position < alone_until:
                run.read_here(alone_until)
            if not section.ended:
                yield from run.share_with(runner, f"{prefix}{number}-")
        receiver.write_batches(section.kind, _located(log, chain.apply(section.batches())))
        yield


def in_order(
    runner: Runner, calls: "Iterable[partial[T]]"
) -> Generator[tuple["partial[T]", T | None]]:
    """Each call with its result. Only a few are under way, and closing this withdraws those."""
    upcoming, under_way = iter(calls), deque[tuple[partial[T], Future[T]]]()
    try:
        while True:
            room = max(0, runner.calls_at_once - len(under_way))
            under_way.extend(
                (call, runner.submit(call)) for call in itertools.islice(upcoming, room)
            )
            if not under_way:
                return
            result = runner.result(under_way[0][1])
            yield under_way.popleft()[0], result
    finally:
        for _, future in under_way:
            runner.withdraw(future)


def results_of(runner: Runner, calls: "Iterable[partial[T]]") -> Iterator[T]:
    """For a cluster, whose calls never come back undone."""
    for _, result in in_order(runner, calls):
        step()
        yield cast(T, result)


class _SectionRun:
    def __init__(
        self, log: Log, chain: Chain, receiver: Receiver, section: SplittableSection
    ) -> None:
        self._log, self._chain, self._receiver, self._section = log, chain, receiver, section

    def share_with(self, runner: Runner, prefix: str) -> Iterator[None]:
        section, encoder = self._section, self._receiver.part_encoder()
        if encoder is None:
            return
        spans = section.spans(runner.span_size(self._log.size))
        # A pipe may keep us waiting, and needs no workspace meanwhile.
        first = [*itertools.islice(spans, 1)]
        workspace = runner.workspace
        if (job := self._pickled_job(encoder, workspace)) is None:
            return
        calls = (
            partial(run_task, job, span, f"{prefix}{number}")
            for number, span in enumerate(itertools.chain(first, spans))
        )
        with closing(in_order(runner, calls)) as results:
            for call, outcome in results:
                is_done = outcome is not None and self._take(outcome, workspace)
                span_counts["done" if is_done else "read again"] += 1
                if not is_done:
                    _, span, name = call.args
                    workspace.folder.remove([name])
                    self.read_here(span.stop)
                if section.ended or self._receiver.part_encoder() is None:
                    break
                yield

    def _pickled_job(self, encoder: PartEncoder, workspace: Workspace) -> bytes | None:
        """Each task gets a copy of the steps as they are now."""
        reading, steps = self._log.reading, [step.for_worker() for step in self._chain.steps]
        types, has_rejects = reading.declarations, reading.rejects is not None
        job = Job(
            self._section.kind, reading.options, types, steps, encoder, workspace, has_rejects
        )
        try:
            return pickle.dumps(job)
        except (pickle.PicklingError, AttributeError, TypeError):  # such as a program's own tzinfo
            if reading.options.on_cluster:
                raise cannot_split(
                    "work whose options cannot be pickled", "name the timezone"
                ) from None
            return None

    def _take(self, outcome: TaskResult, workspace: Workspace) -> bool:
        section, receiver = self._section, self._receiver
        self.read_here(outcome.end.start)
        is_proven = not section.ended and section.position == outcome.end.start
        if not is_proven or receiver.part_encoder() is None:
            return False
        outcome.report(self._log.reading, self._chain, receiver.reporter, section.line)
        receiver.take_part(workspace, outcome.part, outcome.written)
        section.pass_over(outcome.end)
        return True

    def read_here(self, stop: int) -> None:
        batches = self._chain.apply(self._section.batches(stop))
        self._receiver.write_batches(self._section.kind, _located(self._log, batches))


def _located(log: Log, batches: Iterator[Records]) -> Iterator[Records]:
    """So that a fault of the input does not get the name of the output on its way up."""
    with log.reading.locating_errors():
        yield from batches
