"""A batch of records between the two passes of a `Survey`: its outline, and its verdict.

A *mask* has a byte for each record or for each relation of a parcel, which is 1 or 0.
"""

import marshal
import pickle
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import accumulate, chain, compress, pairwise, repeat, starmap
from operator import attrgetter, itemgetter
from typing import Any, BinaryIO, NamedTuple

from ocelstream.model.progress import counted
from ocelstream.model.records import Event, Kind, Object, kind_of
from ocelstream.spill.packing import pack, unpack
from ocelstream.spill.scratch import Scratch
from ocelstream.spill.workspace import Part, Workspace

Records = list[Object | Event]

_LENGTH_SIZE = 8


class MarkedBatch(Records):
    """What the first pass has made of a batch. The fields are those of `Parcel`."""

    stays: bytes
    marks: Any = None
    links: bytes | None = None
    needs_ids = needs_targets = True


class Stored(NamedTuple):
    workspace: Workspace
    part: Part
    start: int
    size: int


@dataclass(slots=True)
class Parcel:
    kind: Kind
    ids: list[str]
    sizes: list[int]  # the number of relations of each record
    targets: list[str]  # of all those relations
    stays: bytes  # the mask of the records that are kept, so far
    links: bytes | None  # likewise of relations; None keeps all
    marks: Any  # whatever else a survey notes
    content: Records | list[bytes] | Stored
    _outline: bytes | None = None  # its first four fields, if they were read as that

    @classmethod
    def of(cls, batch: MarkedBatch) -> "Parcel":
        links = [*map(attrgetter("relationships"), batch)] if batch.needs_targets else []
        ids = [*map(attrgetter("id"), batch)] if batch.needs_ids else []
        targets = [*map(itemgetter(0), chain.from_iterable(links))]
        outline = ids, [*map(len, links)], targets, batch.stays, batch.links, batch.marks
        return cls(kind_of(batch[0]), *outline, batch)

    def __reduce__(self) -> tuple[Any, ...]:
        """Text is marshalled, which is several times as fast."""
        content = self.content if isinstance(self.content, Stored) else self.packed()
        return _parcel, (self.outline(), self.stays, self.links, self.marks, content)

    def outline(self) -> bytes:
        return self._outline or marshal.dumps((self.kind, self.ids, self.sizes, self.targets), 2)

    def add_targets(self, targets: list[str]) -> None:
        """To be looked up with its own."""
        self.targets, self._outline = self.targets + targets, None

    @property
    def size(self) -> int:
        """Of its packed records."""
        return (
            self.content.size if isinstance(self.content, Stored) else sum(map(len, self.packed()))
        )

    def without_outline(self) -> "Parcel":
        """Once it is decided, so that less has to wait."""
        self.ids, self.targets, self._outline = [], [], None
        return self

    def packed(self, opened: BinaryIO | None = None) -> list[bytes]:
        """`opened` is its part, if the caller has that open."""
        content: Any = self.content
        if not isinstance(content, Stored):
            return content if type(content[0]) is bytes else [*map(pack, content)]
        if opened is None:
            with content.workspace.open(content.part) as file:
                return self.packed(file)
        opened.seek(content.start)
        return marshal.loads(opened.read(content.size))  # type: ignore[no-any-return]

    def records(self, mask: bytes) -> Records:
        if isinstance(self.content, MarkedBatch):
            return [*compress(self.content, mask)]
        return [*map(unpack, compress(self.packed(), mask))] if any(mask) else []

    def by_record(self, of_links: bytes) -> Iterator[bytes]:
        bounds = pairwise(accumulate(self.sizes, initial=0))
        return map(of_links.__getitem__, starmap(slice, bounds))

    def having_any(self, links: bytes) -> bytes:
        """The mask of the records with one of these relations."""
        return bytes(map(any, self.by_record(links))) if any(links) else bytes(len(self.sizes))

    def staying_links(self) -> bytes:
        """The mask of all relations of the records that stay."""
        if 0 not in self.stays or 1 not in self.stays:
            return self.stays[:1] * len(self.targets)
        return bytes(chain.from_iterable(map(repeat, self.stays, self.sizes)))


def both(mask: bytes | None, other: bytes) -> bytes:
    if mask is None:
        return other
    return (int.from_bytes(mask) & int.from_bytes(other)).to_bytes(len(other))


def among(*values: int) -> bytes:
    """For `bytes.translate`, which then gives the mask of these values."""
    return bytes(value in values for value in range(256))


def targets_in(parcel: Parcel) -> list[str]:
    return parcel.targets


def ids_and_targets_in(parcel: Parcel) -> list[str]:
    return parcel.ids + parcel.targets


class ParcelQueue:
    def __init__(self, scratch: Scratch) -> None:
        self._spool, self._records = scratch.spool(), 0

    def add(self, parcel: Parcel, note: object = None) -> None:
        self._spool.add(pickle.dumps((parcel, note), pickle.HIGHEST_PROTOCOL))
        self._records += len(parcel.stays)

    def __iter__(self) -> Iterator[Parcel]:
        return map(itemgetter(0), self.with_notes())

    def with_notes(self) -> Iterable[tuple[Parcel, Any]]:
        pairs = map(pickle.loads, self._spool)
        return counted("processing", pairs, self._records, lambda pair: len(pair[0].stays))


def save_parcels(batches: Iterable[Any], file: BinaryIO) -> None:
    """Each is two lengths, its outline and its records, so the outlines can be read alone."""
    for parcel in map(Parcel.of, batches):
        fields = parcel.outline(), parcel.stays, parcel.links, parcel.marks
        pieces = marshal.dumps(fields, 2), marshal.dumps(parcel.packed(), 2)
        file.writelines([*(len(piece).to_bytes(_LENGTH_SIZE) for piece in pieces), *pieces])


def saved_parcels(workspace: Workspace, part: Part, *, with_events: bool) -> Iterator[Parcel]:
    with workspace.open(part) as file:
        start = 0
        while start < part.size:
            file.seek(start)
            length, size = (int.from_bytes(file.read(_LENGTH_SIZE)) for _ in range(2))
            start += 2 * _LENGTH_SIZE + length + size
            fields = marshal.loads(file.read(length))
            parcel = _parcel(*fields, Stored(workspace, part, start - size, size))
            if with_events and parcel.kind == "event":
                parcel.content = parcel.packed(file)
            yield parcel


def _parcel(*fields: Any) -> Parcel:
    outline, stays, links, marks, content = fields
    kind, ids, sizes, targets = marshal.loads(outline)
    return Parcel(kind, ids, sizes, targets, stays, links, marks, content, outline)
