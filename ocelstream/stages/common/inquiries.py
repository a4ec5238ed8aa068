"""A stage that consumes a whole log and gives no records, as workers can share it.

In a first round, each span of the log becomes a part, with its ids in buckets by their hash. In
later rounds, each task takes one bucket of every part, and so meets all that concerns its ids.
"""

import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

from ocelstream.model.batches import Batch, Records
from ocelstream.model.problems import Reporter
from ocelstream.model.records import EventType, Kind, ObjectType
from ocelstream.spill.buckets import Buckets, read_bucket, writing_buckets
from ocelstream.spill.workspace import Part, Workspace

Batches = Iterable[Records]
InBatches = Iterable[ObjectType | EventType | Batch]  # a whole log, for one process
Run = Callable[["Iterable[partial[Any]]"], Iterator[Any]]  # calls on workers; gives the results


@dataclass(frozen=True)
class Round:
    """The parts that a round has made."""

    workspace: Workspace
    buckets: int
    parts: list[tuple[Part, int]]  # objects first; each with the number of records before it

    def read(self, bucket: int, *topics: int) -> Iterator[tuple[Kind, int, int, list[Any]]]:
        """Lists of rows, each with their kind, the number of records before, and their topic."""
        for part, before in self.parts:
            for topic, rows in read_bucket(self.workspace, part, bucket, *topics):
                yield part.kind, before, topic, rows

    def make_part(self, name: str, fill: Callable[[Buckets], object]) -> Part:
        with self.workspace.filling(name) as path:
            with writing_buckets(path, self.buckets) as buckets:
                fill(buckets)
            return Part("object", name, os.path.getsize(path))

    def followed_by(self, parts: Iterable[Part]) -> "Round":
        return Round(self.workspace, self.buckets, [(part, 0) for part in parts])


@dataclass(frozen=True)
class FirstRound:
    """A `PartEncoder`."""

    buckets: int
    digest: Callable[[Kind, Batches, Buckets], object]

    def encode(self, kind: Kind, batches: Batches, path: str, reporter: Reporter) -> None:
        with writing_buckets(path, self.buckets) as buckets:
            self.digest(kind, batches, buckets)


class Inquiry(Protocol):
    @property
    def memory(self) -> int: ...

    def declare(self, declared: ObjectType | EventType) -> None: ...

    def digester(self) -> Callable[[Kind, Batches, Buckets], object]:
        """Picklable. It does the first round's work on a run of records."""

    def conclude(self, first: Round, run: Run) -> None:
        """The later rounds. A call must not return None."""
