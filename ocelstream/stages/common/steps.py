"""Stages that work record by record. Copies of such a stage can each serve a span of a file."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Any, Protocol, Self, cast

from ocelstream.model.batches import Batch, Piece, Records, as_batch
from ocelstream.model.problems import Reporter
from ocelstream.model.records import Event, EventType, Object, ObjectType, Record
from ocelstream.model.settings import Settings
from ocelstream.stages.common.batching import pieces_of
from ocelstream.stages.common.name_check import NameCheck
from ocelstream.stages.common.origins import Plan, planned
from ocelstream.stages.common.streams import consuming, in_shape

Types = list[ObjectType | EventType]


class Tally(Protocol):
    """What a step adds up over all records."""

    def absorb(self, later: Any, /) -> None:
        """Take in what a worker's copy has counted."""


class Step:
    """It must be picklable, remember no records, and never change one that it is given."""

    checks: tuple[NameCheck, ...] = ()  # names that it expects to meet

    def tallies(self) -> Iterable[Tally]:
        return self.checks

    def for_worker(self) -> Self:
        """Without what would be counted twice when its tallies come back."""
        return self

    def start(self, reporter: Reporter) -> None:
        """Before the first record, and only in the caller's process."""

    def declare(self, types: Types, reporter: Reporter) -> Iterable[ObjectType | EventType]:
        return types

    def apply(self, record: Object | Event, reporter: Reporter) -> Object | Event | None:
        """None drops the record."""
        return record

    def apply_to_batch(self, batch: Batch, reporter: Reporter) -> Batch:
        """The same as `apply` on each. It is quicker if the batch's own operations can do it."""
        return Batch(kept for record in batch if (kept := self.apply(record, reporter)) is not None)


@dataclass(frozen=True)
class Chain:
    """Steps in a row, each with the reporter of its stage."""

    steps: tuple[Step, ...] = ()
    reporters: tuple[Reporter, ...] = ()

    def tallies(self) -> list[Tally]:
        return [tally for step in self.steps for tally in step.tallies()]

    def start(self) -> None:
        for step, reporter in zip(self.steps, self.reporters):
            step.start(reporter)

    def declare(self, types: Types) -> Types:
        for step, reporter in zip(self.steps, self.reporters):
            types = list(step.declare(types, reporter))
        return types

    def apply(self, batches: Iterable[Records]) -> Iterator[Batch]:
        for batch in map(as_batch, batches):
            for step, reporter in zip(self.steps, self.reporters):
                batch = batch and step.apply_to_batch(batch, reporter)
            if batch:
                yield batch

    def finish(self) -> None:
        for step, reporter in zip(self.steps, self.reporters):
            for check in step.checks:
                check.report(reporter)

    def over(self, pieces: Iterable[Piece]) -> Iterator[Piece]:
        """All of the above, for a whole stream in this process."""
        with consuming(pieces) as stream:
            self.start()
            for are_types, run in groupby(stream, _is_a_type):
                if are_types:
                    yield from self.declare(cast(Types, [*run]))
                else:
                    yield from self.apply(cast(Iterator[Batch], run))
        self.finish()


def step_stage(
    step: Step, records: Iterable[Record], reporter: Reporter, settings: Settings
) -> Iterator[Record]:
    """What a stage's function returns: a generator, which `write` can also hand to the engine."""
    results = run_step(step, in_shape(records, reporter, settings), reporter)

    def longer(plan: Plan) -> Plan:
        return plan._replace(steps=(*plan.steps, (step, reporter)))

    chain = Chain((step,), (reporter,))
    return planned(results, records, longer, lambda: chain.over(pieces_of(records, reporter)))


def run_step(step: Step, records: Iterable[Record], reporter: Reporter) -> Iterator[Record]:
    """For a program that iterates, which gets each record before the next is looked at."""
    types: Types = []
    with consuming(records, reporter) as stream:
        step.start(reporter)
        for record in stream:
            if not isinstance(record, (Object, Event)):
                types.append(record)
                continue
            if types:
                yield from step.declare(types, reporter)
                types = []
            if (result := step.apply(record, reporter)) is not None:
                yield result
        if types:
            yield from step.declare(types, reporter)
    for check in step.checks:
        check.report(reporter)


def _is_a_type(piece: Piece) -> bool:
    return isinstance(piece, ObjectType | EventType)
