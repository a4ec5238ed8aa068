"""Stages that need the whole log, in two passes.

The first pass marks each batch and puts it aside as a `Parcel`. The stage decides on the parcels'
outlines alone. The second pass makes batches of what stays, and finishes them. Workers can share
both passes. The input is read only once, so both see one state of it, and it may be a pipe.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from itertools import compress, groupby
from typing import Any, NamedTuple, cast

from ocelstream.model.batches import (
    Batch,
    Records,
)
from ocelstream.model.problems import Reporter
from ocelstream.model.records import Event, EventType, Object, ObjectType, Record
from ocelstream.model.settings import Settings
from ocelstream.model.sizes import BATCH_BYTES, in_batches
from ocelstream.spill.scratch import Scratch
from ocelstream.stages.common.origins import Plan, planned
from ocelstream.stages.common.parcels import MarkedBatch, Parcel
from ocelstream.stages.common.steps import Step, Types
from ocelstream.stages.common.streams import consuming, in_shape, out_of_order

# It gets a decided parcel and those of its records that stay. It must be picklable.
Finisher = Callable[[Parcel, Batch, Reporter], Records]


class Marker(Step, ABC):
    """The first pass. It keeps the declarations, for its survey to pass on."""

    needs_objects_first = True
    needs_events = False  # whether the caller's process looks at them, and not only at outlines
    may_stop = False  # then events are taken one by one, so that no more are read than needed

    def __init__(self) -> None:
        self.declared: Types = []

    def declare(self, types: Types, reporter: Reporter) -> Types:
        self.declared += types
        return []

    @abstractmethod
    def marked(self, batch: Batch, reporter: Reporter) -> MarkedBatch: ...

    def apply_to_batch(self, batch: Batch, reporter: Reporter) -> Batch:
        """As the last of a chain of steps, where its result is only counted and saved."""
        return cast(Batch, self.marked(batch, reporter))


class Survey(ABC):
    """It stays in the caller's process."""

    def __init__(self, marker: Marker, reporter: Reporter, settings: Settings) -> None:
        self.marker, self.reporter, self.settings = marker, reporter, settings

    @abstractmethod
    def decide(self, parcels: Iterator[Parcel], scratch: Scratch) -> Iterator[Parcel]:
        """The parcels with their verdicts, in the order of the result."""

    def types(self) -> Iterable[ObjectType | EventType]:
        """Those that are due. It is asked before each decided parcel, and at the end."""
        due, self.marker.declared = self.marker.declared, []
        return due

    def finisher(self) -> Finisher:
        return _cut_links


class Surveyed(NamedTuple):
    """The source of a plan that goes on after a survey."""

    plan: Plan
    survey: Survey


def survey_stage(survey: Survey, records: Iterable[Record]) -> Iterator[Record]:
    """What a stage's function returns: a generator, which `write` can also hand to the engine."""
    results = run_survey(survey, in_shape(records, survey.reporter, survey.settings))
    return planned(results, records, lambda plan: Surveyed(plan, survey))


def run_survey(survey: Survey, records: Iterable[Record]) -> Iterator[Record]:
    with Scratch(survey.settings.memory) as scratch, consuming(records, survey.reporter) as stream:
        for parcel in survey.decide(parcels_of(stream, survey.marker, survey.reporter), scratch):
            yield from survey.types()
            yield from survey.finisher()(parcel, parcel.records(parcel.stays), survey.reporter)
        yield from survey.types()


def parcels_of(stream: Iterator[Any], marker: Marker, reporter: Reporter) -> Iterator[Parcel]:
    has_seen_event = False
    marker.start(reporter)
    for record_class, run in groupby(stream, type):
        if not issubclass(record_class, Object | Event):
            marker.declare([*run], reporter)
            continue
        is_event = issubclass(record_class, Event)
        if has_seen_event and not is_event and marker.needs_objects_first:
            raise out_of_order(next(run))
        has_seen_event = has_seen_event or is_event
        for batch in in_batches(run, 0 if is_event and marker.may_stop else BATCH_BYTES):
            if marked := marker.marked(Batch(batch), reporter):
                yield Parcel.of(marked)
    for check in marker.checks:
        check.report(reporter)


def _cut_links(parcel: Parcel, batch: Batch, reporter: Reporter) -> Batch:
    if parcel.links is None or 0 not in parcel.links:
        return batch
    if 0 not in parcel.stays:
        return batch.with_links(parcel.links)
    return batch.with_links(bytes(compress(parcel.links, parcel.staying_links())))
