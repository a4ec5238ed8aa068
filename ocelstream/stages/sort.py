"""Puts events in time order, on disk."""

from collections.abc import Iterable, Iterator
from datetime import tzinfo
from itertools import count, repeat

from ocelstream.model.batches import Batch
from ocelstream.model.problems import OnProblem, Reporter
from ocelstream.model.progress import counted
from ocelstream.model.records import EventType, ObjectType, Record
from ocelstream.model.settings import checked_settings
from ocelstream.model.sizes import BATCH_BYTES
from ocelstream.model.values.times import TIME_SIZE
from ocelstream.spill.keys import NUMBER_SIZE
from ocelstream.spill.scratch import Scratch
from ocelstream.stages.common.parcels import MarkedBatch, Parcel, ParcelQueue
from ocelstream.stages.common.streams import united
from ocelstream.stages.common.surveys import Marker, Survey, survey_stage


def sort(
    records: Iterable[Record],
    *,
    timezone: str | tzinfo | None = None,
    memory: int | None = None,
    on_problem: OnProblem | None = None,
) -> Iterator[Record]:
    """Yield types, objects, then events by instant. Events at one instant keep their order.

    The input may have any order, so this also prepares a program's records for other stages.

    >>> import ocelstream as ocel
    >>> records = ocel.sort(ocel.read("fixtures/bikes.json"))
    >>> [record.id for record in records if isinstance(record, ocel.Event)]
    ['e1', 'e2', 'e3', 'e4', 'e6', 'e5']
    """
    settings = checked_settings(timezone=timezone, memory=memory)
    return survey_stage(_Sorting(_Timer(), Reporter(on_problem), settings), records)


class _Timer(Marker):
    """The marks of events are the keys of their times."""

    needs_objects_first, needs_events = False, True

    def marked(self, batch: Batch, reporter: Reporter) -> MarkedBatch:
        marked = MarkedBatch.whole(batch)
        marked.needs_ids = marked.needs_targets = False
        if batch.kind == "event":
            marked.marks = batch.time_keys()
        return marked


class _Sorting(Survey):
    def decide(self, parcels: Iterator[Parcel], scratch: Scratch) -> Iterator[Parcel]:
        objects, events = ParcelQueue(scratch), scratch.sorter()
        ranks, total = map(int.to_bytes, count(), repeat(NUMBER_SIZE)), 0
        for parcel in parcels:
            if parcel.kind == "event":
                events.extend([*map(b"".join, zip(parcel.marks, ranks, parcel.packed()))])
                total += len(parcel.stays)
            else:
                objects.add(parcel)
        yield from objects
        packed, size = [], 0
        for item in counted("processing", events, total):
            packed.append(item[TIME_SIZE + NUMBER_SIZE :])
            if (size := size + len(item)) >= BATCH_BYTES:
                yield _parcel_of(packed)
                packed, size = [], 0
        yield from [_parcel_of(packed)] if packed else ()

    def types(self) -> Iterable[ObjectType | EventType]:
        return united(super().types())


def _parcel_of(packed: list[bytes]) -> Parcel:
    return Parcel("event", [], [], [], b"\1" * len(packed), None, None, packed)
