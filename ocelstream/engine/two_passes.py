"""Runs the surveys of a plan. What each decides is a log again, which `run_log` can share out."""

from collections.abc import Generator, Iterable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from dataclasses import replace
from functools import partial
from itertools import chain, groupby, islice
from operator import attrgetter
from typing import Any, Protocol, cast

from ocelstream.engine.loop import Runner, run_stepwise
from ocelstream.engine.part_collector import PartCollector
from ocelstream.formats.opening import Input
from ocelstream.formats.queued import QueuedSection
from ocelstream.formats.reading import Log, Reading, Section
from ocelstream.model.batches import Records
from ocelstream.model.problems import Reporter
from ocelstream.model.records import Kind
from ocelstream.model.sizes import in_lists_of
from ocelstream.spill.scratch import Scratch
from ocelstream.spill.workspace import Part, Workspace
from ocelstream.stages.common.origins import Plan
from ocelstream.stages.common.outlined import OutlinedBatch, Stored, save_outlined, saved_outlined
from ocelstream.stages.common.steps import Chain
from ocelstream.stages.common.surveys import Finisher, Outliner, Survey, Surveyed
from ocelstream.storage.input.source import PathOrFile

_BATCHES_AT_ONCE = 32


class BuildSource(Protocol):
    """The source of a plan that starts with `build`."""

    files_read: list[PathOrFile]

    def open(self, runner: Runner | None) -> AbstractContextManager[Log]: ...


def input_of(plan: Plan) -> Input | BuildSource:
    if isinstance(plan.source, Surveyed):
        return input_of(plan.source.plan)
    return cast(Input | BuildSource, plan.source)


def chain_of(plan: Plan) -> Chain:
    """The steps after the last survey."""
    return Chain(*zip(*plan.steps))


@contextmanager
def after_surveys(plan: Plan, log: Log, runner: Runner | None) -> Iterator[Log]:
    """`log` is the plan's open input."""
    if not isinstance(plan.source, Surveyed):
        yield log
        return
    earlier, survey = plan.source
    with (
        Scratch(survey.settings.memory) as scratch,
        first_pass(earlier, survey.outliner, survey.reporter, log, runner) as batches,
    ):
        decided = survey.decide(batches, scratch)
        first = [*islice(decided, 1)]
        reading = Reading(log.reading.options, survey.reporter)
        for declared in survey.types():
            reading.declarations.add(declared)
        yield replace(
            log, reading=reading, sections=_sections(chain(first, decided), survey, reading)
        )


@contextmanager
def first_pass(
    plan: Plan, outliner: Outliner, reporter: Reporter, log: Log, runner: Runner | None
) -> Iterator[Iterator[OutlinedBatch]]:
    """The batches that the outliner makes of the plan's records."""
    steps = chain_of(plan._replace(steps=(*plan.steps, (outliner, reporter))))
    with after_surveys(plan, log, runner) as before:
        if runner is None:
            batches = _outlined_here(before, steps)
        else:
            batches = _outlined_by(runner, before, steps, outliner, f"pass-{len(plan.feeders)}-")
        with closing(batches):
            yield batches


def _outlined_here(log: Log, steps: Chain) -> Generator[OutlinedBatch]:
    with log.reading.locating_errors():
        yield from cast(Iterator[OutlinedBatch], steps.over(log.pieces()))


def _outlined_by(
    runner: Runner, log: Log, steps: Chain, outliner: Outliner, prefix: str
) -> Generator[OutlinedBatch]:
    workspace, held_back = runner.workspace, []
    collector = PartCollector(workspace, _Saver(), lambda declared: None, Reporter(), prefix)
    load = partial(saved_outlined, workspace, with_events=outliner.needs_events)
    with closing(run_stepwise(log, steps, collector, runner, prefix=prefix)) as pauses:
        for _ in pauses:
            for part in collector.take_new():
                # A cluster reads sections as they lie in the file, where objects may come last.
                if part.kind == "event" and log.reading.options.on_cluster:
                    held_back.append(part)
                else:
                    yield from load(part)
    for part in held_back:
        yield from load(part)
    steps.finish()


class _Saver:
    """A `PartEncoder`."""

    def encode(self, kind: Kind, batches: Iterable[Records], path: str, reporter: Reporter) -> None:
        with open(path, "wb") as file:
            save_outlined(cast(Iterable[OutlinedBatch], batches), file)


def _sections(
    batches: Iterator[OutlinedBatch], survey: Survey, reading: Reading
) -> Iterator[Section]:
    for kind, of_kind in groupby(batches, attrgetter("kind")):
        staying = (outlined.without_outline() for outlined in of_kind if any(outlined.stays))
        yield _DecidedSection(kind, staying, partial(_finished, survey.finisher()), reading)


class _DecidedSection(QueuedSection):
    def weigh(self, item: OutlinedBatch) -> tuple[int, int]:
        size = item.size
        return size, len(item.stays) if isinstance(item.content, Stored) else size


def _finished(
    finisher: Finisher, batches: Iterable[OutlinedBatch], reading: Reading
) -> Iterator[Records]:
    for place, of_place in groupby(batches, _place_of):
        for outlined in of_place if place is None else _loaded(of_place, *place):
            if batch := finisher(outlined, outlined.records(outlined.stays), reading.reporter):
                yield batch


def _loaded(
    batches: Iterator[OutlinedBatch], workspace: Workspace, part: Part
) -> Iterator[OutlinedBatch]:
    """The part is not open while they are used: on Windows, a failed run could not remove it."""
    for some in in_lists_of(_BATCHES_AT_ONCE, batches):
        with workspace.open(part) as file:
            for outlined in some:
                outlined.content = outlined.packed(file)
        yield from some


def _place_of(outlined: OutlinedBatch) -> Any:
    """Its workspace and its part."""
    return outlined.content[:2] if isinstance(outlined.content, Stored) else None
