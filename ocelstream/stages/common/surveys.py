"""Stages that need the whole log, in two passes.

The first pass outlines each batch and puts it aside. The stage decides on the outlines alone. The
second pass makes batches of what stays, and finishes them. Workers can share both passes. The input
is read only once, so both see one state of it, and it may be a pipe.

A stage that gives no log, such as `stats`, is a first pass and a sum of its outlines.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from itertools import compress
from typing import NamedTuple, cast

from ocelstream.model.batches import Batch, Piece, Records, as_batch
from ocelstream.model.problems import Reporter
from ocelstream.model.records import EventType, ObjectType, Record
from ocelstream.model.settings import Settings
from ocelstream.spill.scratch import Scratch
from ocelstream.stages.common.batching import pieces_of, records_in
from ocelstream.stages.common.name_check import NameCheck
from ocelstream.stages.common.order import out_of_order
from ocelstream.stages.common.origins import Plan, planned
from ocelstream.stages.common.outlined import OutlinedBatch
from ocelstream.stages.common.steps import Chain, Step, Types
from ocelstream.stages.common.streams import consuming, in_shape

# It gets a decided batch and those of its records that stay. It must be picklable.
Finisher = Callable[[OutlinedBatch, Batch, Reporter], Records]


class Outliner(Step, ABC):
    """The first pass. It keeps the declarations, for its survey to pass on."""

    needs_objects_first = True  # so a stream in another order is refused
    needs_events = False  # whether its survey reads their records, which is then quicker
    may_stop = False  # then events are taken one by one, so that no more are read than needed
    object_types: NameCheck | None = None  # one of its `checks`, which is shown the declarations

    @cached_property
    def declared(self) -> Types:
        """Those that have not been taken."""
        return []

    def declare(self, types: Types, reporter: Reporter) -> Types:
        if self.object_types is not None:
            self.object_types.see(each.name for each in types if isinstance(each, ObjectType))
        self.declared += types
        return []

    def take_declared(self) -> Types:
        due, self.declared = self.declared, []
        return due

    @abstractmethod
    def outlined(self, batch: Batch, reporter: Reporter) -> OutlinedBatch: ...

    def apply_to_batch(self, batch: Batch, reporter: Reporter) -> Batch:
        """As the last of a chain of steps, where its result is only counted and saved."""
        return cast(Batch, self.outlined(batch, reporter))


class Survey(ABC):
    """It stays in the caller's process."""

    def __init__(self, outliner: Outliner, reporter: Reporter, settings: Settings) -> None:
        self.outliner, self.reporter, self.settings = outliner, reporter, settings

    @abstractmethod
    def decide(self, batches: Iterator[OutlinedBatch], scratch: Scratch) -> Iterator[OutlinedBatch]:
        """The batches with their verdicts, in the order of the result."""

    def types(self) -> Iterable[ObjectType | EventType]:
        """Those that are due. It is asked before each decided batch, and at the end."""
        return self.outliner.take_declared()

    def finisher(self) -> Finisher:
        return _cut_links


class Surveyed(NamedTuple):
    """The source of a plan that goes on after a survey."""

    plan: Plan
    survey: Survey


def survey_stage(survey: Survey, records: Iterable[Record]) -> Iterator[Record]:
    """What a stage's function returns: a generator, which `write` can also hand to the engine."""
    shaped = in_shape(records, survey.reporter, survey.settings)

    def results() -> Iterator[Piece]:
        return run_survey(survey, pieces_of(shaped, survey.reporter))

    stream = records_in(results())
    return planned(stream, records, lambda plan: Plan(Surveyed(plan, survey)), results)


def run_survey(survey: Survey, pieces: Iterable[Piece]) -> Iterator[Piece]:
    reporter = survey.reporter
    with (
        Scratch(survey.settings.memory) as scratch,
        consuming(outlined_here(pieces, survey.outliner, reporter)) as batches,
    ):
        for outlined in survey.decide(batches, scratch):
            yield from survey.types()
            if kept := survey.finisher()(outlined, outlined.records(outlined.stays), reporter):
                yield as_batch(kept)
        yield from survey.types()


def outlined_here(
    pieces: Iterable[Piece], outliner: Outliner, reporter: Reporter
) -> Iterator[OutlinedBatch]:
    """The first pass, in this process."""
    ordered = _objects_first(pieces) if outliner.needs_objects_first else pieces
    return cast(Iterator[OutlinedBatch], Chain((outliner,), (reporter,)).over(ordered))


def _objects_first(pieces: Iterable[Piece]) -> Iterator[Piece]:
    has_seen_event = False
    with consuming(pieces) as stream:
        for piece in stream:
            if not isinstance(piece, ObjectType | EventType):
                if has_seen_event and piece.kind == "object":
                    raise out_of_order(piece[0])
                has_seen_event = piece.kind == "event"
            yield piece


def _cut_links(outlined: OutlinedBatch, batch: Batch, reporter: Reporter) -> Batch:
    if outlined.links is None or 0 not in outlined.links:
        return batch
    if 0 not in outlined.stays:
        return batch.with_links(outlined.links)
    return batch.with_links(bytes(compress(outlined.links, outlined.staying_links())))
