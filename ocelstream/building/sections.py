"""The records that `build` has made, as the sections of a log."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial

from ocelstream.building.events import Events
from ocelstream.building.objects import Objects
from ocelstream.formats.queued import QueuedSection
from ocelstream.formats.reading import Reading, Section
from ocelstream.model.batches import Batch, Records, batches_from, from_packed
from ocelstream.model.notes import with_misfits
from ocelstream.model.packing import pack
from ocelstream.model.progress import counted
from ocelstream.model.records import Event, Kind, Object, kind_of, named_values


def sections_of(
    objects: Objects, events: Events, reading: Reading, *, has_misfits: bool
) -> Iterator[Section]:
    records: Iterable[Object | Event] = counted("processing", objects)
    yield _Objects(map(partial(_with_misfits, reading), records) if has_misfits else records)
    yield _Events("event", events.packed(), partial(_batches, has_misfits=has_misfits), reading)


@dataclass
class _Objects:
    records: Iterable[Object | Event]
    kind: Kind = "object"

    def batches(self) -> Iterator[Records]:
        return batches_from(map(pack, self.records))


class _Events(QueuedSection):
    def weigh(self, item: list[bytes]) -> tuple[int, int]:
        size = sum(map(len, item))
        return size, size


def _batches(
    packed: Iterable[list[bytes]], reading: Reading, *, has_misfits: bool
) -> Iterator[Batch]:
    for batch in map(from_packed, packed):
        yield Batch(map(partial(_with_misfits, reading), batch)) if has_misfits else batch


def _with_misfits(reading: Reading, record: Object | Event) -> Object | Event:
    """So that no writer warns of them again."""
    declared = reading.declarations.of[kind_of(record)][record.type]
    texts = (v for n, v in named_values(record) if type(v) is str and declared[n] != "string")
    return with_misfits(record, texts)
