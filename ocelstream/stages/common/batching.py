"""Between a stream of records, which programs see, and one of declarations and batches."""

from collections.abc import Callable, Generator, Iterable, Iterator
from itertools import chain, groupby
from typing import Any

from ocelstream.model.batches import Batch, Piece, batches_from
from ocelstream.model.packing import pack
from ocelstream.model.problems import Reporter
from ocelstream.model.records import Event, EventType, Object, ObjectType, Record
from ocelstream.model.sizes import BATCH_BYTES, in_batches
from ocelstream.stages.common.origins import origin_of, take_batches
from ocelstream.stages.common.streams import consuming

_Alike = Iterator[Object | Event]  # all of one kind


def pieces_of(
    records: Iterable[Record], reporter: Reporter | None = None, *, copied: bool = False
) -> Generator[Piece]:
    """Behind one of our own streams, no record is made on the way.

    With `copied`, a program may change a record that it has yielded, and yield it again.
    """
    batching = _copies if copied and not origin_of(records) else _lists
    with (
        consuming(records, reporter) as stream,
        consuming(take_batches(records) or _grouped(stream, batching)) as pieces,
    ):
        yield from pieces


def as_they_come(
    records: Iterable[Record], reporter: Reporter, *, single_events: bool
) -> Generator[Piece]:
    """The very records of the stream, for a stage that shows them to a program, or may stop."""
    with consuming(records, reporter) as stream:
        yield from _grouped(stream, _single_events if single_events else _lists)


def records_in(pieces: Iterable[Piece]) -> Iterator[Record]:
    with consuming(pieces) as stream:
        for piece in stream:
            if isinstance(piece, ObjectType | EventType):
                yield piece
            else:
                yield from piece


def _grouped(
    records: Iterable[Any], batching: Callable[[_Alike], Iterator[Batch]]
) -> Iterator[Piece]:
    for record_class, run in groupby(records, type):
        if issubclass(record_class, Object | Event):
            yield from batching(run)
        else:
            yield from run


def _lists(run: _Alike) -> Iterator[Batch]:
    return map(Batch, in_batches(run))


def _copies(run: _Alike) -> Iterator[Batch]:
    return batches_from(map(pack, run))


def _single_events(run: _Alike) -> Iterator[Batch]:
    first = next(run)
    most = 0 if isinstance(first, Event) else BATCH_BYTES
    return map(Batch, in_batches(chain([first], run), most))
