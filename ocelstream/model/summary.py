"""The counts of what was written."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from ocelstream.model.batches import Records, as_batch
from ocelstream.model.records import Kind


@dataclass(slots=True)
class Summary:
    """Records and relations written, and the warnings met on the way, by code."""

    events: int = 0
    objects: int = 0
    e2o: int = 0
    o2o: int = 0
    counts: dict[str, int] = field(default_factory=dict)

    def count(self, kind: Kind, records: Records) -> None:
        self.count_up(kind, len(records), sum(as_batch(records).link_counts()))

    def count_up(self, kind: Kind, records: int, relations: int) -> None:
        if kind == "event":
            self.events += records
            self.e2o += relations
        else:
            self.objects += records
            self.o2o += relations

    def add(self, other: "Summary") -> None:
        self.events += other.events
        self.objects += other.objects
        self.e2o += other.e2o
        self.o2o += other.o2o


def counting(summary: Summary, kind: Kind, batches: Iterable[Records]) -> Iterator[Records]:
    for batch in batches:
        summary.count(kind, batch)
        yield batch


@dataclass
class BlockCount:
    """What one block of a mapping has made of its table's rows."""

    block: str
    table: str
    rows: int = 0
    made: int = 0  # events or objects, each of which may have several rows
    skipped: int = 0
    rejected: int = 0


@dataclass
class Changes:
    """The rows of one table, after an edit."""

    changed: int = 0
    added: int = 0
    removed: int = 0


@dataclass
class CursorCount:
    """From where a night has read a table, and how far it got. Both may be None."""

    table: str
    cursor: str
    since: str | None
    reached: str | None
