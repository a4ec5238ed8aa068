"""What is known of a stream that comes from our own reader, through none but our own stages.

This is a hint for speed, and never changes what is written. The records of such a stream are in
shape, so nobody looks them over again. Until it is started, it may also have a plan, which `write`
hands to the engine, and a way to have it in batches. And the names of its files serve messages, and
guard against overwriting them.

The streams are ordinary generators: what is known about them is kept here, while they live.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from inspect import GEN_CREATED, getgeneratorstate
from types import GeneratorType
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

from ocelstream.model.batches import Piece
from ocelstream.model.problems import Reporter
from ocelstream.model.records import Record
from ocelstream.storage.input.source import PathOrFile

if TYPE_CHECKING:
    from ocelstream.stages.common.steps import Step


Stream = TypeVar("Stream", bound=Iterable[Record])
Source = TypeVar("Source")
InBatches = Callable[[], Iterator[Piece]]


class Plan(NamedTuple):
    source: object  # an `Input`, a `Builder` or a `Surveyed`
    steps: tuple[tuple["Step", Reporter], ...] = ()
    feeders: tuple[Any, ...] = ()  # the generators before this one


@dataclass(frozen=True)
class Origin:
    name: str | None  # of the input, if there is just one
    plan: Plan | None = None
    obstacle: str | None = None  # why there is no plan, if a stage can say
    rejects: PathOrFile | None = None  # where its reader sets records aside
    tables: Sequence[PathOrFile] = ()  # the files that `build` has read so far
    in_batches: InBatches | None = None  # gives what the stream would, in place of it


_ORIGINS: WeakKeyDictionary[object, Origin] = WeakKeyDictionary()


def from_reader(stream: Stream, origin: Origin) -> Stream:
    _ORIGINS[stream] = origin
    return stream


def origin_of(records: object) -> Origin | None:
    return _ORIGINS.get(records) if isinstance(records, GeneratorType) else None


def source_of(records: Iterable[Record], expected: type[Source]) -> Source:
    """For a stream that is known to come straight from `read` or `build`."""
    origin = origin_of(records)
    source = origin and origin.plan and origin.plan.source
    assert isinstance(source, expected)
    return source


def derived(
    stream: Stream,
    *inputs: Iterable[Record],
    obstacle: str | None = None,
    in_batches: InBatches | None = None,
) -> Stream:
    """For what a stage returns, which is in shape if all that it was given is."""
    origins = [origin for records in inputs if (origin := origin_of(records))]
    if len(origins) == len(inputs) == 1:
        _ORIGINS[stream] = replace(origins[0], plan=None, obstacle=obstacle, in_batches=in_batches)
    elif len(origins) == len(inputs):
        _ORIGINS[stream] = Origin(None, None, obstacle, rejects_of(*inputs), (), in_batches)
    return stream


def planned(
    stream: Stream, records: Iterable[Record], longer: Callable[[Plan], Plan], in_batches: InBatches
) -> Stream:
    """Likewise for a stage that adds to the plan."""
    if origin := origin_of(records):
        plan = origin.plan and longer(origin.plan)._replace(feeders=(*origin.plan.feeders, records))
        _ORIGINS[stream] = replace(origin, plan=plan, in_batches=in_batches)
    return stream


def rejects_of(*inputs: Iterable[Record]) -> PathOrFile | None:
    origins = filter(None, map(origin_of, inputs))
    return next((origin.rejects for origin in origins if origin.rejects is not None), None)


def is_unread(records: Any) -> bool:
    return getgeneratorstate(records) == GEN_CREATED


def take_batches(records: Any) -> Iterator[Piece] | None:
    """If the stream can be had in batches, it is used up, as if it had been read."""
    origin = origin_of(records)
    if origin is None or origin.in_batches is None or not is_unread(records):
        return None
    records.close()
    return origin.in_batches()


def take_plan(records: Any) -> Plan | None:
    """If the stream has a plan, it is used up, as if it had been read."""
    origin = origin_of(records)
    if origin is None or origin.plan is None:
        return None
    generators = (*origin.plan.feeders, records)
    if not all(map(is_unread, generators)):
        return None
    for generator in generators:
        generator.close()
    return origin.plan
