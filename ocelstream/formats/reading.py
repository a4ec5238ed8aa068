"""What every reader is given, and what it gives back.

A reader is a generator of sections. It puts all types into `Reading.declarations` before it yields
the first, and yields the sections of objects before those of events.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

from ocelstream.model import twins
from ocelstream.model.batches import Piece, Records, as_batch
from ocelstream.model.intake.decoding import Decoder, UnusableRecordError
from ocelstream.model.intake.plain import PlainDecoder, plain_decoder
from ocelstream.model.problems import OcelError, Position, Problem, Reporter, error, with_file
from ocelstream.model.records import Event, Kind, Object, Record, label
from ocelstream.model.settings import Settings
from ocelstream.model.sizes import BATCH_BYTES
from ocelstream.storage.output.rejects import Rejects

# A packed batch takes far less room than records do, so more of it fits the processor's cache.
BLOCK_SIZE = 4 * BATCH_BYTES if twins.compiled else BATCH_BYTES

# Faults of the text, which come with a position but not with a record.
_NEED_A_LANDMARK = frozenset(
    {"cut-off", "malformed", "bad-encoding", "record-too-large", "too-deep", "too-many-digits"}
    | {"missing-id", "unknown-kind", "doctype"}
)


class GiveUpError(Exception):
    """A worker cannot do its span. The caller's process then reads that itself."""


def cannot_split(what: str, instead: str = "convert it to JSON Lines first") -> OcelError:
    message = f"a cluster cannot split {what}; {instead}, or run without --scheduler"
    return error("cannot-split", message)


@dataclass(frozen=True)
class ReadOptions:
    """The user's settings, and what the caller wants of this reading."""

    settings: Settings = field(default_factory=Settings)
    format: str | None = None
    first_events_only: bool = False  # a reader may leave out objects, and prepare nothing
    keep_going: bool = False  # report an unusable record as an error, and read on
    before_repair: bool = False  # leave unsaid what `repair` will mend
    block_size: int = BLOCK_SIZE  # 0 leaves everything to the general readers
    on_cluster: bool = False  # sections may come in any order, and must have spans
    shared_folder: str | None = None  # where a cluster's workers can open temporary files


class Section(Protocol):
    """A run of objects or of events. It must be read to its end before the next is asked for."""

    kind: Kind

    def batches(self) -> Iterator[Records]: ...


class SpanEnd(NamedTuple):
    """Where the records of a span turned out to lie."""

    start: int
    stop: int
    lines: int = 0
    ends_section: bool = False
    counts: Any = None  # whatever else the section keeps count of


class Span(Protocol):
    """A piece of a section, which another process can read. It must be picklable."""

    @property
    def stop(self) -> int:
        """Reading up to this position leaves none of the span's records unread."""

    def read(self, reading: "Reading") -> Generator[Records, None, SpanEnd]: ...


class SplittableSection(ABC):
    """A section that workers can read in spans. A position is any number that grows along it."""

    kind: Kind
    ended: bool

    @property
    @abstractmethod
    def position(self) -> int:
        """Of the next record."""

    @property
    def line(self) -> int:
        return 1

    @abstractmethod
    def batches(self, stop: int | None = None) -> Iterator[Records]:
        """Read to the end of the section, or up to the first record at or after `stop`."""

    @abstractmethod
    def spans(self, size: int) -> Iterator[Span]:
        """The rest of the section, in spans of about that many bytes."""

    @abstractmethod
    def pass_over(self, end: SpanEnd) -> None:
        """Move on as if the span that starts at `position` had been read here."""


class UnusableObject(Problem):
    """About an object that exists, but could not be read. Relations to it do not dangle."""

    __slots__ = ()


class Reading:
    """The state of one pass over one input."""

    def __init__(
        self, options: ReadOptions, reporter: Reporter, rejects: Rejects | None = None
    ) -> None:
        self.options, self.settings = options, options.settings
        self.reporter = reporter
        self.rejects = rejects
        self.times = options.settings.times
        self.decoder = Decoder(self.times, reporter, before_repair=options.before_repair)
        self.declarations = self.decoder.declarations
        self.latest: Object | Event | None = None  # for errors to say where they are

    @cached_property
    def plain(self) -> PlainDecoder:
        """Only for use once the declarations are complete."""
        return plain_decoder(self.declarations, self.times)

    @contextmanager
    def locating_errors(self) -> Iterator[None]:
        """Add the input's name to an error, and the nearest record where it has none."""
        try:
            yield
        except OcelError as failure:
            problem, latest = failure.problem, self.latest
            if problem.file is None and problem.code in _NEED_A_LANDMARK and latest is not None:
                position = ", ".join(filter(None, (problem.position, f"after {label(latest)}")))
                problem = replace(problem, position=position, record_id=latest.id)
            raise with_file(OcelError(problem), self.reporter.file) from None

    def set_aside(
        self, unusable: UnusableRecordError, position: Position, original: Callable[[], str]
    ) -> None:
        """Deal with a record that cannot be used: by default, stop."""
        if self.reporter.catch_up is not None:
            self.reporter.catch_up()
        code, record_id, file = unusable.code, unusable.record_id, self.reporter.file
        if self.rejects is None and not self.options.keep_going:
            message = f"{unusable}; --rejects FILE sets such records aside"
            raise error(code, message, record_id, position) from None
        finding = UnusableObject if unusable.is_object and self.options.keep_going else Problem
        problem = finding(code, "error", str(unusable), record_id, str(position), file)
        if self.rejects is not None:
            self.rejects.add(problem, original())
        if self.rejects is not None and not self.options.keep_going:
            message = f"{unusable}; set aside in {self.rejects.name}"
            problem = Problem(code, "warning", message, record_id, str(position), file)
        self.reporter.report(problem)


@dataclass(frozen=True)
class Log:
    """Its declarations, in `reading`, are complete."""

    reading: Reading
    sections: Iterator[Section]
    size: int = 0  # in bytes, about; 0 if it is not known

    def records(self) -> Iterator[Record]:
        yield from self.reading.declarations.records()
        for section in self.sections:
            for batch in section.batches():
                yield from batch

    def pieces(self) -> Iterator[Piece]:
        yield from self.reading.declarations.records()
        for section in self.sections:
            yield from map(as_batch, filter(None, section.batches()))
