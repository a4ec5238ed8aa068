"""A batch of records between the two passes of a `Survey`: its outline, and its verdict."""

import marshal
import pickle
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import accumulate, compress, pairwise
from operator import itemgetter
from typing import Any, BinaryIO, NamedTuple, cast

from ocelstream.model.batches import Batch, from_packed
from ocelstream.model.progress import counted
from ocelstream.model.records import Kind
from ocelstream.spill.scratch import Scratch
from ocelstream.spill.workspace import Part, Workspace

_LENGTH_SIZE = 8


@dataclass(slots=True)
class MarkedBatch:
    """What the first pass has made of a batch. The fields are those of `Parcel`."""

    batch: Batch
    stays: bytes
    marks: Any = None
    links: bytes | None = None
    needs_ids: bool = True
    needs_targets: bool = True

    @classmethod
    def whole(cls, batch: Batch) -> "MarkedBatch":
        return cls(batch, b"\1" * len(batch))

    def __len__(self) -> int:
        return len(self.batch)

    def link_counts(self) -> list[int]:
        """So that it is counted like a batch."""
        return self.batch.link_counts()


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
    content: Batch | list[bytes] | Stored
    _outline: bytes | None = None  # its first four fields, if they were read as that

    @classmethod
    def of(cls, marked: MarkedBatch) -> "Parcel":
        batch = marked.batch
        ids = batch.ids() if marked.needs_ids else []
        sizes, targets = (
            (batch.link_counts(), batch.targets()) if marked.needs_targets else ([], [])
        )
        return cls(batch.kind, ids, sizes, targets, marked.stays, marked.links, marked.marks, batch)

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
            return content if type(content) is list else content.packed()
        if opened is None:
            with content.workspace.open(content.part) as file:
                return self.packed(file)
        opened.seek(content.start)
        return marshal.loads(opened.read(content.size))  # type: ignore[no-any-return]

    def records(self, mask: bytes) -> Batch:
        if type(self.content) is not list and not isinstance(self.content, Stored):
            return cast(Batch, self.content).only(mask)
        return from_packed([*compress(self.packed(), mask)]) if any(mask) else Batch()

    def by_record(self, of_links: bytes) -> list[bytes]:
        bounds = pairwise(accumulate(self.sizes, initial=0))
        return [of_links[start:stop] for start, stop in bounds]

    def having_any(self, links: bytes) -> bytes:
        """The mask of the records with one of these relations."""
        if 1 not in links:
            return bytes(len(self.sizes))
        bounds = pairwise(accumulate(self.sizes, initial=0))
        return bytes([links.find(1, start, stop) >= 0 for start, stop in bounds])

    def staying_links(self) -> bytes:
        """The mask of all relations of the records that stay."""
        if 0 not in self.stays or 1 not in self.stays:
            return self.stays[:1] * sum(self.sizes)
        return b"".join(
            [b"\1" * n if stays else bytes(n) for stays, n in zip(self.stays, self.sizes)]
        )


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
