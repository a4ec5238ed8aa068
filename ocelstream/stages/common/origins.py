"""What is known of a stream that comes from our own reader, through none but our own stages.

Its records are in shape, so no stage or writer looks them over again. Until it is started, it may
also have a plan, which `write` hands to the engine. The streams are ordinary generators: what is
known about them is kept here, for as long as they live.
"""

from collections.abc import Generator, Iterable
from dataclasses import dataclass, replace
from inspect import GEN_CREATED, getgeneratorstate
from types import GeneratorType
from typing import Any, NamedTuple, Protocol, TypeVar
from weakref import WeakKeyDictionary

from ocelstream.model.built import Built
from ocelstream.model.records import Record
from ocelstream.storage.input.source import PathOrFile

Stream = TypeVar("Stream", bound=Iterable[Record])


class Readable(Protocol):
    def records(self) -> Generator[Record, None, None]: ...

    def with_spellings(self) -> "Readable":
        """The same input, with `Spelt` values where a type is inferred."""


class Plan(NamedTuple):
    source: Readable
    steps: tuple[Any, ...] = ()  # each `Step` with its `Reporter`
    feeders: tuple[Any, ...] = ()  # the generators before this one


@dataclass(frozen=True)
class Origin:
    name: str | None  # of the input, if there is just one
    plan: Plan | None = None
    obstacle: str | None = None  # why there is no plan, if a stage can say
    rejects: PathOrFile | None = None  # where its reader sets records aside
    built: Built | None = None  # if it comes from `build`


_ORIGINS: WeakKeyDictionary[Any, Origin] = WeakKeyDictionary()


def from_reader(stream: Stream, origin: Origin) -> Stream:
    _ORIGINS[stream] = origin
    return stream


def origin_of(records: object) -> Origin | None:
    return _ORIGINS.get(records) if isinstance(records, GeneratorType) else None


def derived(stream: Stream, *inputs: Iterable[Record], obstacle: str | None = None) -> Stream:
    """For what a stage returns, which is in shape if all that it was given is."""
    origins = [origin for records in inputs if (origin := origin_of(records))]
    if len(origins) == len(inputs) == 1:
        _ORIGINS[stream] = _after_stage(origins[0], None, obstacle)
    elif len(origins) == len(inputs):
        _ORIGINS[stream] = Origin(None, None, obstacle, rejects_of(*inputs))
    return stream


def extended(stream: Stream, records: Iterable[Record], step: object) -> Stream:
    """Likewise for a stage that works record by record, which adds to the plan."""
    if origin := origin_of(records):
        plan = origin.plan and Plan(
            origin.plan.source, (*origin.plan.steps, step), (*origin.plan.feeders, records)
        )
        _ORIGINS[stream] = _after_stage(origin, plan, origin.obstacle)
    return stream


def _after_stage(origin: Origin, plan: Plan | None, obstacle: str | None) -> Origin:
    built = origin.built and origin.built.through_stage()
    return replace(origin, plan=plan, obstacle=obstacle, built=built)


def rejects_of(*inputs: Iterable[Record]) -> PathOrFile | None:
    origins = filter(None, map(origin_of, inputs))
    return next((origin.rejects for origin in origins if origin.rejects is not None), None)


def take_plan(records: Any, *, with_steps: bool = True) -> Plan | None:
    """If the stream has a plan, it is used up, as if it had been read."""
    origin = origin_of(records)
    if origin is None or origin.plan is None or (origin.plan.steps and not with_steps):
        return None
    generators = (*origin.plan.feeders, records)
    if any(getgeneratorstate(generator) != GEN_CREATED for generator in generators):
        return None
    for generator in generators:
        generator.close()
    return origin.plan


def with_spellings(records: Iterable[Record]) -> Iterable[Record]:
    """For a stage that may turn values of an inferred type back into text."""
    origin, plan = origin_of(records), take_plan(records, with_steps=False)
    if origin and origin.built:
        origin.built.wants_spellings = True
    if origin is None or plan is None:
        return records
    return from_reader(plan.source.with_spellings().records(), replace(origin, plan=None))
