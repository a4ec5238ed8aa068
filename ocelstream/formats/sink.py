"""What every writer is given, and what it must be able to do."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol

from ocelstream.formats.reading import Batch
from ocelstream.model.declarations import Declarations
from ocelstream.model.problems import Reporter
from ocelstream.model.records import EventType, Kind, ObjectType


@dataclass(frozen=True)
class SinkOptions:
    format: str
    reporter: Reporter  # for what the format cannot hold
    string_values: bool = False


class PartEncoder(Protocol):
    """Picklable. It does a sink's work for a run of records, into a file for `write_part`."""

    def encode(
        self, kind: Kind, batches: Iterable[Batch], path: str, reporter: Reporter
    ) -> None: ...


class PartSink(Protocol):
    def write_part(self, kind: Kind, path: str) -> None: ...


class Sink(Protocol):
    """Takes types and records in any order. They have the shape that `conforming.py` describes."""

    declarations: Declarations
    needs_declarations: bool  # whether it can only hold what has been declared to it

    def declare(self, declared: ObjectType | EventType) -> None: ...

    def write(self, kind: Kind, batch: Batch) -> None: ...

    def part_encoder(self) -> PartEncoder | None:
        """None if the sink cannot take parts, or cannot any more. Otherwise it is a `PartSink`."""

    def finish(self) -> None:
        """Complete the content. Committing the output is up to the caller."""

    def close(self) -> None:
        """Release everything, finished or not."""
