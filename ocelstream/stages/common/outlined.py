"""A batch as an `Outliner` has left it: with masks of what stays, and an outline to decide on.

The outline is its ids and the targets of its relations. With that at hand, the records themselves
can wait where a worker has put them.
"""

import marshal
import pickle
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, compress, pairwise
from operator import itemgetter
from typing import Any, BinaryIO, NamedTuple, Self, TypeVar, cast

from ocelstream.model.batches import Batch, from_packed
from ocelstream.model.progress import counted
from ocelstream.model.records import Kind
from ocelstream.spill.scratch import Scratch
from ocelstream.spill.workspace import Part, Workspace

S = TypeVar("S", bound=Sequence[object])

_LENGTH_SIZE = 8


class Stored(NamedTuple):
    workspace: Workspace
    part: Part
    start: int
    size: int


@dataclass(slots=True)
class OutlinedBatch:
    kind: Kind
    ids: list[str]
    sizes: list[int]  # the number of relations of each record
    targets: list[str]  # of all those relations
    stays: bytes  # the mask of the records that are kept, so far
    links: bytes | None  # likewise of relations; None keeps all
    findings: Any  # whatever else a survey notes
    content: Batch | list[bytes] | Stored
    _outline: bytes | None = None  # its first four fields, if they were read as that

    @classmethod
    def of(cls, kind: Kind, batch: Batch, *, ids: bool = True, targets: bool = True) -> Self:
        """All stays. The outline has only what is asked for."""
        own_ids = batch.ids() if ids else []
        links = (batch.link_counts(), batch.targets()) if targets else ([], [])
        return cls(kind, own_ids, *links, b"\1" * len(batch), None, None, batch)

    @classmethod
    def of_packed(cls, kind: Kind, packed: list[bytes]) -> Self:
        """For a survey that gives records in another order. All stays, and it has no outline."""
        return cls(kind, [], [], [], b"\1" * len(packed), None, None, packed)

    def __len__(self) -> int:
        return len(self.stays)

    def link_counts(self) -> list[int]:
        """So that it is counted like a batch."""
        return self.sizes

    def __reduce__(self) -> tuple[object, ...]:
        """Text is marshalled, which is several times as fast."""
        content = self.content if isinstance(self.content, Stored) else self.packed()
        return _restored, (self.outline(), self.stays, self.links, self.findings, content)

    def outline(self) -> bytes:
        return self._outline or marshal.dumps((self.kind, self.ids, self.sizes, self.targets), 2)

    def add_targets(self, targets: list[str]) -> None:
        """To be looked up with its own."""
        self.targets, self._outline = self.targets + targets, None

    @property
    def size(self) -> int:
        """Of its packed records."""
        if isinstance(self.content, Stored):
            return self.content.size
        return sum(map(len, self.packed()))

    def without_outline(self) -> "OutlinedBatch":
        """Once it is decided, so that less has to wait."""
        self.ids, self.targets, self._outline = [], [], None
        return self

    def without_records(self) -> Self:
        """For a stage that has no second pass."""
        self.content = []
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

    def by_record(self, of_links: S) -> list[S]:
        bounds = pairwise(accumulate(self.sizes, initial=0))
        return cast(list[S], [of_links[start:stop] for start, stop in bounds])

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


def targets_in(outlined: OutlinedBatch) -> list[str]:
    return outlined.targets


def ids_and_targets_in(outlined: OutlinedBatch) -> list[str]:
    return outlined.ids + outlined.targets


class OutlinedQueue:
    def __init__(self, scratch: Scratch) -> None:
        self._spool, self._records = scratch.spool(), 0

    def add(self, outlined: OutlinedBatch, note: object = None) -> None:
        self._spool.add(pickle.dumps((outlined, note), pickle.HIGHEST_PROTOCOL))
        self._records += len(outlined.stays)

    def __iter__(self) -> Iterator[OutlinedBatch]:
        return map(itemgetter(0), self.with_notes())

    def with_notes(self) -> Iterable[tuple[OutlinedBatch, Any]]:
        pairs = map(pickle.loads, self._spool)
        return counted("processing", pairs, self._records, lambda pair: len(pair[0].stays))


def save_outlined(batches: Iterable[OutlinedBatch], file: BinaryIO) -> None:
    """Each is two lengths, its outline and its records, so the outlines can be read alone."""
    for outlined in batches:
        fields = outlined.outline(), outlined.stays, outlined.links, outlined.findings
        pieces = pickle.dumps(fields, pickle.HIGHEST_PROTOCOL), marshal.dumps(outlined.packed(), 2)
        file.writelines([*(len(piece).to_bytes(_LENGTH_SIZE) for piece in pieces), *pieces])


def saved_outlined(
    workspace: Workspace, part: Part, *, with_events: bool
) -> Iterator[OutlinedBatch]:
    with workspace.open(part) as file:
        start = 0
        while start < part.size:
            file.seek(start)
            length, size = (int.from_bytes(file.read(_LENGTH_SIZE)) for _ in range(2))
            start += 2 * _LENGTH_SIZE + length + size
            fields = pickle.loads(file.read(length))
            outlined = _restored(*fields, Stored(workspace, part, start - size, size))
            if with_events and outlined.kind == "event":
                outlined.content = outlined.packed(file)
            yield outlined


def _restored(*fields: Any) -> OutlinedBatch:
    outline, stays, links, findings, content = fields
    kind, ids, sizes, targets = marshal.loads(outline)
    return OutlinedBatch(kind, ids, sizes, targets, stays, links, findings, content, outline)
