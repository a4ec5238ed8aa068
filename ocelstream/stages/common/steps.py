"""Stages that work record by record. Copies of such a stage can each serve a span of a file."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from ocelstream.model.batches import Batch, Records, as_batch
from ocelstream.model.problems import Reporter
from ocelstream.model.records import Event, EventType, Object, ObjectType, Record
from ocelstream.model.settings import Settings
from ocelstream.stages.common.origins import extended
from ocelstream.stages.common.streams import NameCheck, consuming, in_shape

Types = list[ObjectType | EventType]


class Step:
    """It must be picklable, remember no records, and never change one that it is given."""

    checks: tuple[NameCheck, ...] = ()  # names that it expects to meet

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

    @property
    def checks(self) -> list[NameCheck]:
        return [check for step in self.steps for check in step.checks]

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


def step_stage(
    step: Step, records: Iterable[Record], reporter: Reporter, settings: Settings
) -> Iterator[Record]:
    """What a stage's function returns: a generator, which `write` can also hand to the engine."""
    results = run_step(step, in_shape(records, reporter, settings), reporter)
    return extended(results, records, (step, reporter))


def run_step(step: Step, records: Iterable[Record], reporter: Reporter) -> Iterator[Record]:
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
        yield from step.declare(types, reporter) if types else ()
    for check in step.checks:
        check.report(reporter)
