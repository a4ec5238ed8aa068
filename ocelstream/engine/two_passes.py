"""Runs the surveys of a plan. What each decides is a log again, which `run_log` can share out."""

from collections.abc import Generator, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from itertools import chain, groupby, islice
from operator import attrgetter
from typing import Any, cast

from ocelstream.engine.loop import Runner, run_stepwise
from ocelstream.engine.part_collector import PartCollector
from ocelstream.formats.opening import Input, OpenLog
from ocelstream.formats.queued import QueuedSection
from ocelstream.formats.reading import Reading, Section
from ocelstream.model.batches import Records
from ocelstream.model.problems import Reporter
from ocelstream.model.records import Kind
from ocelstream.spill.scratch import Scratch
from ocelstream.spill.workspace import Part, Workspace
from ocelstream.stages.common.origins import Plan
from ocelstream.stages.common.parcels import Parcel, Stored, save_parcels, saved_parcels
from ocelstream.stages.common.steps import Chain
from ocelstream.stages.common.surveys import Finisher, Marker, Survey, Surveyed

_PARCELS_AT_ONCE = 32


def input_of(plan: Plan) -> Input:
    return (
        input_of(plan.source.plan)
        if isinstance(plan.source, Surveyed)
        else cast(Input, plan.source)
    )


def chain_of(plan: Plan) -> Chain:
    """The steps after the last survey."""
    return Chain(*zip(*plan.steps))


@contextmanager
def after_surveys(plan: Plan, log: OpenLog, runner: Runner | None) -> Iterator[OpenLog]:
    """`log` is the plan's open input."""
    if not isinstance(plan.source, Surveyed):
        yield log
        return
    earlier, survey = plan.source
    with (
        Scratch(survey.settings.memory) as scratch,
        first_pass(earlier, survey.marker, survey.reporter, log, runner) as parcels,
    ):
        decided = survey.decide(parcels, scratch)
        first = [*islice(decided, 1)]
        reading = Reading(log.reading.options, survey.reporter)
        for declared in survey.types():
            reading.declarations.add(declared)
        yield replace(
            log, reading=reading, sections=_sections(chain(first, decided), survey, reading)
        )


@contextmanager
def first_pass(
    plan: Plan, marker: Marker, reporter: Reporter, log: OpenLog, runner: Runner | None
) -> Iterator[Iterator[Parcel]]:
    """The parcels that the marker makes of the plan's records."""
    steps = chain_of(plan._replace(steps=(*plan.steps, (marker, reporter))))
    with after_surveys(plan, log, runner) as before:
        if runner is None:
            parcels = _marked_here(before, steps)
        else:
            parcels = _marked_by(runner, before, steps, marker, f"pass-{len(plan.feeders)}-")
        with closing(parcels):
            yield parcels


def _marked_here(log: OpenLog, steps: Chain) -> Generator[Parcel]:
    steps.start()
    steps.declare([*log.reading.declarations.records()])
    with log.reading.locating_errors():
        for section in log.sections:
            yield from map(Parcel.of, cast(Any, steps.apply(section.batches())))
    steps.finish()


def _marked_by(
    runner: Runner, log: OpenLog, steps: Chain, marker: Marker, prefix: str
) -> Generator[Parcel]:
    workspace = runner.workspace
    collector = PartCollector(workspace, _Saver(), lambda declared: None, Reporter(), prefix)
    with closing(run_stepwise(log, steps, collector, runner, prefix=prefix)) as pauses:
        for _ in pauses:
            for part in collector.take_new():
                yield from saved_parcels(workspace, part, with_events=marker.needs_events)
    steps.finish()


class _Saver:
    """A `PartEncoder`."""

    def encode(self, kind: Kind, batches: Iterable[Records], path: str, reporter: Reporter) -> None:
        with open(path, "wb") as file:
            save_parcels(batches, file)


def _sections(parcels: Iterator[Parcel], survey: Survey, reading: Reading) -> Iterator[Section]:
    for kind, own in groupby(parcels, attrgetter("kind")):
        staying = (parcel for parcel in own if any(parcel.stays))
        yield _DecidedSection(kind, staying, partial(_finished, survey.finisher()), reading)


class _DecidedSection(QueuedSection):
    def ready(self, item: Parcel) -> tuple[Parcel, int, int]:
        size, is_stored = item.size, isinstance(item.content, Stored)
        return item.without_outline(), size, len(item.stays) if is_stored else size


def _finished(finisher: Finisher, parcels: Iterable[Parcel], reading: Reading) -> Iterator[Records]:
    for place, own in groupby(parcels, _place_of):
        for parcel in own if place is None else _loaded(own, *place):
            if batch := finisher(parcel, parcel.records(parcel.stays), reading.reporter):
                yield batch


def _loaded(parcels: Iterator[Parcel], workspace: Workspace, part: Part) -> Iterator[Parcel]:
    """The part is not open while they are used: on Windows, a failed run could not remove it."""
    while some := [*islice(parcels, _PARCELS_AT_ONCE)]:
        with workspace.open(part) as file:
            for parcel in some:
                parcel.content = parcel.packed(file)
        yield from some


def _place_of(parcel: Parcel) -> Any:
    """Its workspace and its part."""
    return parcel.content[:2] if isinstance(parcel.content, Stored) else None
