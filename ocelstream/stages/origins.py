"""Which streams come from our own readers, through none but our own stages.

Their records are in shape, so no stage or writer looks them over again. The streams are ordinary
generators: what is known about them is kept here, for as long as they live.
"""

from collections.abc import Generator, Iterable
from dataclasses import dataclass
from inspect import GEN_CREATED, getgeneratorstate
from types import GeneratorType
from typing import Any, Protocol, TypeVar
from weakref import WeakKeyDictionary

from ocelstream.model.records import Record

Stream = TypeVar("Stream", bound=Iterable[Record])


class Readable(Protocol):
    def spelt_records(self) -> Generator[Record, None, None]:
        """The records, with `Spelt` values where a type is inferred."""


@dataclass(frozen=True)
class Origin:
    name: str | None  # of the input, if there is just one
    source: Readable | None = None  # set if no stage lies in between


_ORIGINS: WeakKeyDictionary[Any, Origin] = WeakKeyDictionary()


def from_reader(stream: Stream, origin: Origin) -> Stream:
    _ORIGINS[stream] = origin
    return stream


def origin_of(records: object) -> Origin | None:
    return _ORIGINS.get(records) if isinstance(records, GeneratorType) else None


def derived(stream: Stream, *inputs: Iterable[Record]) -> Stream:
    """For what a stage returns, which is in shape if all that it was given is."""
    origins = [origin for records in inputs if (origin := origin_of(records))]
    if len(origins) == len(inputs):
        _ORIGINS[stream] = Origin(origins[0].name if len(origins) == 1 else None)
    return stream


def with_spellings(records: Iterable[Record]) -> Iterable[Record]:
    """For a stage that may turn values of an inferred type back into text."""
    origin = origin_of(records)
    if origin is None or origin.source is None or not isinstance(records, GeneratorType):
        return records
    if getgeneratorstate(records) != GEN_CREATED:
        return records
    records.close()
    return from_reader(origin.source.spelt_records(), Origin(origin.name))
